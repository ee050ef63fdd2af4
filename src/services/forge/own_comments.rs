//! Finds the bot's own comments by their markers, and reads a long thread only once for that.

use std::{collections::BTreeMap, sync::Mutex};

use hashlink::LruCache;
use jiff::Timestamp;

use super::{marker::Marker, resume_from};
use crate::adapters::gitea::{self, Comment, OptionalResponse, RepoApi};

/// How many threads are remembered. One that is forgotten is read whole again.
const MOST_THREADS: usize = 1000;

pub struct OwnComments(Mutex<LruCache<(u64, u64), Index>>);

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
        Self(Mutex::new(LruCache::new(MOST_THREADS)))
    }
}

impl OwnComments {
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
        let mut index = self.0.lock().unwrap().get(&key).cloned().unwrap_or_default();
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
        self.0.lock().unwrap().insert(key, index);
        Ok(found)
    }
}
