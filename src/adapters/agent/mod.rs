//! Has a coding agent work in the sandbox, with the model key kept outside.
//!
//! One file per agent CLI knows its flags and output. `docs/agents.md` is the manual.

mod claude;
mod codex;
mod command;
mod credentials;
mod fallback;
mod gemini;
mod headless;
mod last_lines;
mod model_list;
mod opencode;
mod prices;
mod proxy;
mod run;
mod session;
mod settings;
mod spending;
#[cfg(test)]
mod tests;
mod trial;
mod vendor;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::{Context, anyhow, ensure};
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use crate::support::money::{GuessedPrice, Usd};
use credentials::Credentials;
pub use fallback::{PassedOver, fallbacks_of};
use proxy::Upstream;
pub use proxy::Wait;
use run::Reply;
pub use settings::{Kind, Settings};
pub use trial::Trial;

/// Where in their home the CLIs keep what they need to resume a conversation.
pub const CONVERSATION_FOLDERS: [&str; 4] =
    [claude::CONVERSATIONS, codex::CONVERSATIONS, gemini::CONVERSATIONS, opencode::CONVERSATIONS];

#[derive(Clone, Debug)]
pub struct Agent {
    name: String,
    settings: Settings,
    /// The model's API. If there is no key, the error names the variables that could hold one.
    upstream: Result<Arc<Upstream>, String>,
    /// The agents that take over from this one, in order.
    fallbacks: Vec<Agent>,
}

/// What the agent's tools may do to the checkout.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    ReadOnly,
    Writable,
}

#[derive(Clone)]
pub struct Request {
    pub access: Access,
    /// The complete prompt, for a new conversation.
    pub prompt: String,
    /// The conversation to carry on, and what to say in it. If it is lost, `prompt` is used.
    pub resume: Option<(Conversation, String)>,
    /// The JSON Schema of the answer, for an agent that can be held to one.
    pub schema: Option<serde_json::Value>,
    pub max_turns: u32,
    pub allowance: Usd,
    pub timeout: Duration,
    pub env: Vec<(String, String)>,
    /// Receives each pause that the run makes for a busy API.
    pub waits: mpsc::UnboundedSender<Wait>,
}

/// A conversation that the agent keeps in the home folder of its space.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Conversation {
    agent: String,
    id: String,
    /// The agent's own running total.
    cost: Usd,
}

#[derive(Debug)]
pub struct Outcome {
    /// The answer. Structured output comes as JSON text.
    pub result: Result<String, Failure>,
    /// The cost of this request alone, over all the agents that ran.
    pub cost: Usd,
    /// The number of turns, or zero for an agent that does not tell.
    pub turns: u32,
    /// The conversation to resume. `None` if the agent keeps none, or the model never answered.
    pub conversation: Option<Conversation>,
    /// The prices assumed for models that were called and have no known price.
    pub guessed_prices: Vec<GuessedPrice>,
    /// The name of the agent that `result` is from.
    pub agent: String,
    /// The model that this agent was told to use.
    pub model: Option<String>,
    /// The agents that were unavailable before that one. Empty if no fallback was needed.
    pub passed_over: Vec<PassedOver>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    Stopped,
    OutOfTime,
    OutOfBudget,
    OutOfTurns,
    /// The model's API is limiting, overloaded or out of reach.
    Busy {
        retry_after: Option<Duration>,
        detail: String,
    },
    /// Trying again is no use until the operator has acted.
    Refused {
        detail: String,
    },
    /// The answer never fitted the schema.
    BadAnswer {
        detail: String,
    },
    Crashed {
        detail: String,
    },
}

impl Failure {
    /// Whether the account's credit is used up, or it has reached a spending cap.
    fn is_out_of_credit(&self) -> bool {
        matches!(self, Self::Refused { detail } if detail.ends_with(proxy::ADD_CREDIT))
    }

    /// Whether the run was ended from outside, so that its conversation is sound and can go on.
    pub fn is_interruption(&self) -> bool {
        matches!(self, Self::Busy { .. } | Self::Stopped)
    }
}

impl Agent {
    /// Builds every agent. `environment` looks up the bot's variables. A missing key or program is
    /// no error here, but fails a run.
    pub fn all(
        settings: &BTreeMap<String, Settings>,
        environment: impl Fn(&str) -> Option<String>,
    ) -> anyhow::Result<BTreeMap<String, Self>> {
        let alone = |name: &str| {
            Self::alone(name, &settings[name], &environment)
                .with_context(|| format!("`agents.{name}` is wrong"))
        };
        let with_fallbacks = |name: &String| {
            let fallbacks = fallbacks_of(name, settings)
                .map_err(|what| anyhow!("`agents.{name}.fallback` {what}"))?;
            let fallbacks = fallbacks.into_iter().map(alone).collect::<Result<_, _>>()?;
            Ok((name.clone(), Self { fallbacks, ..alone(name)? }))
        };
        settings.keys().map(with_fallbacks).collect()
    }

    fn alone(
        name: &str,
        settings: &Settings,
        environment: impl Fn(&str) -> Option<String>,
    ) -> anyhow::Result<Self> {
        let mut settings = settings.clone();
        if settings.command.is_empty() {
            let program = settings.kind.usual_program().context(
                "an agent of the kind \"command\" needs a program: set `command = [\"/path/to/it\"]`",
            )?;
            settings.command = vec![program.into()];
        }
        ensure!(
            settings.kind != Kind::Gemini || settings.context_tokens.is_none(),
            "Gemini CLI cannot be told the size of the context: remove `context_tokens`"
        );
        let mut prices = settings.prices.clone();
        if settings.kind == Kind::Opencode {
            let model = opencode::Model::of(&settings)?;
            prices.extend(settings.prices.iter().map(|(name, &it)| (model.bare(name).into(), it)));
        }
        let upstream = match Credentials::take(&mut settings, environment)? {
            Ok(credentials) => Ok(Arc::new(Upstream::new(credentials, prices)?)),
            Err(variables) => Err(variables),
        };
        Ok(Self { name: name.into(), settings, upstream, fallbacks: Vec::new() })
    }

    /// The same agent, with `model` in the place of its own if one is given. Fallbacks keep theirs.
    pub fn with_model(&self, model: Option<&str>) -> Self {
        let mut agent = self.clone();
        if let Some(model) = model {
            agent.settings.model = Some(match opencode::Model::of(&self.settings) {
                Ok(own) if self.settings.kind == Kind::Opencode => own.sibling(model),
                _ => model.into(),
            });
        }
        agent
    }

    /// The model's name in the API. `None` where the CLI picks the model, as it does for an alias.
    fn api_model(&self) -> Option<&str> {
        let model = self.settings.model.as_deref()?;
        match self.settings.kind {
            Kind::Claude => claude::api_model(model),
            Kind::Gemini => gemini::api_model(model),
            Kind::Opencode => Some(opencode::Model::of(&self.settings).ok()?.name),
            Kind::Codex => Some(model),
            // A custom program may mean anything by `model`.
            Kind::Command => None,
        }
    }

    /// What the agent's model is taken to cost, if its price is neither built in nor set.
    pub fn guessed_price(&self) -> Option<GuessedPrice> {
        self.upstream.as_ref().ok()?.guessed_price(self.api_model()?)
    }

    /// What must never show in a log, a comment or a commit.
    pub fn secrets(&self) -> Vec<String> {
        let key = self.upstream.iter().filter_map(|upstream| upstream.credentials.secret());
        key.chain(credentials::secrets_among(&self.settings.env)).map(str::to_owned).collect()
    }

    pub fn reviews_itself(&self) -> bool {
        self.settings.self_review.unwrap_or(self.settings.kind != Kind::Command)
    }

    /// Whether a request can cost money, if only through a fallback, and so needs a cost limit.
    pub fn metered(&self) -> bool {
        self.is_billed() || self.fallbacks.iter().any(Self::is_billed)
    }

    /// Whether calls cost money. Those on a subscription have no price, and so no ceiling.
    pub fn is_billed(&self) -> bool {
        self.upstream.iter().all(|upstream| upstream.credentials.is_billed())
    }
}
