//! A task and the pure state machine that moves it. Nothing here does I/O or reads a clock.
//!
//! These types are the stored format: see `docs/architecture.md` before changing one.

pub mod budget;
pub mod command;
mod effect;
pub mod episode;
mod event;
pub mod evidence;
mod happening;
pub mod options;
pub mod plan;
pub mod report;
pub mod review;
mod stage;
mod step;
mod stop;

use std::{collections::BTreeSet, fmt};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use self::{
    budget::{Budget, Limits, Spent},
    episode::{Remark, Setback},
    options::Options,
    review::Review,
};
pub use self::{
    effect::*,
    event::*,
    happening::{Attempt, Happening},
    stage::*,
    step::step,
    stop::*,
};
use crate::support::money::GuessedPrice;

/// An issue, by its repository's id, which a rename leaves alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TaskId {
    pub repo: u64,
    pub issue: u64,
}

impl fmt::Display for TaskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.repo, self.issue)
    }
}

/// Names something too large for a task's record, which the store keeps in a file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlobId(pub String);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Task {
    pub id: TaskId,
    pub issue: IssueFacts,
    /// The repository's name when it last matched the server's `repos`.
    pub admitted_as: String,
    /// When it was last asked for, which orders the queue.
    pub since: Timestamp,
    pub stage: Stage,
    /// What allowed people put on the issue. Taking the last one off cancels.
    pub triggers: BTreeSet<Trigger>,
    pub auto: Option<AutoRequest>,
    /// The newest timeline entries acted on, of the issue and of its pull request.
    pub heard: u64,
    pub heard_on_pull: u64,
    /// The latest Telegram update acted on.
    pub relayed: Option<u32>,
    /// The latest pull request, open or not.
    pub pull: Option<Pull>,
    /// Its [`report::Report`].
    pub report: Option<BlobId>,
    /// The latest `combined.patch` or `partial.patch`.
    pub patch: Option<BlobId>,
    /// The code of the latest [`Stop`].
    pub stopped_by: Option<String>,
    /// When the present minute of commands began, and how many it has had.
    pub commands: (Timestamp, u32),
    /// While it is open.
    pub review: Option<Review>,
    /// What was still asked of the pull request when it was closed without a merge.
    #[serde(default)]
    pub closed_review: Option<Review>,
    /// People have asked for a new plan in place of that pull request's work.
    #[serde(default)]
    pub starts_afresh: bool,
    /// The inline comments that follow-ups have answered.
    pub answered: BTreeSet<u64>,
    /// Where it stood when its repository went out of the bot's sight.
    pub shelved: Option<Box<(Stage, Option<Review>)>>,
    /// The description that `/spec` proposed.
    pub spec: Option<BlobId>,
    pub setbacks: Vec<Setback>,
    pub remarks: Vec<Remark>,
    /// The starts of the nights in which it got one more try.
    pub night_retries: Vec<Timestamp>,
    /// How many jobs, plans and refusals there have been.
    pub jobs: u32,
    pub plans: u32,
    pub refusals: u32,
    pub spent: Spent,
    /// What `/set` asked for.
    pub budget: Budget,
    pub options: Options,
    /// What held for the latest job.
    pub limits: Option<Limits>,
    pub warned: bool,
    /// The models of the latest job whose price is unknown.
    #[serde(default)]
    pub guessed_prices: Vec<GuessedPrice>,
    /// The document of the latest plan, and the latest patches.
    #[serde(default)]
    pub plan: Option<BlobId>,
    #[serde(default)]
    pub patches: Vec<File>,
    /// The latest runs of the agent.
    #[serde(default)]
    pub attempts: Vec<Attempt>,
    /// Where its latest job began, and when.
    #[serde(default)]
    pub worker: Option<(String, Timestamp)>,
    /// Why the latest command from the dashboard did nothing, if so.
    #[serde(default)]
    pub refusal: Option<Reply>,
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
            heard: 0,
            heard_on_pull: 0,
            pull: None,
            report: None,
            patch: None,
            stopped_by: None,
            commands: Default::default(),
            review: None,
            closed_review: None,
            starts_afresh: false,
            shelved: None,
            answered: BTreeSet::new(),
            spec: None,
            relayed: None,
            setbacks: Vec::new(),
            remarks: Vec::new(),
            night_retries: Vec::new(),
            options: Options::default(),
            jobs: 0,
            plans: 0,
            refusals: 0,
            spent: Spent::default(),
            budget: Budget::default(),
            limits: None,
            warned: false,
            guessed_prices: Vec::new(),
            plan: None,
            patches: Vec::new(),
            attempts: Vec::new(),
            worker: None,
            refusal: None,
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

    /// The document of the latest plan, also for a record that does not name it.
    pub fn latest_plan(&self) -> Option<BlobId> {
        let approved = self.contract().or(self.review.as_ref().map(|review| &review.contract));
        (self.plan.clone())
            .or(approved.map(|contract| contract.document.clone()))
            .or_else(|| self.replanning()?.previous)
    }

    /// The number and report of the closed pull request whose work the next change takes up.
    pub fn pull_to_take_up(&self) -> Option<(u64, &BlobId)> {
        let pull = self.pull.as_ref().filter(|_| self.review.is_none() && !self.starts_afresh)?;
        Some((pull.number, self.report.as_ref()?))
    }

    pub fn waiting_plan(&self) -> Option<u32> {
        match &self.stage {
            Stage::AwaitingApproval { proposal, .. } => Some(proposal.number),
            _ => None,
        }
    }

    /// What a new plan would start from, if one can be made now.
    fn replanning(&self) -> Option<PlanRequest> {
        let revising = |document: &BlobId| PlanRequest {
            previous: Some(document.clone()),
            ..PlanRequest::default()
        };
        match &self.stage {
            Stage::AwaitingApproval { proposal, .. } => Some(revising(&proposal.draft.document)),
            Stage::Stopped { next: Work::Implement(contract), .. } => {
                Some(revising(&contract.document))
            }
            Stage::Stopped { next: work, .. } | Stage::Working { job: Job { work, .. } } => {
                match work {
                    Work::Plan(request) => Some(PlanRequest { widened: None, ..request.clone() }),
                    Work::Spec { then, .. } => Some(then.clone().unwrap_or_default()),
                    Work::Implement(_) => None,
                }
            }
            _ => None,
        }
    }

    /// Whether its job must wait for the issues that its own depends on.
    pub fn waits_for_blockers(&self) -> bool {
        self.review.is_none()
            && self.job().is_some_and(|job| !matches!(job.work, Work::Spec { .. }))
    }

    pub fn priority(&self) -> Priority {
        self.options.priority.unwrap_or(self.issue.priority)
    }

    /// Where people are looking: at the pull request while it is open, else at the issue.
    pub fn thread(&self) -> u64 {
        self.pull
            .as_ref()
            .filter(|_| self.review.is_some())
            .map_or(self.id.issue, |pull| pull.number)
    }

    /// Whether it waits for something that moves no issue's time, and so must be asked about.
    pub fn is_watched(&self) -> bool {
        match &self.stage {
            Stage::Working { job } => matches!(job.activity, Activity::Behind { .. }),
            Stage::InReview | Stage::Stopped { over_budget: false, .. } => self.review.is_some(),
            _ => false,
        }
    }

    /// Whether its job is for the night. A follow-up is not: somebody is waiting for it.
    pub fn works_by_night(&self) -> bool {
        self.triggers.contains(&Trigger::NightLabel)
            && self.contract().is_some()
            && self.review.is_none()
    }

    /// Whether it has yet to be merged or called off.
    pub fn is_open(&self) -> bool {
        !matches!(self.status(), None | Some(Status::Done | Status::Cancelled))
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
            Stage::InReview => Status::InReview,
            Stage::Done => Status::Done,
            Stage::Stopped { status, .. } => *status,
        })
    }
}
