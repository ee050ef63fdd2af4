//! What a task knows of how the checks fare on its base, before it has changed anything.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    baseline::{Baseline, ToolUse},
    report::{Check, CheckFailure, CheckName},
};
use crate::support::text;

const MOST_FAILURES: usize = 5;
const MOST_LISTED: usize = 20;
/// One more than a comment shows, so that it can tell that there are more.
const MOST_TESTS: usize = 11;
const LONGEST_LINE: usize = 500;
const LONGEST_EXCERPT: usize = 2000;

/// One run of the set-up and the checks on the base.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BaseCheck {
    pub branch: String,
    pub commit: String,
    /// Names the commit, the checks and the environment.
    pub key: String,
    pub state: BaseState,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BaseState {
    Pending,
    Done(Box<Baseline>),
    /// The result could not be found out, as in an outage.
    Unknown {
        why: String,
    },
}

/// How the checks fare on the base, in a word.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum BaseVerdict {
    Pending,
    Pass,
    Fail,
    CannotRun,
    Unknown,
}

impl BaseCheck {
    pub fn baseline(&self) -> Option<&Baseline> {
        match &self.state {
            BaseState::Done(baseline) => Some(baseline),
            _ => None,
        }
    }

    pub fn failures(&self) -> &[CheckFailure] {
        self.baseline().map_or(&[], |baseline| &baseline.failures)
    }

    /// The failure that keeps any change from being verified until somebody mends it.
    pub fn obstacle(&self) -> Option<&CheckFailure> {
        self.failures().iter().find(|failure| is_lasting_obstacle(failure))
    }

    /// `None` if the base has nothing to check beyond its set-up.
    pub fn verdict(&self) -> Option<BaseVerdict> {
        let baseline = match &self.state {
            BaseState::Pending => return Some(BaseVerdict::Pending),
            BaseState::Unknown { .. } => return Some(BaseVerdict::Unknown),
            BaseState::Done(baseline) => baseline,
        };
        if self.obstacle().is_some() {
            Some(BaseVerdict::CannotRun)
        } else if !baseline.failures.iter().all(is_inconclusive) {
            Some(BaseVerdict::Fail)
        } else if !baseline.failures.is_empty() {
            Some(BaseVerdict::Unknown)
        } else {
            let is_checked = baseline.passed.iter().any(|check| check.name != CheckName::Setup);
            is_checked.then_some(BaseVerdict::Pass)
        }
    }

    /// Whether the plan has something to say of this result.
    pub(super) fn matters(&self) -> bool {
        self.baseline().is_some_and(|baseline| {
            !baseline.failures.is_empty() || baseline.tools.iter().any(|it| it.problem.is_some())
        })
    }

    /// Only what comments show of it, since the task's record is written with every event.
    pub(super) fn clipped(mut self) -> Self {
        match &mut self.state {
            BaseState::Pending => {}
            BaseState::Unknown { why } => clip(why),
            BaseState::Done(baseline) => {
                baseline.rewritten.clear();
                baseline.passed.truncate(MOST_LISTED);
                baseline.passed.iter_mut().for_each(|Check { command, .. }| clip(command));
                baseline.failures.sort_by_key(|it| (!is_lasting_obstacle(it), is_inconclusive(it)));
                baseline.failures.truncate(MOST_FAILURES);
                baseline.failures.iter_mut().for_each(clip_failure);
                baseline.tools.sort_by_key(|tool| tool.problem.is_none());
                baseline.tools.truncate(MOST_LISTED);
                baseline.tools.iter_mut().for_each(clip_tool);
            }
        }
        self
    }
}

/// Whether the machine was at fault for the moment, so that the failure says nothing of the code.
pub(super) fn is_inconclusive(failure: &CheckFailure) -> bool {
    failure.is_outage() || failure.class == "system.port_in_use"
}

fn is_lasting_obstacle(failure: &CheckFailure) -> bool {
    failure.is_obstacle() && !is_inconclusive(failure)
}

fn clip(line: &mut String) {
    *line = text::clip(line, LONGEST_LINE).into();
}

fn clip_failure(failure: &mut CheckFailure) {
    [&mut failure.check.command, &mut failure.hint, &mut failure.finding]
        .into_iter()
        .for_each(clip);
    failure.excerpt = text::clip_middle(&failure.excerpt, LONGEST_EXCERPT).into();
    failure.errors.clear();
    if let Some(tests) = &mut failure.tests {
        let names = tests.names.iter().take(MOST_TESTS);
        tests.names = BTreeSet::from_iter(names.map(|name| text::clip(name, 200).into()));
    }
}

fn clip_tool(tool: &mut ToolUse) {
    tool.problem.iter_mut().chain(tool.pin.as_mut().map(|pin| &mut pin.version)).for_each(clip);
}
