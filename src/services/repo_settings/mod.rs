//! A repository's own settings.

mod commits;
mod environment;
pub mod layers;
mod schedule;
mod verify;

use std::collections::BTreeMap;

use serde::Deserialize;

pub use self::environment::{Service, ServiceKind};
pub use self::schedule::Chore;
pub use self::verify::{KnownFailures, Named, Verify};
use crate::{
    model::{budget::Budget, options::Flow},
    support::settings::{
        Problem,
        document::Document,
        values::{Count, Dollars, Span, login},
    },
};

/// Where a repository keeps its settings. The first file that exists counts.
pub const FILES: [&str; 2] = [".gitea/samovar.toml", ".forgejo/samovar.toml"];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RepoSettings {
    pub flow: Flow,
    pub base_branch: Option<String>,
    approvers: Option<Vec<String>>,
    pub allow_auto: bool,
    pub agent: Option<String>,
    pub verify: Verify,
    pub environment: environment::Environment,
    pub network: environment::Network,
    pub services: BTreeMap<String, Service>,
    #[serde(deserialize_with = "read_budget")]
    pub budget: Budget,
    pub review: Review,
    pub commits: commits::Commits,
    pub schedule: Vec<Chore>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Review {
    pub auto: bool,
    max_findings: Option<Count>,
}

impl Review {
    const MOST_FINDINGS: u32 = 25;

    pub fn max_findings(&self) -> usize {
        self.max_findings.as_ref().map_or(6, |count| count.0 as usize)
    }
}

impl RepoSettings {
    #[cfg(test)]
    pub fn parse(file: &str, bytes: &[u8], agents: &[&str]) -> Result<Self, Problem> {
        Self::read(&Document::parse(file, bytes)?, Some(agents))
    }

    /// Reads and validates settings. `agents` are the names that the server offers, if known.
    pub fn read(document: &Document, agents: Option<&[&str]>) -> Result<Self, Problem> {
        if document.table.contains_key("sandbox") {
            let what = "is for the bot's operator. A repository opens hosts with `network.allow`.";
            return Err(document.problem("sandbox", what));
        }
        let settings: Self = document.read()?;
        if settings.approvers.as_ref().is_some_and(Vec::is_empty) {
            return Err(document.problem(
                "approvers",
                "names nobody. List some logins, or remove it to allow everyone who can write.",
            ));
        }
        if let Some((agent, agents)) = settings.agent.as_deref().zip(agents)
            && !agents.contains(&agent)
        {
            return Err(document.problem(
                "agent",
                &format!("must be one of the server's agents: {}.", agents.join(", ")),
            ));
        }
        if settings.review.max_findings.as_ref().is_some_and(|it| it.0 > Review::MOST_FINDINGS) {
            let what = format!("must be at most {}.", Review::MOST_FINDINGS);
            return Err(document.problem("review.max_findings", &what));
        }
        settings.verify.validate().map_err(|what| document.problem_in_words(what))?;
        settings.environment.validate(document)?;
        settings.network.validate(document)?;
        environment::validate_services(&settings.services, document)?;
        schedule::validate(&settings.schedule, document)?;
        Ok(settings)
    }

    /// Whether `login` is among the `approvers`. `None` when the repository names none.
    pub fn is_approver(&self, login: &str) -> Option<bool> {
        Some(self.approvers()?.iter().any(|name| name.eq_ignore_ascii_case(login)))
    }

    pub fn approvers(&self) -> Option<Vec<&str>> {
        let written = self.approvers.as_ref()?.iter();
        Some(written.map(|name| login(name)).collect())
    }
}

fn read_budget<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Budget, D::Error> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Written {
        max_cost_usd: Option<Dollars>,
        max_wall_time: Option<Span>,
        max_attempts: Option<Count>,
    }
    let written = Written::deserialize(from)?;
    Ok(budget(written.max_cost_usd, written.max_wall_time, written.max_attempts))
}

/// The keys that a repository's `[budget]` and the server's have in common.
pub fn budget(cost: Option<Dollars>, time: Option<Span>, attempts: Option<Count>) -> Budget {
    Budget {
        cost: cost.map(|it| it.0),
        time: time.map(|it| it.0),
        attempts: attempts.map(|it| it.0),
    }
}
