//! Issues that the bot opens itself: the parts of a big issue, and chores.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BlobId, Guidance, Stage, Status, Task};

/// Why the bot has opened an issue.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Source {
    /// `number` counts from 1.
    Part {
        parent: u64,
        number: usize,
        count: usize,
    },
    Chore,
}

/// An approved plan of parts, and how far they are.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Split {
    /// A [`super::plan::PlanDocument`].
    pub document: BlobId,
    pub count: usize,
    /// What the approver added, which each part repeats.
    pub notes: Vec<Guidance>,
    /// Those that are open so far, in order.
    pub issues: Vec<PartIssue>,
    /// The cancelled part of which people were last told.
    pub told_of: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PartIssue {
    pub number: u64,
    pub state: PartState,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PartState {
    /// Its turn has not come.
    Waiting,
    UnderWay,
    AwaitingApproval,
    InReview,
    /// It has failed or is blocked.
    Stopped,
    /// Its change is on the base, or it needed none and is closed.
    Done,
    /// It was cancelled once it had begun, and the later parts may need it.
    Cancelled,
    /// People have closed it before it began, or chosen to go on without it.
    Closed,
}

impl Split {
    /// The first part that is still to be done.
    pub fn current(&self) -> Option<PartIssue> {
        let is_over = |part: &&PartIssue| matches!(part.state, PartState::Done | PartState::Closed);
        self.issues.iter().find(|part| !is_over(part)).copied()
    }

    /// The cancelled part that holds up the rest.
    pub fn stalled_at(&self) -> Option<u64> {
        self.current().filter(|it| it.state == PartState::Cancelled).map(|it| it.number)
    }
}

impl Task {
    pub fn is_part(&self) -> bool {
        matches!(self.source, Some(Source::Part { .. }))
    }

    /// Whether it is a part that has ended without a merge, so that the next waits for its closing.
    pub fn holds_up_parts(&self) -> bool {
        self.stage == Stage::Done && self.as_part().is_some_and(|it| it.1 == PartState::UnderWay)
    }

    /// How the issue that was split sees this one, if it is a part that the bot has read.
    pub(super) fn as_part(&self) -> Option<(u64, PartState)> {
        let Some(Source::Part { parent, .. }) = self.source else { return None };
        let is_closed = !self.issue.open && (self.issue.is_gone || !self.issue.url.is_empty());
        let is_merged = self.pull.latest().is_some() && self.outputs.answer.is_none();
        let state = match &self.stage {
            // It goes on once the bot has its access back.
            _ if self.suspended.is_some() => PartState::UnderWay,
            Stage::Idle if is_closed => PartState::Closed,
            Stage::Idle => PartState::Waiting,
            Stage::Done if is_closed || is_merged => PartState::Done,
            _ => match self.status() {
                Some(Status::AwaitingApproval) => PartState::AwaitingApproval,
                Some(Status::InReview) => PartState::InReview,
                Some(Status::Failed | Status::Blocked) => PartState::Stopped,
                Some(Status::Cancelled) => PartState::Cancelled,
                _ => PartState::UnderWay,
            },
        };
        Some((parent, state))
    }
}
