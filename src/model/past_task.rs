//! What is remembered of a finished task.

use serde::{Deserialize, Serialize};

use super::{BlobId, budget::Spent, plan::Plan};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PastTask {
    pub issue: u64,
    pub title: String,
    /// The start of the issue's body.
    pub text: String,
    /// Whether someone who can write wrote both.
    pub trusted: bool,
    pub plan: Option<Plan>,
    pub approved: bool,
    /// Those that its pull request changed, or else those that it planned to.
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
    /// Not over yet, but its review has something to teach.
    InReview,
    Rejected,
    Cancelled,
    /// `code` is the stop's. Only one that is `of_the_work` says anything about a similar task.
    Stopped {
        code: String,
        of_the_work: bool,
    },
}

/// A check that failed on the way.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedCheck {
    pub class: String,
    pub hint: String,
    /// The agent's account of the attempt after which it was gone.
    pub fix: Option<String>,
}

/// Something that a reviewer asked for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remark {
    pub path: Option<String>,
    pub text: String,
}

/// The task's own part of an episode, as it stood at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finish {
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
    /// From 0 to 1, how well it bodes for a similar task.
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
