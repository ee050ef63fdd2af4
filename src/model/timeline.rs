//! What a task's timeline records.

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Status, report::CheckName};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "event", rename_all = "snake_case")]
#[schemars(rename = "Happening")]
pub enum TimelineEvent {
    Status {
        status: Status,
    },
    JobStarted {
        job: u32,
        node: String,
    },
    /// `likely` are the files that rank best against the issue.
    MapBuilt {
        likely: Vec<String>,
    },
    RealitySignal {
        score: Option<u8>,
    },
    /// Similar past tasks were recalled. `issues` are their issues' numbers.
    MemoryRecalled {
        issues: Vec<u64>,
    },
    PlanPosted {
        plan: u32,
    },
    PlanApproved {
        plan: u32,
        by: String,
    },
    /// A command from the dashboard, the API or Telegram.
    Commanded {
        command: String,
        by: String,
    },
    AgentStep {
        tool: String,
        subject: String,
    },
    AgentRan(Attempt),
    CheckRan {
        check: CheckName,
        /// Whether the check ran on the code before the change, for comparison.
        on_base: bool,
        /// Whether it ran on the code before the change, with the change's tests added.
        with_new_tests: bool,
        passed: bool,
        seconds: f64,
    },
    ChecksPassed,
    /// A check failed. `class` is the kind of error.
    CheckFailed {
        class: String,
        hint: String,
    },
    /// The preflight guards ran. With no findings, the change has passed them.
    Preflight {
        findings: usize,
    },
    Patches {
        names: Vec<String>,
    },
    BackOff {
        #[schemars(with = "String")]
        until: Timestamp,
        reason: String,
    },
    /// The process died, or lost its lease, while it ran the job.
    JobLost,
    BudgetWarning,
    Stopped {
        code: String,
    },
    PullOpened {
        number: u64,
    },
    PullClosed {
        number: u64,
        merged: bool,
    },
    DeadLetter {
        code: String,
    },
}

/// One run of the agent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Attempt {
    pub job: u32,
    /// `plan`, `implement` or `spec`.
    pub phase: String,
    pub agent: String,
    /// The model that the settings name. Without one, the agent has picked its own.
    #[serde(default)]
    pub model: Option<String>,
    pub seconds: f64,
    /// Zero for an agent that does not tell.
    pub turns: u32,
    pub cost_usd: f64,
    /// Whether the run ended with an answer.
    pub finished: bool,
}
