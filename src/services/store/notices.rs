//! What wakes the parts of the bot, on every node. A notice holds ids only, and may get lost.

use serde::{Deserialize, Serialize};
use tokio::sync::{broadcast, watch};

use crate::model::TaskId;

/// How many notices may wait. Further ones are dropped, and the poll finds what they were about.
pub(super) const BACKLOG: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Notice {
    Task(TaskId),
    /// A webhook named this issue or pull request.
    Hint {
        repo: u64,
        number: u64,
    },
    /// A webhook told of a status. `commit` is the start of that commit's id, as a number.
    Status {
        repo: u64,
        commit: u64,
    },
    /// A log of this task has grown.
    Log(TaskId),
    /// A command from the dashboard was sent, taken up or answered.
    #[serde(rename = "order")]
    ForwardedCommand,
    /// Somebody has signed out.
    SignedOut,
    /// Notices may have been lost. [`Self::Anything`] follows.
    Gap,
    /// Anything may have changed that has no notice of its own.
    Anything,
}

/// Where this node's notices arrive.
#[derive(Clone)]
pub struct Inbox {
    pub(super) changed: watch::Sender<()>,
    pub(super) all: broadcast::Sender<Notice>,
    /// Hints have their own channel, so that a flood of them wakes only the Gitea sync and crowds
    /// out no other notice.
    pub(super) hints: broadcast::Sender<Notice>,
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            changed: watch::Sender::new(()),
            all: broadcast::Sender::new(BACKLOG),
            hints: broadcast::Sender::new(BACKLOG),
        }
    }
}

impl Inbox {
    pub fn receive(&self, notice: Notice) {
        if matches!(notice, Notice::Task(_) | Notice::Anything) {
            self.changed.send_replace(());
        }
        let is_hint = matches!(notice, Notice::Hint { .. } | Notice::Status { .. });
        let channel = if is_hint { &self.hints } else { &self.all };
        // It fails only where nobody listens.
        channel.send(notice).ok();
        if notice == Notice::Gap {
            self.receive(Notice::Anything);
        }
    }
}
