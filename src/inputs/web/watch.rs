//! Wakes an event stream when something changes, for as long as its viewer stays signed in.

use std::time::Duration;

use tokio::{
    sync::broadcast::Receiver,
    time::{Instant, timeout_at},
};

use super::{Problem, auth::Viewer};
use crate::services::store::Notice;

/// How often to wake for changes that send no notice: a dead node, a lost right, a new day.
const TICK: Duration = Duration::from_secs(10);

pub struct Watch {
    pub viewer: Viewer,
    notices: Receiver<Notice>,
    tick: Instant,
}

impl Watch {
    /// Create this before the first read, so that no change falls between the two.
    pub fn new(viewer: Viewer) -> Self {
        Self { notices: viewer.web().store.notices(), viewer, tick: Instant::now() + TICK }
    }

    /// Waits for a notice that is `wanted`, and returns it with all such that have come since.
    pub async fn next(&mut self, wanted: impl Fn(Notice) -> bool) -> Result<Vec<Notice>, Problem> {
        let counts =
            |it: &Notice| matches!(it, Notice::Anything | Notice::SignedOut) || wanted(*it);
        let mut news = Vec::new();
        while news.is_empty() {
            let received = timeout_at(self.tick, self.notices.recv()).await;
            news.push(received.ok().and_then(Result::ok).unwrap_or(Notice::Anything));
            for _ in 0..self.notices.len() {
                news.push(self.notices.try_recv().unwrap_or(Notice::Anything));
            }
            news.retain(counts);
        }
        let is_due = Instant::now() >= self.tick;
        if is_due {
            self.tick = Instant::now() + TICK;
            news.push(Notice::Anything);
        }
        if is_due || news.contains(&Notice::SignedOut) {
            self.viewer.confirm().await?;
        }
        Ok(news)
    }
}
