//! A side job: a question, a review or a fix that somebody asks for in a thread.
//!
//! Each has a [`super::Task`] record of its own, so that it is queued, leased, metered and delivered
//! as a task is. The record of its thread holds it until the one before it has been answered.

use std::{fmt, str::FromStr};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::TaskId;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SideJob {
    pub key: SideKey,
    /// The issue or pull request that it is about, and on which it is answered.
    pub thread: u64,
    pub on_pull: bool,
    pub place: Place,
    /// The record that holds it: its thread's own, or that of the task whose pull request this is.
    pub holder: TaskId,
    pub by: String,
    pub at: Timestamp,
    /// The question, the focus of the review, or what to fix.
    pub words: String,
}

/// Tells the side jobs of one thread apart. It is written as in `review57`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct SideKey {
    /// The id of the comment that asked, or of the request for a review.
    pub comment: u64,
    pub kind: SideKind,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum SideKind {
    Answer,
    Review,
    Fix,
}

/// Where in a thread somebody has spoken.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "place", rename_all = "snake_case")]
pub enum Place {
    Comment,
    /// The opening post or a request for a review, neither of which is a comment.
    Thread,
    /// The summary of a review.
    Review {
        review: u64,
    },
    /// A comment on a line, or a reply to one.
    Line {
        review: u64,
        comment: u64,
    },
}

impl SideJob {
    pub fn id(&self) -> TaskId {
        TaskId { repo: self.holder.repo, issue: self.thread, side: Some(self.key) }
    }

    pub fn is_automatic(&self) -> bool {
        (self.place, self.key.comment) == (Place::Thread, SideKey::AUTOMATIC_REVIEW)
    }

    /// Whether one must wait for the other, since it has to know that one's answer.
    pub(super) fn takes_turns_with(&self, other: &Self) -> bool {
        (self.thread, self.key.kind) == (other.thread, other.key.kind)
    }
}

impl SideKey {
    /// These stand in for a comment's id. Neither a reply on a line nor a request for a review can
    /// have one so low.
    pub const OPENING: u64 = 0;
    pub const AUTOMATIC_REVIEW: u64 = 1;
}

impl SideKind {
    pub const ALL: [Self; 3] = [Self::Answer, Self::Review, Self::Fix];

    pub fn name(self) -> &'static str {
        match self {
            Self::Answer => "answer",
            Self::Review => "review",
            Self::Fix => "fix",
        }
    }
}

impl fmt::Display for SideKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.kind.name(), self.comment)
    }
}

impl FromStr for SideKey {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let read = |kind: SideKind| {
            Some(Self { kind, comment: text.strip_prefix(kind.name())?.parse().ok()? })
        };
        SideKind::ALL.into_iter().find_map(read).ok_or(())
    }
}
