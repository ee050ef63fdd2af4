//! Everything that a task asks of Gitea, Telegram and the memory. Each can be delivered twice
//! without harm.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    BlobId, Cancellation, File, Kept, Permission, Proposal, Pull, Replaced, Status, Stop,
    TimelineEvent,
    budget::{Limits, Spent},
    command::Mistake,
    options::Flow,
    past_task::Finish,
};
use crate::support::money::GuessedPrice;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "effect", rename_all = "snake_case")]
pub enum Effect {
    React {
        comment: u64,
    },
    /// Sets the status label and edits the status comment.
    ShowStatus {
        card: Card,
    },
    /// Takes both away again.
    ClearStatus,
    PostPlan {
        proposal: Proposal,
        approval: Approval,
    },
    /// A comment on the issue or its pull request.
    Say {
        thread: u64,
        message: Message,
        files: Vec<File>,
    },
    OpenPull {
        report: BlobId,
    },
    UpdatePull {
        pull: u64,
        report: BlobId,
    },
    /// Puts these in the place of any earlier ones.
    ShowPatches {
        pull: u64,
        report: BlobId,
        files: Vec<File>,
    },
    CloseIssue,
    RequestReview {
        pull: u64,
        reviewer: String,
    },
    ClosePull {
        pull: u64,
    },
    Remember {
        finish: Finish,
    },
    /// An entry of the timeline.
    Record {
        what: TimelineEvent,
    },
    /// The answer to a command from the dashboard that did nothing. It is returned, and not stored.
    Refuse {
        reply: Reply,
    },
    /// A Telegram message.
    Tell {
        news: News,
    },
}

/// Where a task stands, at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Card {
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
}

/// Whether a new plan waits, and why if `samovar-auto` is on.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Approval {
    Needed,
    Skipped,
    AutoNotAllowed,
    AutoTextChanged,
    AutoLowScore,
    AutoProtected,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "message", rename_all = "snake_case")]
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
    },
    Cancelled {
        why: Cancellation,
        closed_pull: Option<Pull>,
        /// The pull request whose work `/retry` takes up.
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
        replaces: Option<Replaced>,
        /// Whether feedback on the earlier pull request is still to be dealt with.
        #[serde(default)]
        follows_up: bool,
    },
    /// As a patch, or straight to the base.
    Delivered {
        report: BlobId,
    },
    FollowedUp {
        answer: BlobId,
        report: Option<BlobId>,
    },
    NeedsMoreFiles {
        issue: u64,
    },
    CiStaysRed,
    MergedMeanwhile,
    WaitsForBudget,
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
        card: Box<Card>,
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
    /// The command makes no sense in this status.
    NotNow {
        command: String,
        status: Status,
    },
    ApprovalTooEarly,
    TextChanged,
    AnswerFirst,
    AutoNotAllowed,
    AutoWaits,
    IssueClosed,
    OutdatedPlan,
    PullIsOpen,
    Set {
        running: bool,
    },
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
    },
    /// Edits the plan's message.
    PlanDecided {
        plan: u32,
        decision: Decision,
        by: Option<String>,
    },
    /// `reply` is `None` where the command was carried out.
    Answer {
        asker: Asker,
        reply: Option<Reply>,
    },
    Delivered {
        flow: Flow,
        verified: bool,
    },
    Patch {
        file: File,
    },
    Updated {
        pull: Pull,
        verified: bool,
    },
    CiStaysRed {
        pull: Pull,
    },
    Opened {
        pull: Pull,
        verified: bool,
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
pub enum Asker {
    Button(String),
    Message(i32),
}
