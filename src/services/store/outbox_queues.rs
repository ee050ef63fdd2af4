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
pub struct OutboxQueue {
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
pub struct OutboxWatcher {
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
    pub async fn outbox_queues(&self) -> Result<Vec<OutboxQueue>> {
        let (mut outbox_queues, mut rest) = (Vec::new(), Scan::of(keys::OUTBOX).at_most(PAGE));
        loop {
            let page = self.backend.scan(rest.clone()).await?;
            outbox_queues.extend(page.iter().filter_map(|(key, _)| keys::outbox_queue_in(key)));
            outbox_queues.dedup();
            let Some((last, _)) = page.get(PAGE - 1) else { return Ok(outbox_queues) };
            let end_of_queue =
                keys::outbox_queue_in(last).map(|queue| Scan::of(&keys::outbox_queue(queue)).to);
            rest = rest.after(end_of_queue.as_ref().unwrap_or(last).max(last));
        }
    }

    pub fn watch_outbox(&self) -> OutboxWatcher {
        OutboxWatcher { store: self.clone(), notices: self.notices(), next_scan: None }
    }
}

impl OutboxWatcher {
    /// Waits for lanes that may have grown; at first, all that hold anything. It is cancel-safe.
    pub async fn next(&mut self) -> Vec<OutboxQueue> {
        while let Some(due) = self.next_scan.filter(|due| *due > Instant::now()) {
            match timeout_at(due, self.notices.recv()).await {
                Ok(Ok(Notice::Task(task))) => {
                    return Service::ALL.map(|service| OutboxQueue { service, task }).into();
                }
                Ok(Ok(Notice::Gap) | Err(_)) | Err(_) => self.next_scan = None,
                Ok(Ok(_)) => {}
            }
        }
        let outbox_queues = self.store.outbox_queues().await;
        let pause = if outbox_queues.is_ok() { RESCAN } else { RESCAN_AFTER_FAILURE };
        self.next_scan = Some(Instant::now() + pause);
        let outbox_queues =
            outbox_queues.inspect_err(|error| tracing::error!("cannot read the outbox: {error}"));
        outbox_queues.unwrap_or_default()
    }
}
