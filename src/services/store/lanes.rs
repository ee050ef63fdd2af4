//! The queues of the outbox, and which of them may have something to deliver.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::{
    sync::broadcast,
    time::{Instant, timeout_at},
};

use super::{Notice, PAGE, Result, Scan, Store, keys};
use crate::model::{Effect, TaskId};

/// In case a notice was lost unnoticed.
const RESCAN: Duration = Duration::from_mins(5);
const RESCAN_AFTER_FAILURE: Duration = Duration::from_secs(5);

/// The effects of one task for one service, delivered in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Lane {
    pub service: Service,
    pub task: TaskId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Service {
    Gitea,
    Telegram,
    Memory,
}

/// Follows the store's notices, so that a change to one task costs no look at the others.
pub struct LaneWatcher {
    store: Store,
    notices: broadcast::Receiver<Notice>,
    /// `None` when it is due now.
    next_scan: Option<Instant>,
}

impl Service {
    pub(super) const ALL: [Self; 3] = [Self::Gitea, Self::Telegram, Self::Memory];

    pub(super) fn of(effect: &Effect) -> Self {
        match effect {
            Effect::Tell { .. } => Self::Telegram,
            Effect::Remember { .. } => Self::Memory,
            _ => Self::Gitea,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gitea => "gitea",
            Self::Telegram => "telegram",
            Self::Memory => "memory",
        }
    }
}

impl Store {
    /// The lanes that have something to deliver. It goes by the keys, and skips over a long lane.
    pub async fn lanes(&self) -> Result<Vec<Lane>> {
        let (mut lanes, mut rest) = (Vec::new(), Scan::of(keys::LETTERS).at_most(PAGE));
        loop {
            let page = self.backend.scan(rest.clone()).await?;
            lanes.extend(page.iter().filter_map(|(key, _)| keys::lane_in(key)));
            lanes.dedup();
            let Some((last, _)) = page.get(PAGE - 1) else { return Ok(lanes) };
            let end_of_lane = keys::lane_in(last).map(|lane| Scan::of(&keys::lane(lane)).to);
            rest = rest.after(end_of_lane.as_ref().unwrap_or(last).max(last));
        }
    }

    pub fn watch_lanes(&self) -> LaneWatcher {
        LaneWatcher { store: self.clone(), notices: self.notices(), next_scan: None }
    }
}

impl LaneWatcher {
    /// Waits for lanes that may have grown; at first, all that hold anything. It is cancel-safe.
    pub async fn next(&mut self) -> Vec<Lane> {
        while let Some(due) = self.next_scan.filter(|due| *due > Instant::now()) {
            match timeout_at(due, self.notices.recv()).await {
                Ok(Ok(Notice::Task(task))) => {
                    return Service::ALL.map(|service| Lane { service, task }).into();
                }
                Ok(Ok(Notice::Gap) | Err(_)) | Err(_) => self.next_scan = None,
                Ok(Ok(_)) => {}
            }
        }
        let lanes = self.store.lanes().await;
        let pause = if lanes.is_ok() { RESCAN } else { RESCAN_AFTER_FAILURE };
        self.next_scan = Some(Instant::now() + pause);
        let lanes = lanes.inspect_err(|error| tracing::error!("cannot read the outbox: {error}"));
        lanes.unwrap_or_default()
    }
}
