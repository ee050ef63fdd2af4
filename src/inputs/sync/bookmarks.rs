//! How far each thread's timeline has been read, so that the next read fetches only what is new.
//!
//! Bookmarks only save work, and are not stored: a task's record says what it has acted on.

use std::{collections::HashMap, sync::Mutex};

use hashlink::LruCache;
use jiff::Timestamp;

use super::Thread;
use crate::{
    adapters::gitea::TimelineEntry,
    services::forge::{self, marker::Marker},
};

const MOST_THREADS: usize = 1000;

pub struct Bookmarks(Mutex<LruCache<Thread, Bookmark>>);

#[derive(Clone, Default)]
pub struct Bookmark {
    read_until: Option<Timestamp>,
    /// The id of the bot's latest comment with each marker.
    own_comments: HashMap<String, u64>,
    /// How many comments each review had, which a reply on a line changes.
    pub review_sizes: HashMap<u64, u64>,
}

impl Default for Bookmarks {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MOST_THREADS)))
    }
}

impl Bookmarks {
    pub fn get(&self, thread: Thread) -> Bookmark {
        self.0.lock().unwrap().get(&thread).cloned().unwrap_or_default()
    }

    /// Call this only once what was read is on record.
    pub fn set(&self, thread: Thread, bookmark: Bookmark) {
        self.0.lock().unwrap().insert(thread, bookmark);
    }
}

impl Bookmark {
    /// Where the next read starts, or `None` if the thread has not been read yet.
    pub fn resume_from(&self) -> Option<Timestamp> {
        self.read_until.map(forge::resume_from)
    }

    /// Moves past `entries`. Returns the markers that the account `bot` has used in two comments.
    pub fn advance<'a>(&mut self, entries: &'a [TimelineEntry], bot: i64) -> Vec<Marker<'a>> {
        // Take the last entry's time and not the greatest, in case Gitea's clock was put back.
        self.read_until = entries.last().map(|entry| entry.created_at).or(self.read_until);
        let repeated = |entry: &'a TimelineEntry| {
            let marker = Marker::of(&entry.body).filter(|_| entry.user.id == bot)?;
            let earlier = self.own_comments.insert(marker.to_string(), entry.id)?;
            (earlier != entry.id).then_some(marker)
        };
        entries.iter().filter_map(repeated).collect()
    }
}
