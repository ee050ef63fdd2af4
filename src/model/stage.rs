//! Where a task stands, and the work that it holds there.

use std::time::Duration;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Approval, BlobId, Cancellation, TextDigest, options::Flow, report::Check};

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
        /// The id of the plan's comment, once posted. Only a later comment can approve the plan.
        posted: Option<u64>,
        /// Why the plan waits, for when its comment is written again.
        #[serde(default)]
        approval: Approval,
        /// Whether people were told, for this plan, that the checks cannot run.
        #[serde(default)]
        obstacle_told: bool,
        /// Whether people were told, for this plan, that their words approve nothing.
        #[serde(default)]
        hinted: bool,
    },
    /// The branch is pushed and its pull request is on the way. A cancellation waits for it,
    /// so that it can be closed.
    Publishing {
        contract: Contract,
        delivery: Delivery,
        cancelled: Option<Cancellation>,
        /// What `/revise` has asked meanwhile. It becomes the first follow-up.
        #[serde(default)]
        notes: Vec<Guidance>,
    },
    InReview,
    /// The work is done in other issues: see [`super::Split`].
    InParts,
    Done,
    Stopped {
        status: Status,
        /// Whether the task waits for its budget to be raised.
        over_budget: bool,
        /// The work that `/retry` would queue.
        next: Work,
    },
}

/// Work that needs a worker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Job {
    /// Tells this job's updates from those of an earlier job that was cancelled.
    pub number: u32,
    pub work: Work,
    pub activity: Activity,
    pub postponements: u32,
    /// Whether a worker has taken the job and has not yet said how it ended.
    pub claimed: bool,
    /// How often in a row a worker vanished while it held the job, with no progress in between.
    pub losses: u32,
    /// Why the agent's latest changes could not be saved, if so.
    #[serde(default)]
    pub unsaved: Option<String>,
    #[serde(default)]
    pub checking: Option<RunningCheck>,
    /// How long the job has run, which paces the edits of the status comment.
    #[serde(default)]
    pub ran: Duration,
    /// The earlier job whose conversation with the agent this one takes up.
    #[serde(default)]
    pub continues: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunningCheck {
    pub check: Check,
    /// Whether it runs on the code before the change.
    pub on_base: bool,
}

impl Job {
    /// The number of the job that began this job's conversation.
    pub fn conversation(&self) -> u32 {
        self.continues.unwrap_or(self.number)
    }

    /// Whether a worker is at it, as opposed to the job waiting.
    pub(super) fn is_running(&self) -> bool {
        matches!(self.activity, Activity::Running | Activity::Verifying)
    }

    /// Whether the job may be what crashes the process. It then runs alone, so that the jobs beside
    /// it are not blamed.
    pub fn is_suspect(&self) -> bool {
        self.losses + u32::from(self.claimed) >= 2
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Work {
    Plan(PlanRequest),
    /// Carries out an approved plan. While a pull request is open, this is a follow-up.
    Implement(Contract),
    /// Writes a description for `/spec`. `then` is the plan to make afterwards, if any.
    Spec {
        guidance: Vec<Guidance>,
        then: Option<PlanRequest>,
    },
    /// Does what a side job asks. `draft` is what the agent has said, if that is paid for already.
    Side {
        draft: Option<BlobId>,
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
    /// The job waits for these issues to close.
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
    /// Whether `/split` has asked for parts.
    #[serde(default)]
    pub in_parts: bool,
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
    /// The start of the plan's summary.
    pub headline: String,
    /// The version of the text that the plan was made for.
    pub text: TextDigest,
    pub questions: bool,
    /// False when the plan holds only questions.
    pub actionable: bool,
    pub auto_allowed: bool,
    pub low_score: bool,
    /// Whether the plan touches CI or the bot's settings, which only a person may approve.
    pub protected: bool,
    /// Whether the document names a tool that is missing or is not the pinned version.
    #[serde(default)]
    pub tool_problems: bool,
    /// When an outsider last added to what the planner read.
    pub outsider_wrote: Option<Timestamp>,
    /// Work already done, when the plan only widens an approved one.
    pub checkpoint: Option<BlobId>,
    /// How many parts it splits the issue into. An ordinary plan has none.
    #[serde(default)]
    pub parts: usize,
    /// Whether `/split` was answered with only questions, so that the next plan still owes the parts.
    #[serde(default)]
    pub awaits_split: bool,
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
    /// The job that worked on the plan last. It may still save its work after being cancelled.
    #[serde(default)]
    pub last_job: Option<u32>,
    /// Whether people were told that the base fails a check, so that going on is their decision.
    pub base_failure_known: bool,
    /// Whether the job only runs the gates on `checkpoint`, with no agent. It holds for one job.
    #[serde(default)]
    pub verify_only: bool,
    /// The checkpoint that the agent failed to get past the checks. Only `/verify` takes it up.
    #[serde(default)]
    pub given_up: Option<(BlobId, Kept)>,
    /// The version of the text that the plan was made for.
    #[serde(default)]
    pub text: Option<TextDigest>,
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
    /// Whether some tests fail, as they do on the base.
    #[serde(default)]
    pub known_failures: bool,
    pub patches: Vec<File>,
    /// How the change was delivered, which may be a pull request whatever was asked for.
    pub flow: Flow,
    #[serde(default)]
    pub replaces: Option<Replaced>,
}

/// The task's earlier pull request, which was closed without a merge.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replaced {
    pub pull: u64,
    /// Whether the new change contains that pull request's work.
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
    pub fn contract(&self) -> Option<&Contract> {
        match self {
            Self::Implement(contract) => Some(contract),
            _ => None,
        }
    }

    /// The same work, to be done again from the start.
    pub(super) fn restarted(self) -> Self {
        match self {
            Self::Implement(contract) => Self::Implement(contract.restarted()),
            other => other,
        }
    }

    /// The same work, to be done again from the start unless `/verify` asks for what there is.
    pub(super) fn given_up(self) -> Self {
        let Self::Implement(contract) = self else { return self };
        Self::Implement(Contract { given_up: contract.verifiable_work(), ..contract.restarted() })
    }

    /// The same work, for the job that follows a `/verify`.
    pub(super) fn with_agent(mut self) -> Self {
        if let Self::Implement(contract) = &mut self {
            contract.verify_only = false;
        }
        self
    }

    /// The same work, to go on from its checkpoint with its failed attempts forgotten.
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

    pub(super) fn guidance(&mut self) -> Option<&mut Vec<Guidance>> {
        match self {
            Self::Plan(PlanRequest { guidance, .. })
            | Self::Implement(Contract { guidance, .. })
            | Self::Spec { guidance, .. } => Some(guidance),
            Self::Side { .. } => None,
        }
    }
}

impl Contract {
    /// The same approved plan, with no attempts used and no work done.
    pub(super) fn restarted(self) -> Self {
        let (failed_attempts, checkpoint, kept, last_job, verify_only, given_up) =
            Default::default();
        Self { failed_attempts, checkpoint, kept, last_job, verify_only, given_up, ..self }
    }

    /// The checkpoint that `/verify` would check, if any holds work.
    pub(super) fn verifiable_work(&self) -> Option<(BlobId, Kept)> {
        let kept = self.checkpoint.clone().filter(|_| self.kept != Kept::Nothing);
        kept.map(|checkpoint| (checkpoint, self.kept)).or_else(|| self.given_up.clone())
    }
}
