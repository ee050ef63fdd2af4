//! One `[agents.<name>]` table of the server's settings.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Deserializer, de::Error};

use super::prices::Price;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub kind: Kind,
    /// The program and its arguments. If empty, the kind's usual program is run.
    pub command: Vec<String>,
    pub model: Option<String>,
    /// The size of the model's context, where the CLI cannot know it.
    #[serde(deserialize_with = "context_tokens")]
    pub context_tokens: Option<u32>,
    pub env: BTreeMap<String, String>,
    /// Prices by model name, which replace the built-in ones.
    pub prices: BTreeMap<String, Price>,
    /// The agent that takes over while this one's vendor is down or out of quota.
    pub fallback: Option<String>,
    /// Whether it reviews its own changes. If unset, every kind does but `command`.
    pub self_review: Option<bool>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    #[default]
    Claude,
    Codex,
    Gemini,
    Opencode,
    Command,
}

impl Kind {
    pub(super) fn usual_program(self) -> Option<&'static str> {
        match self {
            Self::Claude => Some("claude"),
            Self::Codex => Some("codex"),
            Self::Gemini => Some("gemini"),
            Self::Opencode => Some("opencode"),
            Self::Command => None,
        }
    }
}

/// Refuses a number so small that it must have been meant as thousands.
fn context_tokens<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u32>, D::Error> {
    match u32::deserialize(deserializer)? {
        ..2048 => Err(D::Error::custom("a context has at least 2048 tokens; write 32k as 32768")),
        tokens => Ok(Some(tokens)),
    }
}

impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settings")
            .field("kind", &self.kind)
            .field("command", &self.command)
            .field("model", &self.model)
            .field("context_tokens", &self.context_tokens)
            .field("env", &self.env.keys())
            .field("prices", &self.prices)
            .field("fallback", &self.fallback)
            .field("self_review", &self.self_review)
            .finish()
    }
}
