//! The server's agents, the sandbox that they run in, and which of them are worth calling now.

use std::{collections::BTreeMap, sync::Arc};

use super::Halt;
use crate::{
    adapters::{agent::Agent, sandbox::Sandbox},
    model::Stop,
    support::breaker::Breakers,
};

pub struct AgentRunner {
    agents: BTreeMap<String, Agent>,
    default: String,
    /// The error says why there is no sandbox. The bot then still answers people, and tells them.
    sandbox: Result<Arc<Sandbox>, String>,
    /// A circuit breaker for each agent's vendor, keyed by the agent's name.
    pub(super) breakers: Breakers<String>,
}

impl AgentRunner {
    pub fn new(
        agents: BTreeMap<String, Agent>,
        default: String,
        sandbox: Result<Sandbox, String>,
    ) -> Self {
        Self { agents, default, sandbox: sandbox.map(Arc::new), breakers: Breakers::default() }
    }

    pub fn has_sandbox(&self) -> bool {
        self.sandbox.is_ok()
    }

    pub fn count_without_key(&self) -> usize {
        self.agents.values().filter(|agent| agent.missing_key().is_some()).count()
    }

    pub(super) fn sandbox(&self) -> Result<Arc<Sandbox>, Halt> {
        self.sandbox.clone().map_err(|detail| Stop::NoSandbox { detail }.into())
    }

    /// Returns the named agent, or the default one, together with its name.
    pub(super) fn choose(
        &self,
        name: Option<&str>,
        model: Option<&str>,
    ) -> Result<(String, Agent), Halt> {
        let name = name.unwrap_or(&self.default);
        let gone = || Stop::AgentRefused {
            detail: format!(
                "The server has no agent {name} any more. `/set agent=` picks one of these: {}.",
                Vec::from_iter(self.agents.keys().cloned()).join(", ")
            ),
        };
        Ok((name.into(), self.agents.get(name).ok_or_else(gone)?.with_model(model)))
    }
}
