//! What `/set` can change for one task, besides its budget.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Priority;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Options {
    pub agent: Option<String>,
    pub model: Option<String>,
    pub max_turns: Option<u32>,
    pub flow: Option<Flow>,
    pub base_branch: Option<String>,
    pub priority: Option<Priority>,
    pub verify: Option<bool>,
}

/// How a change reaches people.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Flow {
    #[default]
    Pr,
    Patch,
    Direct,
}

impl Options {
    pub fn or(self, other: Self) -> Self {
        Self {
            // A model belongs to one agent, so choosing an agent drops the inherited model.
            model: self.model.or(other.model.filter(|_| self.agent.is_none())),
            agent: self.agent.or(other.agent),
            max_turns: self.max_turns.or(other.max_turns),
            flow: self.flow.or(other.flow),
            base_branch: self.base_branch.or(other.base_branch),
            priority: self.priority.or(other.priority),
            verify: self.verify.or(other.verify),
        }
    }

    pub fn skips_checks(&self) -> bool {
        self.verify == Some(false)
    }
}
