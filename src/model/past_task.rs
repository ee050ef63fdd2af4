//! What is remembered of a finished task.

use serde::{Deserialize, Serialize};

use super::{BlobId, budget::Spent, plan::Plan};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PastTask {
    pub issue: u64,
    pub title: String,
    /// The start of the issue's body.
    pub text: String,
    /// Whether someone with write access wrote both the title and the text.
    pub trusted: bool,
    pub plan: Option<Plan>,
    pub approved: bool,
    /// The files that its pull request changed, or else those that its plan named.
    pub files: Vec<String>,
    #[serde(rename = "setbacks")]
    pub failed_checks: Vec<FailedCheck>,
    pub remarks: Vec<Remark>,
    pub spent: Spent,
    pub ending: Ending,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Ending {
    Merged {
        changes_asked: bool,
    },
    Closed {
        changes_asked: bool,
    },
    Patched,
    /// The task is not over yet, but its review has something to teach.
    InReview,
    Rejected,
    Cancelled,
    /// `code` is that of the [`super::Stop`]. `of_the_work` means that the work itself was the
    /// cause, not its surroundings. Only such a stop says anything about a similar task.
    Stopped {
        code: String,
        of_the_work: bool,
    },
}

/// A check that failed during the task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedCheck {
    pub class: String,
    pub hint: String,
    /// The agent's summary of the attempt that made the failure go away.
    pub fix: Option<String>,
}

/// Something that a reviewer asked for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remark {
    pub path: Option<String>,
    pub text: String,
}

/// The part of a [`PastTask`] that comes from the task's record, as it stood at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TaskEnd {
    pub ending: Ending,
    pub document: Option<BlobId>,
    pub approved: bool,
    pub pull: Option<u64>,
    pub report: Option<BlobId>,
    #[serde(rename = "setbacks")]
    pub failed_checks: Vec<FailedCheck>,
    pub remarks: Vec<Remark>,
    pub spent: Spent,
}

impl Ending {
    /// How well this ending bodes for a similar task, from 0 to 1. `None` if it says nothing.
    pub fn success_score(&self) -> Option<f64> {
        match self {
            Self::Merged { changes_asked: false } => Some(1.0),
            Self::Merged { changes_asked: true } | Self::Patched => Some(0.7),
            Self::Rejected => Some(0.3),
            Self::Closed { .. } => Some(0.2),
            Self::Stopped { of_the_work: true, .. } => Some(0.0),
            Self::Stopped { .. } | Self::Cancelled | Self::InReview => None,
        }
    }

    pub fn was_delivered(&self) -> bool {
        matches!(self, Self::Merged { .. } | Self::Closed { .. } | Self::Patched)
    }
}
