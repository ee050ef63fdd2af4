//! A task: all that the bot knows of one issue.

use std::{collections::BTreeSet, fmt};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Activity, Attempt, BaseCheck, Contract, File, Hosts, Job, Message, PlanRequest, Proposal,
    PullState, SideJob, SideKey, Source, Split, Stage, Status, Stop, Work,
    budget::{Budget, Limits, Spent},
    options::Options,
    past_task::{FailedCheck, Remark},
    review::Review,
};
use crate::support::money::GuessedPrice;

/// An issue or a pull request, by its repository's id, which a rename leaves alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TaskId {
    pub repo: u64,
    pub issue: u64,
    /// Set if the id is that of one of the thread's side jobs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub side: Option<SideKey>,
}

impl TaskId {
    pub const fn new(repo: u64, issue: u64) -> Self {
        Self { repo, issue, side: None }
    }

    /// The id without its repository, such as `7` or `7.review57`.
    pub fn within_repo(self) -> String {
        format!("{}{}", self.issue, self.side_suffix())
    }

    pub fn side_suffix(self) -> String {
        self.side.map(|key| format!(".{key}")).unwrap_or_default()
    }

    /// Reads what [`Self::within_repo`] has written.
    pub fn in_repo(repo: u64, text: &str) -> Option<Self> {
        let (issue, side) = match text.split_once('.') {
            Some((issue, key)) => (issue, Some(key.parse().ok()?)),
            None => (text, None),
        };
        Some(Self { repo, issue: issue.parse().ok()?, side })
    }
}

impl fmt::Display for TaskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.repo, self.within_repo())
    }
}

/// Names something too large for a task's record, which the store keeps in a file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlobId(pub String);

/// The stored record of one issue, of somebody else's pull request, or of a side job. The flattened structs are only groups of its fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Task {
    pub id: TaskId,
    pub issue: IssueFacts,
    /// The repository's name when it last matched the server's `repos`.
    pub admitted_as: String,
    /// When the task was last asked for, which orders the queue.
    pub since: Timestamp,
    pub stage: Stage,
    /// Where the task stood when the bot lost access to its repository.
    #[serde(rename = "shelved")]
    pub suspended: Option<Box<(Stage, Option<Review>)>>,
    /// The triggers that allowed people put on the issue. Taking the last one off cancels the task.
    pub triggers: BTreeSet<Trigger>,
    pub auto: Option<AutoRequest>,
    pub options: Options,
    #[serde(default)]
    pub hosts: Hosts,
    /// What was asked for, if this is a side job's record.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub side_job: Option<SideJob>,
    /// The side jobs of this record's threads that have not been answered yet, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub side_jobs: Vec<SideJob>,
    /// Set if the bot has opened the issue itself.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<Source>,
    /// The parts into which the latest approved plan has split the issue.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    #[serde(flatten)]
    pub pull: PullState,
    #[serde(flatten)]
    pub handled: Handled,
    #[serde(flatten)]
    pub outputs: Outputs,
    #[serde(flatten)]
    pub spending: Spending,
    #[serde(flatten)]
    pub history: History,
}

/// What people have said that the task has dealt with, so that it does nothing twice.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Handled {
    /// The id of the issue's newest timeline entry that was acted on.
    #[serde(rename = "heard")]
    pub issue_entry: u64,
    /// The id of the pull request's newest timeline entry that was acted on.
    #[serde(rename = "heard_on_pull")]
    pub pull_entry: u64,
    /// The latest Telegram update that was acted on.
    #[serde(rename = "relayed")]
    pub telegram_update: Option<u32>,
    /// The inline comments that follow-ups have answered.
    #[serde(rename = "answered")]
    pub inline_comments: BTreeSet<u64>,
    /// For the rate limit: when the current minute began, and how many commands it has had.
    pub commands: (Timestamp, u32),
    /// How often somebody was told that they may not command.
    pub refusals: u32,
    /// When the current hour began, and how many side jobs were asked for in it.
    #[serde(default)]
    pub side_jobs_asked: (Timestamp, u32),
    /// The posts outside the timeline that were acted on: replies on lines, and the opening.
    #[serde(default)]
    pub posts: BTreeSet<u64>,
    #[serde(default)]
    pub typo: Option<Typo>,
}

/// A comment that just missed being a command. Its author may mend it by an edit, which no poll lists.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Typo {
    pub thread: u64,
    pub comment: u64,
    pub by: String,
    pub at: Timestamp,
}

/// The latest of each thing that the task's jobs have produced.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Outputs {
    /// The description that `/spec` proposed.
    pub spec: Option<BlobId>,
    /// A [`super::plan::PlanDocument`].
    #[serde(default)]
    pub plan: Option<BlobId>,
    /// A [`super::report::Report`].
    pub report: Option<BlobId>,
    /// The content of `combined.patch` or `partial.patch`.
    pub patch: Option<BlobId>,
    #[serde(default)]
    pub patches: Vec<File>,
    /// The latest run of the checks on the base, clipped to what comments show.
    #[serde(default)]
    pub base: Option<BaseCheck>,
    /// Why the issue needs no change, if that is how the task has ended.
    #[serde(default)]
    pub answer: Option<BlobId>,
    /// What the bot said when the task last stopped, until it goes on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stop: Option<Box<Message>>,
}

/// What the task has cost, and what it may cost.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spending {
    pub spent: Spent,
    /// What `/set` asked for.
    pub budget: Budget,
    /// The limits that held for the latest job.
    pub limits: Option<Limits>,
    /// Whether people were told that a limit is near.
    pub warned: bool,
    /// The models of the latest job whose price is unknown.
    #[serde(default)]
    pub guessed_prices: Vec<GuessedPrice>,
    /// The limit that stopped the latest job, until a limit is raised or a job starts.
    #[serde(default)]
    pub exhausted: Option<Stop>,
}

/// What has happened so far, for the dashboard and for the repository's memory.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct History {
    /// How many jobs there have been, which also numbers them.
    pub jobs: u32,
    /// How many plans there have been, which also numbers them.
    pub plans: u32,
    /// The latest runs of the agent.
    #[serde(default)]
    pub attempts: Vec<Attempt>,
    /// The node on which the latest job began, and when.
    #[serde(default)]
    pub worker: Option<(String, Timestamp)>,
    /// The code of the latest [`super::Stop`].
    pub stopped_by: Option<String>,
    /// The starts of the nights in which the task got one more try.
    pub night_retries: Vec<Timestamp>,
    #[serde(rename = "setbacks")]
    pub failed_checks: Vec<FailedCheck>,
    pub remarks: Vec<Remark>,
}

/// The issue as it was last read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct IssueFacts {
    pub repo: String,
    pub title: String,
    pub url: String,
    pub open: bool,
    pub priority: Priority,
    pub text: TextDigest,
    /// Whether it is a pull request that the bot did not open. That never has a task.
    #[serde(default)]
    pub is_pull: bool,
    /// Whether it was deleted, in which case it is not open either.
    #[serde(default)]
    pub is_gone: bool,
}

/// Stands for an issue's title, body and branch. Gitea keeps no version of them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TextDigest(pub String);

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    Critical,
    High,
    #[default]
    Medium,
    Low,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trigger {
    Label,
    AutoLabel,
    NightLabel,
    Assignment,
}

/// Who put `samovar-auto` on, and the text that they vouched for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AutoRequest {
    pub by: String,
    pub at: Timestamp,
    /// `None` if there is no telling what they saw.
    pub text: Option<TextDigest>,
}

impl Task {
    pub fn new(id: TaskId, now: Timestamp) -> Self {
        Self {
            id,
            issue: IssueFacts::default(),
            admitted_as: String::new(),
            since: now,
            stage: Stage::Idle,
            triggers: BTreeSet::new(),
            auto: None,
            suspended: None,
            options: Options::default(),
            hosts: Hosts::default(),
            side_job: None,
            side_jobs: Vec::new(),
            source: None,
            split: None,
            pull: PullState::None,
            handled: Handled::default(),
            outputs: Outputs::default(),
            spending: Spending::default(),
            history: History::default(),
        }
    }

    pub fn job(&self) -> Option<&Job> {
        match &self.stage {
            Stage::Working { job } => Some(job),
            _ => None,
        }
    }

    /// The approved plan that is being carried out.
    pub fn contract(&self) -> Option<&Contract> {
        match &self.stage {
            Stage::Working { job: Job { work: Work::Implement(contract), .. } }
            | Stage::Publishing { contract, .. } => Some(contract),
            _ => None,
        }
    }

    /// The document of the latest plan. A record without `outputs.plan` has it in its stage.
    pub fn latest_plan(&self) -> Option<BlobId> {
        let approved = self.contract().or(self.pull.review().map(|review| &review.contract));
        (self.outputs.plan.clone())
            .or(approved.map(|contract| contract.document.clone()))
            .or_else(|| self.replanning()?.previous)
    }

    /// The number and report of the closed pull request whose work the next change takes up.
    pub fn pull_to_take_up(&self) -> Option<(u64, &BlobId)> {
        let PullState::Closed { pull, starts_over: false, .. } = &self.pull else { return None };
        Some((pull.number, self.outputs.report.as_ref()?))
    }

    pub fn waiting_plan(&self) -> Option<u32> {
        match &self.stage {
            Stage::AwaitingApproval { proposal, .. } => Some(proposal.number),
            _ => None,
        }
    }

    /// Whether the plan that waits has questions for people.
    pub fn awaits_answers(&self) -> bool {
        matches!(&self.stage, Stage::AwaitingApproval { proposal, .. } if proposal.draft.questions)
            && self.issue.open
            && !self.pull.is_open()
    }

    /// Whether the issue has been edited since it read `text`. That no longer matters once a pull
    /// request is open.
    pub fn is_outdated(&self, text: &TextDigest) -> bool {
        *text != self.issue.text && !self.pull.is_open()
    }

    /// How the checks fare on the base, unless this task skips them.
    pub fn base_check(&self) -> Option<&BaseCheck> {
        self.outputs.base.as_ref().filter(|_| !self.options.skips_checks())
    }

    /// Whether the task has stopped with work that `/verify` can check.
    pub fn is_verifiable(&self) -> bool {
        matches!(&self.stage, Stage::Stopped { next: Work::Implement(contract), .. } if contract.verifiable_work().is_some())
    }

    /// What a new plan would start from, if one can be made now.
    pub(super) fn replanning(&self) -> Option<PlanRequest> {
        let revising = |document: &BlobId| PlanRequest {
            previous: Some(document.clone()),
            ..PlanRequest::default()
        };
        match &self.stage {
            Stage::AwaitingApproval { proposal: Proposal { draft, .. }, .. } => {
                Some(PlanRequest { in_parts: draft.awaits_split, ..revising(&draft.document) })
            }
            Stage::Stopped { next: Work::Implement(contract), .. } => {
                Some(revising(&contract.document))
            }
            Stage::Stopped { next: work, .. } | Stage::Working { job: Job { work, .. } } => {
                match work {
                    Work::Plan(request) => Some(PlanRequest { widened: None, ..request.clone() }),
                    Work::Spec { then, .. } => Some(then.clone().unwrap_or_default()),
                    Work::Implement(_) | Work::Side { .. } => None,
                }
            }
            _ => None,
        }
    }

    /// Whether the task's job must wait for the issues that its issue depends on.
    pub fn waits_for_blockers(&self) -> bool {
        !self.pull.is_open()
            && self.side_job.is_none()
            && self.job().is_some_and(|job| !matches!(job.work, Work::Spec { .. }))
    }

    pub fn priority(&self) -> Priority {
        self.options.priority.unwrap_or(self.issue.priority)
    }

    /// Where people are looking: at the pull request while it is open, else at the issue.
    pub fn thread(&self) -> u64 {
        self.pull.open().map_or(self.id.issue, |pull| pull.number)
    }

    /// Whether the task must be polled, because it waits for something that does not change the
    /// issue's update time.
    pub fn needs_polling(&self) -> bool {
        self.handled.typo.is_some() || self.awaits_pull_or_blockers()
    }

    /// Whether CI, a conflict or a blocking issue could move the task.
    pub fn awaits_pull_or_blockers(&self) -> bool {
        match &self.stage {
            Stage::Working { job } => matches!(job.activity, Activity::Behind { .. }),
            Stage::InReview | Stage::Stopped { over_budget: false, .. } => self.pull.is_open(),
            _ => false,
        }
    }

    /// Whether the job runs only at night. A follow-up and `/verify` never wait, since somebody
    /// expects them.
    pub fn works_by_night(&self) -> bool {
        self.triggers.contains(&Trigger::NightLabel)
            && self.contract().is_some_and(|contract| !contract.verify_only)
            && !self.pull.is_open()
    }

    /// Whether the task has begun, and is neither done nor cancelled.
    pub fn is_open(&self) -> bool {
        !matches!(self.status(), None | Some(Status::Done | Status::Cancelled))
    }

    /// Whether it is done or cancelled. A suspended task may still come back, a stopped side job not.
    pub fn has_ended(&self) -> bool {
        let is_over = !self.is_open() || self.side_job.is_some() && self.job().is_none();
        is_over && self.suspended.is_none()
    }

    pub fn status(&self) -> Option<Status> {
        Some(match &self.stage {
            Stage::Idle => return None,
            Stage::Working { job } => match (&job.activity, &job.work) {
                (Activity::Queued | Activity::Postponed { .. } | Activity::Behind { .. }, _) => {
                    Status::Queued
                }
                (_, Work::Plan(_) | Work::Spec { .. }) => Status::Planning,
                (Activity::Running, _) => Status::Running,
                (Activity::Verifying, _) => Status::Verifying,
            },
            Stage::AwaitingApproval { .. } => Status::AwaitingApproval,
            Stage::Publishing { .. } => Status::Verifying,
            Stage::InParts => Status::Queued,
            Stage::InReview => Status::InReview,
            Stage::Done => Status::Done,
            Stage::Stopped { status, .. } => *status,
        })
    }
}
