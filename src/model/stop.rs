//! Why a task stops short of a merge. Each reason has its words in `templates/`.

use std::{fmt, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Status, past_task::Ending, report::CheckFailure};
use crate::support::money::Usd;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "code", rename_all = "snake_case")]
pub enum Stop {
    BadSettings {
        detail: String,
    },
    EmptyRepository,
    /// The repository is archived, is a mirror, or has pull requests turned off.
    ReadOnlyRepository {
        detail: String,
    },
    NotServed,
    NoSuchBranch {
        branch: String,
    },
    NoSandbox {
        detail: String,
    },
    AgentRefused {
        detail: String,
    },
    AgentCrashed {
        detail: String,
    },
    UnusablePlan {
        detail: String,
    },
    NoChange {
        answer: String,
    },
    OutOfTurns {
        turns: u32,
    },
    ChecksFailed {
        failure: Box<CheckFailure>,
        why: GaveUp,
        attempts: u32,
        base_fails: bool,
    },
    BaseFails {
        failure: Box<CheckFailure>,
        branch: String,
    },
    Unresolved {
        paths: Vec<String>,
    },
    /// A subject or the title does not match the repository's `commits.subject`.
    BadSubject {
        subject: String,
        pattern: String,
    },
    CannotSign {
        detail: String,
    },
    Unavailable {
        detail: String,
    },
    GiteaRefused {
        detail: String,
    },
    Internal {
        detail: String,
    },
    SetAside {
        losses: u32,
    },

    /// `raise_to` is the limit to suggest, or `None` if the server's ceiling is reached.
    OverCost {
        limit: Usd,
        raise_to: Option<Usd>,
    },
    OverTime {
        limit: Duration,
        raise_to: Option<Duration>,
    },
    OverDailyCost {
        limit: Usd,
    },
    OverLimit(Overuse),
    Preflight {
        findings: Vec<Finding>,
    },
    PreflightBroken {
        detail: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GaveUp {
    OutOfAttempts,
    SameError,
    Hard,
    /// The job was for `/verify`, so there was no agent to hand the failure to.
    VerifyOnly,
}

/// A run took more memory or disk than it may.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Overuse {
    pub resource: Resource,
    pub used_mb: u64,
    /// `None` if the run was stopped because the machine was about to run out.
    pub limit_mb: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Resource {
    Memory,
    Disk,
}

impl From<Overuse> for Stop {
    fn from(overuse: Overuse) -> Self {
        Self::OverLimit(overuse)
    }
}

/// Continues a sentence about the run, as in "took more than 100 MB of memory".
impl fmt::Display for Overuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = if self.resource == Resource::Memory { "memory" } else { "disk" };
        match self.limit_mb {
            Some(limit) => {
                write!(f, "took more {what} than the {limit} MB of `sandbox.max_{what}_mb`")
            }
            None => write!(
                f,
                "took {} MB of {what}, which was nearly all that the machine had left",
                self.used_mb
            ),
        }
    }
}

impl std::error::Error for Overuse {}

/// Something that a preflight guard objects to. It never holds a secret itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub path: String,
    pub line: Option<u32>,
    pub detail: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "code", rename_all = "snake_case")]
pub enum Cancellation {
    Cancelled { by: String },
    Rejected { by: String },
    Withdrawn,
    IssueClosed,
    IssueGone,
    NotServed,
    PullClosed,
}

impl Stop {
    pub fn status(&self) -> Status {
        match self {
            Self::Preflight { .. } | Self::PreflightBroken { .. } | Self::OverLimit(_) => {
                Status::Blocked
            }
            _ if self.is_budget() => Status::Blocked,
            _ => Status::Failed,
        }
    }

    pub fn ending(&self) -> Ending {
        let of_the_work = match self {
            Self::ChecksFailed { why, .. } => !matches!(why, GaveUp::Hard | GaveUp::VerifyOnly),
            Self::NoChange { .. }
            | Self::OutOfTurns { .. }
            | Self::OverCost { .. }
            | Self::OverTime { .. }
            | Self::Preflight { .. } => true,
            _ => false,
        };
        Ending::Stopped { code: self.code(), of_the_work }
    }

    pub fn code(&self) -> String {
        serde_json::json!(self)["code"].as_str().unwrap_or_default().into()
    }

    pub fn is_budget(&self) -> bool {
        matches!(self, Self::OverCost { .. } | Self::OverTime { .. } | Self::OverDailyCost { .. })
    }

    /// Whether the next job goes on from the work so far. Only work that the agent has failed to
    /// get past the checks, attempt after attempt, is better begun again.
    pub fn keeps_work(&self) -> bool {
        match self {
            Self::NoChange { .. } => false,
            // With the host opened, the same work may pass.
            Self::ChecksFailed {
                why: GaveUp::OutOfAttempts | GaveUp::SameError, failure, ..
            } => !failure.refused_hosts.is_empty(),
            _ => true,
        }
    }
}
