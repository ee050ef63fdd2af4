//! Everything that a task asks of Gitea, Telegram and the memory. Each can be delivered twice
//! without harm.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Advice, BaseVerdict, BlobId, Cancellation, File, Kept, PartIssue, PartState, Permission,
    Proposal, Pull, Replaced, RunningCheck, SideJob, SideKind, Split, Status, Stop, TaskId,
    TimelineEvent, Trigger,
    budget::{Limits, Spent},
    command::Mistake,
    options::Flow,
    past_task::TaskEnd,
    report::CheckFailure,
};
use crate::support::money::GuessedPrice;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "effect", rename_all = "snake_case")]
pub enum Effect {
    React {
        comment: u64,
    },
    /// Puts 👀 on the comment that asks for a side job, or without one on the thread itself.
    Acknowledge {
        thread: u64,
        comment: Option<u64>,
    },
    StartSideJob {
        job: SideJob,
    },
    CancelSideJob {
        job: TaskId,
        by: String,
    },
    /// Tells a side job's holder that it is over. This waits its turn behind the job's answer.
    ReportSideJobEnd,
    PostReview {
        review: BlobId,
    },
    /// Shows on the pull request that a follow-up is under way, or removes that sign.
    ShowFollowUp {
        pull: u64,
        is_under_way: bool,
    },
    /// Sets the status label and edits the status comment.
    ShowStatus {
        card: StatusCard,
    },
    /// Edits only the status comment, for its time or its running check. It is dropped if Gitea
    /// does not take it, and when a newer status is stored before it is delivered.
    RefreshStatus {
        card: StatusCard,
    },
    /// Removes the status label and the status comment.
    ClearStatus,
    PostPlan {
        proposal: Proposal,
        approval: Approval,
    },
    /// Brings the comment of this plan up to date with the base's result, if the plan still waits.
    EditPlan {
        plan: u32,
    },
    /// A comment on the issue or its pull request.
    Say {
        thread: u64,
        message: Message,
        files: Vec<File>,
    },
    /// The same in a thread on a line, where Gitea can do that.
    SayOnLine {
        thread: u64,
        review: u64,
        comment: u64,
        message: Message,
    },
    OpenPull {
        report: BlobId,
    },
    UpdatePull {
        pull: u64,
        report: BlobId,
    },
    /// Attaches the patch files to the pull request, replacing any earlier ones.
    ShowPatches {
        pull: u64,
        report: BlobId,
        files: Vec<File>,
    },
    CloseIssue,
    /// Opens the issue of the part at this place, counted from 0.
    OpenPart {
        index: usize,
    },
    StartPart {
        issue: u64,
        trigger: Trigger,
    },
    /// Tells the issue that was split how this part of it stands.
    ReportPart {
        parent: u64,
        state: PartState,
    },
    RequestReview {
        pull: u64,
        reviewer: String,
    },
    ClosePull {
        pull: u64,
    },
    Remember {
        finish: TaskEnd,
    },
    /// Adds an event to the task's timeline.
    Record {
        what: TimelineEvent,
    },
    /// Tells the dashboard why its command did nothing. It is returned to the caller, not stored.
    Refuse {
        reply: Reply,
    },
    /// A Telegram message.
    Tell {
        news: News,
    },
}

/// A snapshot of a task's progress, as the status comment shows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StatusCard {
    pub status: Status,
    /// The attempt under way or next. `None` while planning.
    pub attempt: Option<u32>,
    pub postponed: Option<(Timestamp, String)>,
    pub blockers: Vec<String>,
    pub by_night: bool,
    pub follows_up: bool,
    pub writes_spec: bool,
    pub plan: u32,
    pub pull: Option<Pull>,
    pub spent: Spent,
    pub limits: Option<Limits>,
    #[serde(default)]
    pub guessed_prices: Vec<GuessedPrice>,
    #[serde(default)]
    pub verify_only: bool,
    #[serde(default)]
    pub checking: Option<RunningCheck>,
    /// The base branch and how the checks fare on it, while a plan waits.
    #[serde(default)]
    pub base: Option<(String, BaseVerdict)>,
    #[serde(default)]
    pub advice: Advice,
    /// Whether the task has ended with an answer, and no change.
    #[serde(default)]
    pub answered: bool,
    #[serde(default)]
    pub split: Option<Split>,
}

/// Whether a new plan waits for approval, and why if it does so despite `samovar-auto`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Approval {
    #[default]
    Needed,
    Skipped,
    AutoNotAllowed,
    AutoTextChanged,
    AutoLowScore,
    AutoProtected,
    AutoParts,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "message", rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "a step makes only a few, and stores them at once")]
pub enum Message {
    Reply {
        to: String,
        reply: Reply,
    },
    Stopped {
        stop: Stop,
        planning: bool,
        follows_up: bool,
        spent: Spent,
        #[serde(default)]
        kept: Kept,
        /// Why the agent's latest changes are lost, if so.
        #[serde(default)]
        unsaved: Option<String>,
        /// Whether `/verify` works now.
        #[serde(default)]
        verifiable: bool,
    },
    Cancelled {
        why: Cancellation,
        closed_pull: Option<Pull>,
        /// The closed pull request whose work `/retry` would continue.
        #[serde(default)]
        takes_up: Option<u64>,
        /// Whether the agent had begun, so that `/retry` goes on from there.
        #[serde(default)]
        begun: bool,
    },
    Opened {
        pull: Pull,
        verified: bool,
        #[serde(default)]
        known_failures: bool,
        #[serde(default)]
        replaces: Option<Replaced>,
        /// Whether feedback on the earlier pull request is still to be dealt with.
        #[serde(default)]
        follows_up: bool,
    },
    /// The change was delivered as a patch, or pushed straight to the base branch.
    Delivered {
        report: BlobId,
    },
    FollowedUp {
        answer: BlobId,
        report: Option<BlobId>,
    },
    /// `text` is Markdown that is safe to post. `ends_task` says that it stands in for a plan.
    Answer {
        text: BlobId,
        ends_task: bool,
    },
    /// The result of `/fix`. `report` is `None` if the agent changed nothing.
    Fixed {
        answer: BlobId,
        report: Option<BlobId>,
    },
    SideJobStopped {
        stop: Stop,
    },
    SideJobCancelled {
        why: Cancellation,
    },
    /// An obstacle on the base came to light after the plan was posted.
    ChecksCannotRun {
        branch: String,
        failure: CheckFailure,
        actionable: bool,
    },
    NeedsMoreFiles {
        issue: u64,
    },
    /// The issue was edited after its plan was approved, so `/retry` makes a new plan.
    PlansAgain,
    PartCancelled {
        issue: u64,
    },
    PartsEnded {
        parts: Vec<PartIssue>,
    },
    /// A chore had nothing to do. `words` are the agent's, unless its `answer` is a blob.
    NothingToDo {
        answer: Option<BlobId>,
        words: String,
    },
    CiStaysRed,
    MergedMeanwhile,
    WaitsForBudget,
    /// The agent's latest changes are lost, and no comment about a stop will say so.
    NotSaved {
        why: String,
    },
    Spec {
        text: BlobId,
        plans: bool,
    },
    Behind {
        blockers: Vec<String>,
    },
    /// The record of a command that was given in Telegram or on the dashboard.
    Relayed {
        #[serde(default)]
        from_dashboard: bool,
        by: String,
        command: String,
        words: String,
        plan: Option<u32>,
    },
    NearLimit {
        spent: Spent,
        limits: Limits,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "code", rename_all = "snake_case")]
pub enum Reply {
    Help,
    Status {
        card: Box<StatusCard>,
    },
    NoTask,
    NotAllowed {
        #[serde(rename = "standing")]
        permission: Permission,
        trigger: bool,
    },
    Mistake {
        mistake: Mistake,
    },
    /// The command makes no sense in the task's current status.
    NotNow {
        command: String,
        status: Status,
        #[serde(default)]
        advice: Advice,
    },
    /// The words look like a decision on the plan, but are none.
    Hint {
        #[serde(default)]
        advice: Advice,
    },
    /// The command is for an open pull request. `is_closed` says that it was given on a closed one.
    NeedsPull {
        command: String,
        is_closed: bool,
    },
    /// The answer to `/status` in a thread that has only these under way.
    SideJobs {
        #[serde(default)]
        kinds: Vec<SideKind>,
    },
    TooManySideJobs {
        limit: usize,
        /// Whether the limit is that of an hour, and not that of those that wait.
        hourly: bool,
    },
    /// `/cancel` has dropped so many side jobs that had not begun.
    Dropped {
        count: usize,
    },
    ApprovalTooEarly,
    TextChanged,
    AnswerFirst,
    AutoNotAllowed,
    AutoWaits,
    IssueClosed,
    OutdatedPlan,
    PullIsOpen,
    IsAPart,
    Set {
        running: bool,
    },
    /// `goes_on` says that the task had stopped, and is taken up again.
    Allowed {
        hosts: Vec<String>,
        goes_on: bool,
    },
    CannotVerify {
        cause: Unverifiable,
    },
}

/// Why `/verify` does nothing for a task that has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unverifiable {
    NothingKept,
    /// Nothing is kept, and `/retry` alone would not go on either.
    OverBudget,
    /// The work belongs to a wider plan that nobody has approved.
    NotApproved,
    /// The work is in a pull request that was closed.
    PullClosed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "news", rename_all = "snake_case")]
pub enum News {
    PlanWaits {
        plan: u32,
        headline: String,
        questions: bool,
        actionable: bool,
        comment: u64,
        #[serde(default)]
        checks_cannot_run: bool,
    },
    ChecksCannotRun {
        branch: String,
        hint: String,
    },
    /// Edits the Telegram message that announced the plan.
    PlanDecided {
        plan: u32,
        decision: Decision,
        by: Option<String>,
    },
    /// Answers a command from Telegram. `reply` is `None` if the command was carried out.
    Answer {
        asker: ReplyTarget,
        reply: Option<Reply>,
    },
    Delivered {
        flow: Flow,
        verified: bool,
        #[serde(default)]
        known_failures: bool,
    },
    Patch {
        file: File,
    },
    NeedsNoChange,
    Updated {
        pull: Pull,
        verified: bool,
        #[serde(default)]
        known_failures: bool,
    },
    CiStaysRed {
        pull: Pull,
    },
    Opened {
        pull: Pull,
        verified: bool,
        #[serde(default)]
        known_failures: bool,
        spent: Spent,
    },
    Stopped {
        stop: Stop,
        status: Status,
    },
    NearLimit {
        spent: Spent,
        limits: Limits,
    },
    Undelivered {
        detail: String,
    },
    DeadLetter {
        handle: String,
        reason: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    Approved,
    Revised,
    Rejected,
    Cancelled,
}

/// Where in Telegram an answer goes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReplyTarget {
    Button(String),
    Message(i32),
}
