//! Removes the blobs and notes that nothing needs any more.
//!
//! A blob goes only if two collections, a grace period apart, find no reference to it and nobody
//! has written it again in between. That protects a blob that is about to be referred to, and one
//! whose name a page or an export has just read.

use std::{
    collections::{BTreeMap, HashSet},
    time::Duration,
};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    PAGE, Result, Scan, Store, Transaction, backend::Stored, blobs, keys, queue::lease_of,
    tasks::Record,
};
use crate::model::TaskId;

const LAST_COLLECTION: &str = "local/garbage";
/// Notes on how a base commit fails its checks. They only save running those again.
const CACHE_NOTES: &str = "base/";
/// Notes that are named after an owner, whose name may look like a task's id.
const OWNER_NOTES: [&str; 2] = ["polled/", "unread/"];

type Records = BTreeMap<String, String>;

#[derive(Default, Serialize, Deserialize)]
struct Collection {
    at: Timestamp,
    /// The paths of the blobs that it found unused, and when each was written.
    unused: BTreeMap<String, Timestamp>,
}

/// How many blobs and notes a collection removed.
#[derive(Debug, Default, PartialEq)]
pub struct Collected {
    pub blobs: usize,
    pub notes: usize,
}

impl Store {
    /// Collects garbage, unless any node has done so within `grace`. A task's notes go if it ended
    /// before `oldest`.
    pub async fn collect_garbage(&self, grace: Duration, oldest: Timestamp) -> Result<Collected> {
        let stored = self.backend.get(LAST_COLLECTION).await?;
        let last: Collection =
            stored.and_then(|it| serde_json::from_str(&it).ok()).unwrap_or_default();
        if last.at.duration_until(Timestamp::now()).unsigned_abs() < grace {
            return Ok(Collected::default());
        }

        // These are read before the records, which then hold what a job that ends meanwhile refers
        // to.
        let files = self.backend.files(blobs::FOLDER).await?;
        let leases = self.backend.held().await?;
        // All records are read at once: references move between tasks, outbox and dead letters.
        let mut records =
            Records::from_iter(self.backend.scan(Scan::between("", keys::TIMELINES)).await?);
        records.remove(LAST_COLLECTION);

        let mut next = Collection { at: Timestamp::now(), unused: BTreeMap::new() };
        let mut removed = 0;
        for Stored { path, written, .. } in self.unused_blobs(files, &leases, &records).await? {
            if last.unused.get(&path) == Some(&written) {
                removed += usize::from(self.backend.remove_file_written_at(&path, written).await?);
            } else {
                next.unused.insert(path, written);
            }
        }
        let notes = self.remove_obsolete_notes(&records, oldest).await?;
        let mut transaction = Transaction::default();
        transaction.put(LAST_COLLECTION.into(), &next)?;
        self.commit(transaction).await?;
        Ok(Collected { blobs: removed, notes })
    }

    async fn unused_blobs(
        &self,
        files: Vec<Stored>,
        leases: &[String],
        records: &Records,
    ) -> Result<Vec<Stored>> {
        let named = records.values().flat_map(|value| blobs::ids_in(value.as_bytes())).collect();
        let mut by_task = BTreeMap::<_, Vec<_>>::new();
        for file in files {
            if let Some((task, _)) = blobs::parse_path(&file.path) {
                by_task.entry(task).or_default().push(file);
            }
        }
        let mut unused = Vec::new();
        for (task, files) in by_task {
            // There is no telling what a running job or a damaged record refers to.
            if !leases.contains(&lease_of(task))
                && !matches!(record_of(task, records), Some(Err(_)))
            {
                unused.extend(self.unreachable(files, &named).await?);
            }
        }
        Ok(unused)
    }

    /// The blobs of one task that cannot be reached from `named`, not even through other blobs.
    async fn unreachable(
        &self,
        mut files: Vec<Stored>,
        named: &HashSet<String>,
    ) -> Result<Vec<Stored>> {
        let is_in = |ids: &HashSet<String>, file: &Stored| {
            blobs::parse_path(&file.path).is_some_and(|(_, id)| ids.contains(id))
        };
        let mut to_read = Vec::from_iter(files.extract_if(.., |file| is_in(named, file)));
        while !files.is_empty() {
            // The smallest first, which often spares reading the patches.
            to_read.sort_by_key(|file| std::cmp::Reverse(file.bytes));
            let Some(file) = to_read.pop() else { break };
            let content = self.backend.read_file(&file.path).await?.unwrap_or_default();
            let inside = blobs::ids_in(&content).collect();
            to_read.extend(files.extract_if(.., |file| is_in(&inside, file)));
        }
        Ok(files)
    }

    async fn remove_obsolete_notes(&self, records: &Records, oldest: Timestamp) -> Result<usize> {
        let has_ended = |task| match record_of(task, records) {
            Some(record) => record.is_ok_and(|record| record.ended_before(oldest)),
            None => true,
        };
        let is_obsolete = |(key, value): &(&String, &String)| {
            key.strip_prefix(keys::NOTES).is_some_and(|name| {
                name.starts_with(CACHE_NOTES) && !is_newer(value, oldest)
                    || task_of_note(name, value).is_some_and(has_ended)
            })
        };
        let obsolete = Vec::from_iter(records.iter().filter(is_obsolete).map(|(key, _)| key));
        for page in obsolete.chunks(PAGE) {
            let mut transaction = Transaction::default();
            page.iter().for_each(|key| transaction.remove((*key).clone()));
            self.commit(transaction).await?;
        }
        Ok(obsolete.len())
    }
}

/// Whether a result on a base commit was found out after that time.
fn is_newer(value: &str, than: Timestamp) -> bool {
    let value: serde_json::Value = serde_json::from_str(value).unwrap_or_default();
    Timestamp::deserialize(&value["finished"]).is_ok_and(|finished| finished > than)
}

fn record_of(task: TaskId, records: &Records) -> Option<serde_json::Result<Record>> {
    records.get(&keys::of_task(keys::TASKS, task)).map(|record| serde_json::from_str(record))
}

/// A note belongs to a task whose id is a part of its name, or the field `task` of its value.
fn task_of_note(name: &str, value: &str) -> Option<TaskId> {
    let as_task = |part: &str| keys::task_named(part).filter(|task| task.to_string() == part);
    let is_of_owner = OWNER_NOTES.iter().any(|prefix| name.starts_with(prefix));
    let in_name = name.split('/').find_map(as_task).filter(|_| !is_of_owner);
    in_name.or_else(|| {
        let value: serde_json::Value = serde_json::from_str(value).ok()?;
        TaskId::deserialize(value.get("task")?).ok()
    })
}
