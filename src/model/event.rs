//! Everything that can happen to a task.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Asker, BlobId, Cancellation, Delivery, Draft, File, IssueFacts, Kept, Pull, Stop,
    TimelineEvent, Trigger,
    budget::{Limits, Spent},
    command::{Command, Mistake},
    past_task::{FailedCheck, Remark},
    review::Condition,
};
use crate::support::money::GuessedPrice;

#[derive(Clone, Debug)]
pub enum Event {
    /// The issue was read. `admitted` says that its repository's present name is one of `repos`.
    IssueRead {
        issue: IssueFacts,
        admitted: bool,
    },
    /// One timeline entry of the issue or its pull request. Hearing it twice changes nothing.
    EntryRead {
        thread: u64,
        entry: u64,
        at: Timestamp,
        acts: Vec<Act>,
    },
    Relayed(Relay),
    /// A trigger is gone from the issue, whether or not the timeline says so.
    Withdrawn(Trigger),
    /// `samovar-auto` is gone, and the task waits a moment for another label.
    AutoRevoked,
    Cancelled(Cancellation),
    /// The repository is deleted, or the bot has lost its access. There is no telling which.
    AccessLost,
    /// The issues that it depends on are closed.
    Unblocked,
    /// In the night that began then, a failed task may have one more try.
    NightRetry(Timestamp),

    /// From the worker that holds job number `job`.
    Job {
        job: u32,
        news: JobUpdate,
    },
    /// More was spent. It counts even when the job has been called off.
    Spent(Spent),
    /// For the timeline. It too counts when the job has been called off.
    Recorded(TimelineEvent),
    /// A node has begun that job.
    Begun {
        job: u32,
        node: String,
        at: Timestamp,
    },

    PlanPosted {
        plan: u32,
        comment: u64,
    },
    PullOpened(Pull),
    PullRefused {
        detail: String,
    },
    PullRead(Condition),
    PullClosed {
        number: u64,
        merged: bool,
    },
    /// Gitea does not let the bot read or write the issue, so only Telegram can tell anyone.
    Undelivered {
        detail: String,
    },
    /// An effect was given up. `tell` is false where it was Telegram that refused it.
    DeadLetter {
        handle: String,
        code: String,
        reason: String,
        tell: bool,
    },
}

/// Stands for whoever has the admin token. No login has a space.
pub const OPERATOR: &str = "the operator";

#[derive(Clone, Debug)]
pub enum Via {
    /// Hearing an update twice running changes nothing.
    Telegram { update: u32, asker: Asker },
    /// Or the API. `words` are the command's argument as it was given.
    Dashboard { words: String },
}

/// A command from outside Gitea.
#[derive(Clone, Debug)]
pub struct Relay {
    pub via: Via,
    pub at: Timestamp,
    pub by: Person,
    /// The plan that it is meant for, if any.
    pub plan: Option<u32>,
    pub command: Result<Command, Mistake>,
}

/// What a timeline entry means.
#[derive(Clone, Debug)]
pub enum Act {
    Triggered {
        by: Person,
        trigger: Trigger,
        /// It starts a task, but vouches for no text.
        in_doubt: bool,
    },
    Closed,
    PullReopened,
    AskedForChanges {
        by: Person,
        review: u64,
    },
    Commanded {
        by: Person,
        command: Result<Command, Mistake>,
    },
    /// The bot's own comment with this plan.
    PlanPosted {
        plan: u32,
    },
}

#[derive(Clone, Debug)]
pub struct Person {
    pub login: String,
    pub permission: Permission,
}

/// Whether someone may trigger and command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Permission {
    Allowed,
    NoWriter,
    NoApprover,
    /// Gitea does not tell the bot.
    Unknown,
}

#[derive(Clone, Debug)]
pub enum JobUpdate {
    Claimed,
    Started {
        limits: Limits,
        /// Set if the agent's own model has no known price.
        guessed_price: Option<GuessedPrice>,
    },
    /// The agent has called models that have no known price.
    PricesGuessed(Vec<GuessedPrice>),
    Running,
    Verifying,
    /// The checks have passed or failed. `account` is the agent's, of that work.
    Checked {
        failure: Option<FailedCheck>,
        account: String,
    },
    /// What reviewers ask of this job.
    Asked(Vec<Remark>),
    /// The work so far, from which the job goes on if it has to start again.
    Progress {
        failed_attempts: u32,
        checkpoint: BlobId,
        kept: Kept,
        /// Whether the files have changed since the last one.
        advanced: bool,
    },
    /// The agent's latest changes are in no checkpoint, for this reason.
    NotSaved(String),
    Ended(Outcome),
}

#[derive(Clone, Debug)]
pub enum Outcome {
    /// A plan, or a wider one that the work turned out to need.
    Planned(Draft),
    Delivered(Delivery),
    /// `answer` is `None` where nobody needs one.
    FollowedUp {
        answer: Option<Answered>,
        delivery: Option<Delivery>,
    },
    Specified(BlobId),
    Behind {
        blockers: Vec<String>,
    },
    Stopped {
        stop: Stop,
        patch: Option<File>,
    },
    /// A service is busy or down. The worker is freed and no attempt is used.
    Postponed {
        until: Timestamp,
        reason: String,
    },
    /// It goes back to the queue as it is, as when the bot shuts down.
    Interrupted,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Answered {
    /// A [`super::review::FollowUp`].
    pub text: BlobId,
    /// The inline comments that it covers.
    pub comments: Vec<u64>,
}
