//! The queues of the outbox, and which of them may have something to deliver.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::{
    sync::broadcast,
    time::{Instant, timeout_at},
};

use super::{Notice, PAGE, Result, Scan, Store, keys};
use crate::model::{Effect, TaskId};

/// How often the whole outbox is scanned, in case a notice was lost.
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

/// Finds outbox queues with new entries from the store's notices, so that a change to one task
/// costs no scan of the others.
pub struct OutboxWatcher {
    store: Store,
    notices: broadcast::Receiver<Notice>,
    /// When the whole outbox is next scanned. `None` means now.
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
    /// The outbox queues that hold anything. It goes by the keys, and skips over a long queue.
    pub async fn outbox_queues(&self) -> Result<Vec<OutboxQueue>> {
        let (mut queues, mut rest) = (Vec::new(), Scan::of(keys::OUTBOX).at_most(PAGE));
        loop {
            let page = self.backend.scan(rest.clone()).await?;
            queues.extend(page.iter().filter_map(|(key, _)| keys::outbox_queue_in(key)));
            queues.dedup();
            let Some((last, _)) = page.get(PAGE - 1) else { return Ok(queues) };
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
    /// Waits for outbox queues that may have grown. The first call returns all that hold anything.
    /// It is cancel-safe.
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
        let queues = self.store.outbox_queues().await;
        let pause = if queues.is_ok() { RESCAN } else { RESCAN_AFTER_FAILURE };
        self.next_scan = Some(Instant::now() + pause);
        let queues = queues.inspect_err(|error| tracing::error!("cannot read the outbox: {error}"));
        queues.unwrap_or_default()
    }
}
