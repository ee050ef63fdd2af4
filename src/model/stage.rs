//! Where a task stands, and the work that it holds there.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BlobId, Cancellation, TextDigest, options::Flow};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "stage", rename_all = "snake_case")]
pub enum Stage {
    /// Nobody allowed has asked for anything. The record only remembers what was answered.
    Idle,
    Working {
        job: Job,
    },
    AwaitingApproval {
        proposal: Proposal,
        /// The plan's comment. Only a later comment can approve it.
        posted: Option<u64>,
    },
    /// The branch is pushed and its pull request is on the way. A cancellation waits for it,
    /// so that it can be closed.
    Publishing {
        contract: Contract,
        delivery: Delivery,
        cancelled: Option<Cancellation>,
    },
    InReview,
    Done,
    Stopped {
        status: Status,
        /// Whether raising the budget is what it waits for.
        over_budget: bool,
        /// What `/retry` takes up.
        next: Work,
    },
}

/// Work that needs a worker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    /// Tells this job's reports from those of one that was called off.
    pub number: u32,
    pub work: Work,
    pub activity: Activity,
    pub postponements: u32,
    /// A worker has taken it, and has not said how it ended.
    pub claimed: bool,
    /// How often in a row that has happened with no progress between.
    pub losses: u32,
    /// Why the agent's latest changes could not be saved, if so.
    #[serde(default)]
    pub unsaved: Option<String>,
}

impl Job {
    /// Whether it must run alone, to tell it from jobs that only ran beside one that crashes.
    pub fn is_suspect(&self) -> bool {
        self.losses + u32::from(self.claimed) >= 2
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Work {
    Plan(PlanRequest),
    /// While a pull request is open, it is a follow-up.
    Implement(Contract),
    /// `then` is the plan that it leads to.
    Spec {
        guidance: Vec<Guidance>,
        then: Option<PlanRequest>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Activity {
    Queued,
    Postponed {
        until: Timestamp,
        reason: String,
    },
    /// These issues must close first.
    Behind {
        blockers: Vec<String>,
    },
    Running,
    Verifying,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PlanRequest {
    /// The plan to revise.
    pub previous: Option<BlobId>,
    pub guidance: Vec<Guidance>,
    /// A wider plan that was cancelled as it waited. `/retry` proposes it again, with its work.
    #[serde(default)]
    pub widened: Option<Box<Draft>>,
}

/// What an allowed person added to a command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Guidance {
    pub by: String,
    pub text: String,
}

/// A plan that can be put to people.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Proposal {
    pub number: u32,
    #[serde(flatten)]
    pub draft: Draft,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Draft {
    /// A [`super::plan::PlanDocument`].
    pub document: BlobId,
    /// The start of its summary.
    pub headline: String,
    /// The text that it answers.
    pub text: TextDigest,
    pub questions: bool,
    /// False when it holds questions only.
    pub actionable: bool,
    pub auto_allowed: bool,
    pub low_score: bool,
    /// It names CI or the bot's settings, which only a person may approve.
    pub protected: bool,
    /// When an outsider last added to what the planner read.
    pub outsider_wrote: Option<Timestamp>,
    /// Work already done, when the plan only widens an approved one.
    pub checkpoint: Option<BlobId>,
}

/// An approved plan and how far it has got. Only an approval makes one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Contract {
    pub plan: u32,
    pub document: BlobId,
    pub approver: String,
    /// Whether `samovar-auto` stood in for a person reading the plan.
    pub automatic: bool,
    pub guidance: Vec<Guidance>,
    pub failed_attempts: u32,
    pub checkpoint: Option<BlobId>,
    #[serde(default)]
    pub kept: Kept,
    /// The job that worked on it last. It may still save its work after it was called off.
    #[serde(default)]
    pub last_job: Option<u32>,
    /// The people were told that the base fails a check, and asked to go on.
    pub base_failure_known: bool,
}

/// How much of the agent's work a checkpoint holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kept {
    #[default]
    Nothing,
    Unfinished,
    Finished,
}

/// A change that has passed the checks and the guards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Delivery {
    /// A [`super::report::Report`].
    pub report: BlobId,
    pub verified: bool,
    pub patches: Vec<File>,
    /// Where it has gone, which may be a pull request whatever was asked for.
    pub flow: Flow,
    #[serde(default)]
    pub replaces: Option<Replaced>,
}

/// The task's earlier pull request, which was closed without a merge.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replaced {
    pub pull: u64,
    /// Whether the new change holds its work.
    pub taken_up: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct File {
    pub name: String,
    pub content: BlobId,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pull {
    pub number: u64,
    pub url: String,
}

/// What the label `samovar/<status>` says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    Queued,
    Planning,
    AwaitingApproval,
    Running,
    Verifying,
    InReview,
    Done,
    Failed,
    Blocked,
    Cancelled,
}

impl Status {
    pub fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().into()
    }
}

impl Work {
    /// The same work from the start.
    pub(super) fn restarted(self) -> Self {
        match self {
            Self::Implement(contract) => Self::Implement(contract.restarted()),
            other => other,
        }
    }

    /// The same work from its checkpoint.
    pub(super) fn with_all_attempts(mut self) -> Self {
        if let Self::Implement(contract) = &mut self {
            contract.failed_attempts = 0;
        }
        self
    }

    pub(super) fn kept(&self) -> Kept {
        match self {
            Self::Implement(contract) => contract.kept,
            Self::Plan(PlanRequest { widened: Some(_), .. }) => Kept::Finished,
            _ => Kept::Nothing,
        }
    }

    pub(super) fn guidance(&mut self) -> &mut Vec<Guidance> {
        match self {
            Self::Plan(PlanRequest { guidance, .. })
            | Self::Implement(Contract { guidance, .. })
            | Self::Spec { guidance, .. } => guidance,
        }
    }
}

impl Contract {
    /// With all its attempts, and no work done.
    pub(super) fn restarted(self) -> Self {
        Self { failed_attempts: 0, checkpoint: None, kept: Kept::Nothing, last_job: None, ..self }
    }
}
