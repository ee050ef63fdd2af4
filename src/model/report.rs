//! What the bot found out about a change, as the pull request tells it.

use std::{collections::BTreeSet, time::Duration};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{baseline::ToolUse, code_review::CodeReview, options::Flow};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub title: String,
    /// The title of the delivery before. If the pull request has another, a person gave it that.
    #[serde(default)]
    pub earlier_title: Option<String>,
    pub base: String,
    pub branch: String,
    pub commit: String,
    /// The newest commit of the base branch that the change contains.
    #[serde(default)]
    pub base_commit: Option<String>,
    /// The number of the plan that the change carries out. `notes` counts what people added to it.
    #[serde(default)]
    pub plan: u32,
    #[serde(default)]
    pub notes: usize,
    /// How many notes and plain comments the agent was given.
    #[serde(default)]
    pub remarks: Option<usize>,
    pub files: Vec<String>,
    pub summary: String,
    /// The agent's own account of its work.
    pub account: String,
    /// The agent's description of the whole change. It takes the place of `summary` and `account`.
    #[serde(default)]
    pub description: String,
    /// What the agent said of each revision that no description covers.
    #[serde(default)]
    pub revisions: Vec<String>,
    #[serde(default)]
    pub self_review: Option<SelfReview>,
    pub checks: Vec<CheckRun>,
    /// The checks that the change itself introduced.
    pub own_checks: Vec<CheckName>,
    /// A detected lint check that was left out, since it fails on the base too.
    #[serde(default)]
    pub broken_lint: Option<Check>,
    /// Further such lint checks, of other parts or languages.
    #[serde(default)]
    pub more_broken_lints: Vec<Check>,
    /// The checks that fail only in tests which fail on the base too.
    #[serde(default)]
    pub known_failures: Vec<KnownFailure>,
    /// The checks that failed and then passed on the same tree.
    #[serde(default)]
    pub flaky: Vec<KnownFailure>,
    #[serde(default)]
    pub tools: Vec<ToolUse>,
    /// The changed files that the checks of no part cover.
    #[serde(default)]
    pub outside_parts: Vec<String>,
    /// New files in the plan's folders that are not in the commit.
    #[serde(default)]
    pub left_out: Vec<String>,
    /// The lock files that were committed as the checks rewrote them.
    #[serde(default)]
    pub updated_locks: Vec<String>,
    /// Whether `/verify` took the work before the agent had finished it.
    #[serde(default)]
    pub unfinished: bool,
    /// Whether checks that the base already had, other than the set-up, have judged the change.
    pub verified: bool,
    pub proof: Option<Proof>,
    pub cautions: Vec<Caution>,
    /// The code of the stop that ended an attempt to improve the change, which is as it was before.
    #[serde(default)]
    pub not_improved: Option<String>,
    pub attempts: u32,
    pub follow_ups: u32,
    pub approver: String,
    pub automatic: bool,
    /// Whether `/set verify=off` turned the checks off.
    pub checks_off: bool,
    pub flow: Flow,
    /// Why the change became a pull request although the `direct` flow was asked for.
    pub not_direct: Option<NotDirect>,
    pub handovers: Handovers,
}

/// What came of the bot's review of its own change.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "result", rename_all = "snake_case")]
pub enum SelfReview {
    Done {
        /// Its findings are those that remain.
        review: CodeReview,
        /// How many findings of a first review went back to the agent.
        handed_back: usize,
    },
    NotRun {
        why: String,
        /// The review of an earlier version. Nobody has checked that its findings are mended.
        #[serde(default)]
        earlier: Option<CodeReview>,
    },
}

impl SelfReview {
    /// The last review that was made.
    pub fn latest(&self) -> Option<&CodeReview> {
        match self {
            Self::Done { review, .. } => Some(review),
            Self::NotRun { earlier, .. } => earlier.as_ref(),
        }
    }

    /// Why a person should read the change before it reaches the base, if they should.
    pub fn objection(&self) -> Option<NotDirect> {
        match self {
            Self::Done { review, .. } => review.serious().next().map(|_| NotDirect::Findings),
            Self::NotRun { .. } => Some(NotDirect::NotReviewed),
        }
    }
}

/// A failure that is not the change's fault.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KnownFailure {
    pub check: Check,
    /// Empty if the log names no test.
    pub tests: Vec<String>,
}

/// A fallback agent took over a request that another agent's vendor could not serve.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Handover {
    pub from: String,
    pub to: String,
    pub why: String,
}

/// The first handover between each two agents.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Handovers(Vec<Handover>);

impl Handovers {
    pub fn add(&mut self, new: Handover) {
        if !self.0.iter().any(|it| it.from == new.from && it.to == new.to) {
            self.0.push(new);
        }
    }

    pub fn and(mut self, later: &Self) -> Self {
        later.0.iter().for_each(|it| self.add(it.clone()));
        self
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NotDirect {
    Protected,
    NotVerified,
    Unfinished,
    Findings,
    NotReviewed,
}

/// A verify command.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub name: CheckName,
    pub command: String,
    /// The folder that the command runs in. Empty for the repository's root.
    #[serde(default)]
    pub folder: String,
}

/// The kinds of check, in the order that they run.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum CheckName {
    Setup,
    Build,
    Test,
    Lint,
}

/// A check that passed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CheckRun {
    pub check: Check,
    pub took: Duration,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CheckFailure {
    pub check: Check,
    /// How the command ended, such as "exited with status 1".
    pub ending: String,
    /// Whether the command was stopped for running too long or printing too much.
    pub cut_short: bool,
    pub class: String,
    /// Whether the failure is one that no change to the code is likely to mend.
    pub hard: bool,
    pub hint: String,
    /// The hint without its advice to the agent.
    #[serde(default)]
    pub finding: String,
    pub excerpt: String,
    /// One fingerprint for each distinct error.
    pub errors: BTreeSet<String>,
    /// Set if failing tests, each with a name, are all that is wrong.
    #[serde(default)]
    pub tests: Option<FailedTests>,
    /// The failing tests that the log names, whatever else is wrong.
    #[serde(default)]
    pub failing_tests: BTreeSet<String>,
    /// Whether the log shows anywhere that a port was taken.
    #[serde(default)]
    pub port_in_use: bool,
    /// The hosts that the proxy refused while the check ran.
    #[serde(default)]
    pub refused_hosts: Vec<String>,
    /// Whether it is a lint of the base that the settings name, and so cannot be left out.
    #[serde(default)]
    pub is_named_lint: bool,
}

/// A test run that went through to its end, and in which some tests failed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedTests {
    pub names: BTreeSet<String>,
    /// How many tests ran, the failing ones included and the skipped ones not.
    pub ran: u32,
    /// Whether `ran` counts packages, for a runner that does not count its tests.
    pub counts_packages: bool,
}

impl CheckFailure {
    pub const PORT_IN_USE: &str = "system.port_in_use";
    pub const SERVICE_DIED: &str = "service.died";
    pub const SERVICE_NOT_READY: &str = "service.not_ready";

    pub fn is_outage(&self) -> bool {
        self.class == "system.network" && !self.cut_short && self.refused_hosts.is_empty()
    }

    pub fn is_lint(&self) -> bool {
        self.check.name == CheckName::Lint
    }

    /// Whether the checks cannot run at all, as opposed to finding fault with the code.
    pub fn is_obstacle(&self) -> bool {
        self.hard && (!self.is_lint() || self.is_named_lint) || self.check.name == CheckName::Setup
    }
}

/// How the change's tests fare on the code before it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "result", rename_all = "snake_case")]
pub enum Proof {
    FailsBefore { hint: String },
    PassesEitherWay,
    NotRun { why: String },
}

/// Something that makes passing checks mean less.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Caution {
    pub kind: CautionKind,
    pub path: String,
    pub test: Option<String>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CautionKind {
    DeletedTest,
    SkippedTest,
    EditedCi,
    EditedVerifyScript,
    RewrittenByChecks,
}
