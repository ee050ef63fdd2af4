//! Everything that can happen to a task.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    BaseCheck, BlobId, Cancellation, Delivery, Draft, File, HostVisit, IssueFacts, Kept, PartState,
    Place, Pull, ReplyTarget, SideJob, Source, Stop, Task, TaskId, TimelineEvent, Trigger,
    budget::{Limits, Spent},
    command::{Command, Mistake},
    past_task::{FailedCheck, Remark},
    report::Check,
    review::HeadStatus,
};
use crate::support::money::GuessedPrice;

#[derive(Clone, Debug)]
pub enum Event {
    /// The issue was read. `admitted` says that its repository's present name is one of `repos`.
    IssueRead {
        issue: IssueFacts,
        admitted: bool,
    },
    /// A timeline entry of the issue or its pull request was read. A repeat changes nothing.
    EntryRead {
        thread: u64,
        entry: u64,
        at: Timestamp,
        acts: Vec<ThreadAction>,
    },
    /// A post that the timeline does not list was read: a reply on a line, or the thread's
    /// opening. A repeat changes nothing.
    PostRead {
        thread: u64,
        id: u64,
        at: Timestamp,
        acts: Vec<ThreadAction>,
    },
    /// The comment with a typo is watched no longer. `is_mended` says that it now holds a command.
    TypoSettled {
        comment: u64,
        is_mended: bool,
    },
    /// It is this side job's turn. The event is for its own record.
    SideJobStarted {
        job: SideJob,
        holder: Box<Task>,
    },
    /// This side job has been answered. The event is for its holder.
    SideJobOver(TaskId),
    /// The bot has opened this issue.
    Opened(Source),
    /// The part at this place, counted from 0, has its issue.
    PartOpened {
        index: usize,
        issue: u64,
    },
    /// Gitea will not open the next part, or will not label the part `issue`.
    PartRefused {
        issue: Option<u64>,
        stop: Stop,
    },
    PartMoved {
        issue: u64,
        state: PartState,
    },
    /// The task ended so long ago that its patches and its kept work may go.
    Expired,
    Relayed(RelayedCommand),
    /// A trigger is gone from the issue, whether or not the timeline says so.
    Withdrawn(Trigger),
    /// `samovar-auto` is gone, and the task waits a moment for another label.
    AutoRevoked,
    Cancelled(Cancellation),
    /// The repository is deleted, or the bot has lost its access. There is no telling which.
    AccessLost,
    /// The issues that the task's issue depends on are all closed.
    Unblocked,
    /// A failed task may have one more try in the night that began at this time.
    NightRetry(Timestamp),
    /// A confined run has reached a host, or was refused it.
    HostVisited {
        host: String,
        visit: HostVisit,
    },
    /// A run of the checks on the base has begun or ended. Only the latest that began counts.
    BaseChecked(BaseCheck),

    /// An update from the worker that holds job number `job`.
    Job {
        job: u32,
        news: JobUpdate,
    },
    /// More money or time was spent. It counts even when the job has been cancelled.
    Spent(Spent),
    /// An event for the timeline. It is recorded even when the job has been cancelled.
    Recorded(TimelineEvent),
    /// A node has begun to run job number `job`.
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
        stop: Stop,
    },
    PullRead(HeadStatus),
    PullClosed {
        number: u64,
        merged: bool,
    },
    /// Gitea does not let the bot read or write the issue, so only Telegram can tell anyone.
    Undelivered {
        detail: String,
    },
    /// An effect was dead-lettered. `tell` is false if it was Telegram that refused it.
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
pub enum CommandSource {
    /// `update` is Telegram's id for it. The same update twice in a row counts once.
    Telegram { update: u32, asker: ReplyTarget },
    /// The dashboard or the API. `words` are the command's argument as it was given.
    Dashboard { words: String },
}

/// A command from outside Gitea.
#[derive(Clone, Debug)]
pub struct RelayedCommand {
    pub via: CommandSource,
    pub at: Timestamp,
    pub by: Person,
    /// The number of the plan that the command is meant for, if any.
    pub plan: Option<u32>,
    pub command: Result<Command, Mistake>,
}

/// What a timeline entry means.
#[derive(Clone, Debug)]
pub enum ThreadAction {
    Triggered {
        by: Person,
        trigger: Trigger,
        /// Whether it is unsure what text `by` saw. The trigger then starts a task, but
        /// `samovar-auto` approves nothing.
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
    /// The same, anywhere but in an ordinary comment.
    CommandedAt {
        place: Place,
        by: Person,
        command: Result<Command, Mistake>,
    },
    /// A plain comment, while the plan has questions.
    Said {
        by: Person,
        text: String,
    },
    /// The entry is the bot's own comment that shows this plan.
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
    /// The check that is running, or `None` once it is over.
    Checking {
        check: Option<Check>,
        on_base: bool,
    },
    /// The checks have passed or failed. `account` is the agent's summary of the checked work.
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
        /// Whether the files have changed since the last checkpoint.
        advanced: bool,
    },
    /// What the agent has said in a side job, for the job to go on from if it has to start again.
    Drafted(BlobId),
    /// The agent's latest changes are in no checkpoint, for this reason.
    NotSaved(String),
    Ended(Outcome),
}

#[derive(Clone, Debug)]
pub enum Outcome {
    /// A plan, or a wider one that the work turned out to need.
    Planned(Draft),
    Delivered(Delivery),
    /// A follow-up on the open pull request is done. `answer` is `None` if nobody needs one.
    FollowedUp {
        answer: Option<Answered>,
        delivery: Option<Delivery>,
    },
    Specified(BlobId),
    /// Markdown that is safe to post: the answer to a question, or why an issue needs no change.
    Replied(BlobId),
    /// A [`super::code_review::CodeReview`].
    Reviewed(BlobId),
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
    /// The job goes back to the queue unchanged, as when the bot shuts down.
    Interrupted,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Answered {
    /// A [`super::review::FollowUp`].
    pub text: BlobId,
    /// The ids of the inline comments that the answer covers.
    pub comments: Vec<u64>,
    /// The [`super::report::Report`] in new words, if the follow-up has changed nothing else.
    #[serde(default)]
    pub reworded: Option<BlobId>,
}
