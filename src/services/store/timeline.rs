//! What has happened to each task. Entries are numbered without gaps, so a reader can catch up.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Result, Scan, Store, Transaction, keys};
use crate::model::{TaskId, TimelineEvent};

const MOST_KEPT: u64 = 1000;

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Entry {
    pub serial: u64,
    #[schemars(with = "String")]
    pub at: Timestamp,
    #[serde(flatten)]
    pub what: TimelineEvent,
}

pub(super) fn add(
    transaction: &mut Transaction,
    task: TaskId,
    serial: u64,
    at: Timestamp,
    what: TimelineEvent,
) -> Result<()> {
    if serial > MOST_KEPT {
        transaction.remove(keys::timeline_entry(task, serial - MOST_KEPT));
    }
    transaction.put(keys::timeline_entry(task, serial), &Entry { serial, at, what })
}

impl Store {
    pub async fn timeline(&self, task: TaskId, after: u64) -> Result<Vec<Entry>> {
        self.values(Scan::of(&keys::timeline(task)).after(&keys::timeline_entry(task, after))).await
    }

    /// Removes the entries from before `oldest`, and damaged ones. Returns how many it removed.
    pub async fn prune_timelines(&self, oldest: Timestamp) -> Result<usize> {
        let (mut pages, mut pruned) = (self.pages(keys::TIMELINES), 0);
        while let Some(page) = pages.next().await? {
            let mut transaction = Transaction::default();
            for (key, entry) in page {
                if !serde_json::from_str::<Entry>(&entry).is_ok_and(|entry| entry.at >= oldest) {
                    transaction.remove(key);
                }
            }
            if !transaction.edits.is_empty() {
                pruned += transaction.edits.len();
                self.commit(transaction).await?;
            }
        }
        Ok(pruned)
    }
}
