//! What a repository's checks do on the untouched base, and the tools that they run with.

use serde::{Deserialize, Serialize};

use super::report::{Check, CheckFailure};

/// The result of the set-up and the checks on a commit that holds none of the task's work.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Baseline {
    pub passed: Vec<Check>,
    /// A check that is in neither list did not run, since one that it builds on failed.
    pub failures: Vec<CheckFailure>,
    pub tools: Vec<ToolUse>,
    /// The tracked files that the set-up or the checks rewrote.
    pub rewritten: Vec<String>,
}

impl Baseline {
    /// The failure that keeps any change from being verified, such as a missing tool.
    pub fn obstacle(&self) -> Option<&CheckFailure> {
        self.failures.iter().find(|failure| failure.is_obstacle())
    }

    pub fn failure_of(&self, check: &Check) -> Option<&CheckFailure> {
        self.failures.iter().find(|failure| failure.check == *check)
    }
}

/// A tool that the checks need, and the version that they get.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ToolUse {
    /// The name of its package on conda-forge, such as `nodejs`.
    pub name: String,
    /// `None` if the tool is missing.
    pub version: Option<String>,
    pub pin: Option<Pin>,
    /// Why the tool is missing or is not the pinned version, if so.
    pub problem: Option<String>,
}

/// The version that a repository asks for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pin {
    /// As the repository writes it, such as `>=3.12`.
    pub version: String,
    /// The file or setting that holds it, such as `.nvmrc`.
    pub source: String,
}
