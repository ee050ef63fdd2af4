//! Finds the bot's own comments by their markers, and reads a long thread only once for that.

use std::{collections::BTreeMap, sync::Mutex};

use hashlink::LruCache;
use jiff::Timestamp;

use super::{marker::Marker, resume_from};
use crate::{
    adapters::gitea::{self, Comment, OptionalResponse, RepoApi},
    model::TaskId,
};

/// How many threads are remembered. One that is forgotten is read whole again.
const MOST_THREADS: usize = 1000;

pub struct OwnComments {
    threads: Mutex<LruCache<(u64, u64), Index>>,
    /// The id of each task's status comment, or `None` where it is known to have none yet.
    statuses: Mutex<LruCache<TaskId, Option<u64>>>,
}

/// What is known of one thread.
#[derive(Clone, Default)]
struct Index {
    /// The time of the latest change to any of its comments.
    read_until: Option<Timestamp>,
    /// The marker of each of the bot's comments, by id. Some may have been deleted since.
    markers: BTreeMap<u64, String>,
}

impl Default for OwnComments {
    fn default() -> Self {
        Self {
            threads: LruCache::new(MOST_THREADS).into(),
            statuses: LruCache::new(MOST_THREADS).into(),
        }
    }
}

impl OwnComments {
    pub fn note_no_status(&self, task: TaskId) {
        self.statuses.lock().unwrap().insert(task, None);
    }

    pub fn note_status(&self, task: TaskId, comment: u64) {
        self.statuses.lock().unwrap().insert(task, Some(comment));
    }

    /// Returns what was noted and forgets it, so that a failed write leads to a fresh search.
    pub fn take_status(&self, task: TaskId) -> Option<Option<u64>> {
        self.statuses.lock().unwrap().remove(&task)
    }

    pub fn forget_statuses(&self) {
        self.statuses.lock().unwrap().clear();
    }

    /// The comments of the account `bot` that end in `marker`, oldest first and as they are now.
    pub async fn find(
        &self,
        repo: RepoApi<'_>,
        thread: u64,
        bot: i64,
        marker: &Marker<'_>,
    ) -> gitea::Result<Vec<Comment>> {
        let key = (repo.id(), thread);
        // It works on a copy: concurrent reads are each complete, so any of them may be kept.
        let mut index = self.threads.lock().unwrap().get(&key).cloned().unwrap_or_default();
        let mut recent = repo.issue(thread).comments(index.read_until.map(resume_from)).await?;
        index.read_until = recent.iter().map(|it| it.updated_at).max().max(index.read_until);
        recent.retain(|comment| comment.user.id == bot);
        index.markers.extend(
            recent.iter().filter_map(|it| Some((it.id, Marker::of(&it.body)?.to_string()))),
        );

        let (wanted, mut found) = (marker.to_string(), Vec::new());
        let ids = index.markers.iter().filter(|(_, it)| **it == wanted).map(|(id, _)| *id);
        for id in Vec::from_iter(ids) {
            let comment = match recent.iter().find(|comment| comment.id == id) {
                Some(comment) => Some(comment.clone()),
                None => repo.comment(id).await.none_if_404()?,
            };
            match comment.filter(|it| Marker::of(&it.body).as_ref() == Some(marker)) {
                Some(comment) => found.push(comment),
                None => drop(index.markers.remove(&id)),
            }
        }
        self.threads.lock().unwrap().insert(key, index);
        Ok(found)
    }
}
