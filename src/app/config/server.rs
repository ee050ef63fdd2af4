//! The server's settings.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use secrecy::SecretString;
use serde::Deserialize;
use url::Url;

use super::{
    Environment,
    dashboard::WrittenDashboard,
    defaults,
    environment::Findings,
    repo_secrets::{self, WrittenSecret},
    runs::WrittenSandbox,
    sections::*,
};
use crate::{
    adapters::{agent, embeddings, git::Signer, gitea, sandbox},
    engine::housekeeping::Retention,
    inputs::web,
    model::budget::Ceilings,
    services::{
        environment,
        forge::{Defaults, Repos},
        night, repo_settings,
    },
    support::{
        money::Usd,
        settings::{
            Problem,
            document::Document,
            values::{
                Address, Count, Database, Dollars, Listen, LogFormat, Span, Switch, Token, in_home,
                login,
            },
        },
    },
};

pub const DEFAULT_FILE: &str = "samovar.toml";
/// Model credentials that an agent takes from the bot's own environment.
const MODEL_SECRETS: [&str; 5] = [
    "ANTHROPIC_API_KEY",
    "ANTHROPIC_AUTH_TOKEN",
    "CLAUDE_CODE_OAUTH_TOKEN",
    "GEMINI_API_KEY",
    "OPENAI_API_KEY",
];

pub struct Config {
    pub repos: Repos,
    pub operators: Option<Vec<String>>,
    pub defaults: Defaults,
    pub listen: SocketAddr,
    pub public_url: Option<Url>,
    pub data_dir: PathBuf,
    pub database_url: Option<SecretString>,
    pub lease: Duration,
    pub shutdown_grace: Duration,
    pub json_log: bool,
    /// The most tasks that one repository may have open.
    pub most_open_tasks: u32,
    pub retention: Retention,
    pub workers: usize,
    pub poll_interval: Duration,
    pub admin_token: Option<SecretString>,
    pub gitea: gitea::Settings,
    pub webhook_secret: Option<SecretString>,
    pub dashboard: web::Settings,
    pub telegram: Option<TelegramSettings>,
    pub embeddings: Option<embeddings::Settings>,
    pub night: night::Settings,
    pub signer: Option<Signer>,
    /// The agents by name. `default_agent` is always among them.
    pub agents: BTreeMap<String, agent::Settings>,
    pub default_agent: String,
    pub model_secrets: BTreeMap<&'static str, String>,
    pub runs: environment::Settings,
    pub sandbox: sandbox::Settings,
    /// Whether missing tools are downloaded.
    pub install_tools: bool,
    pub ceilings: Ceilings,
    pub daily_cost: Usd,
    /// The settings file and the files that hold secrets.
    pub private_files: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Written {
    repos: Option<Repos>,
    operators: Option<Vec<String>>,
    defaults: Vec<toml::Table>,
    listen: Option<Listen>,
    public_url: Option<Address>,
    data_dir: Option<PathBuf>,
    database_url: Option<Database>,
    lease: Option<Span>,
    shutdown_grace: Option<Span>,
    log_format: Option<LogFormat>,
    max_open_tasks: Option<Count>,
    retention: WrittenRetention,
    workers: Option<Count>,
    poll_interval: Option<Span>,
    admin_token: Option<Token>,
    agent: Option<String>,
    gitea: WrittenGitea,
    dashboard: WrittenDashboard,
    telegram: WrittenTelegram,
    agents: BTreeMap<String, agent::Settings>,
    sandbox: WrittenSandbox,
    secrets: BTreeMap<String, WrittenSecret>,
    tools: WrittenTools,
    budget: WrittenBudget,
    memory: WrittenMemory,
    night: WrittenNight,
    signing: WrittenSigning,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenTools {
    install: Option<Switch>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenBudget {
    max_cost_usd: Option<Dollars>,
    max_wall_time: Option<Span>,
    max_attempts: Option<Count>,
    max_turns: Option<Count>,
    max_daily_cost_usd: Option<Dollars>,
}

impl Config {
    /// Reads `file`, or `samovar.toml` if there is one, and lays the environment over it.
    pub fn load(file: Option<&Path>, environment: &Environment) -> Result<Self, Problem> {
        let file = file.or(Some(Path::new(DEFAULT_FILE)).filter(|file| file.exists()));
        Self::load_with(file, environment, &[])
    }

    /// The same for a command that never calls Gitea, and so can do without its settings. It reads
    /// no file unasked, since a `samovar.toml` in the working folder may be a repository's.
    pub fn load_without_forge(
        file: Option<&Path>,
        environment: &Environment,
    ) -> Result<Self, Problem> {
        let unused =
            [("repos", "*/*"), ("gitea.url", "http://gitea.invalid"), ("gitea.token", "unused")];
        Self::load_with(file, environment, &unused)
    }

    /// The same, with `defaults` for the keys that are unset or empty.
    pub fn load_with(
        file: Option<&Path>,
        environment: &Environment,
        defaults: &[(&str, &str)],
    ) -> Result<Self, Problem> {
        let mut found =
            Findings { secret_files: file.iter().map(Into::into).collect(), ..Findings::default() };
        let name = match file {
            Some(file) => file.display().to_string(),
            None => format!("the environment (no {DEFAULT_FILE} was read)"),
        };
        let bytes = file.map_or(Ok(Vec::new()), std::fs::read).map_err(|error| Problem {
            origin: name.clone(),
            what: format!(
                "it cannot be read: {error}. Give `--config` the path of your settings file."
            ),
        })?;
        let mut document = Document::parse(&name, &bytes)?;
        environment.apply(&mut document, &mut found)?;
        for &(key, value) in defaults {
            if document.value(key).is_none_or(|value| value.as_str() == Some("")) {
                document.set(&Vec::from_iter(key.split('.').map(String::from)), value.into(), None);
            }
        }

        let mut model_secrets = BTreeMap::new();
        for name in MODEL_SECRETS {
            model_secrets
                .extend(environment.secret(name, &mut found)?.map(|secret| (name, secret)));
        }
        let mut config = Self::complete(&document, found, model_secrets)?;
        let is_secret = |name: &str| config.runs.secrets.iter().any(|secret| secret.name == name);
        let dropped = sandbox::dropped_variables(environment.all().filter(|it| !is_secret(it.0)));
        config.warnings.extend(dropped);
        config.sandbox.hidden =
            [&config.private_files[..], std::slice::from_ref(&config.data_dir)].concat();
        Ok(config)
    }

    /// Builds the agents. A key that the settings lack is looked for in `environment`.
    pub fn build_agents(
        &self,
        environment: &Environment,
    ) -> anyhow::Result<BTreeMap<String, agent::Agent>> {
        let variable = |name: &str| {
            self.model_secrets.get(name).cloned().or_else(|| environment.get(name).map(Into::into))
        };
        agent::Agent::all(&self.agents, variable)
    }

    /// Where the server is reached from its own machine.
    pub fn own_address(&self) -> SocketAddr {
        match self.listen.ip().is_unspecified() {
            true => ([127, 0, 0, 1], self.listen.port()).into(),
            false => self.listen,
        }
    }

    fn complete(
        document: &Document,
        mut found: Findings,
        model_secrets: BTreeMap<&'static str, String>,
    ) -> Result<Self, Problem> {
        let mut written: Written = document.read()?;
        let webhook_secret = written.gitea.webhook_secret.take().map(|it| it.0);
        let gitea = written.gitea.complete(document)?;
        let repos = (written.repos).ok_or_else(|| {
            document.missing("repos", "the repositories to serve, such as \"acme/*\"")
        })?;
        let signer = written.signing.complete(document)?;
        found.secret_files.extend(signer.iter().map(|signer| match signer {
            Signer::Ssh { key_file: path } | Signer::Gpg { home: path, .. } => path.clone(),
        }));

        let mut agents = written.agents;
        // If only one agent is set up, it is the default whatever its name.
        let only = agents.keys().next().filter(|_| agents.len() == 1).cloned();
        let default_agent = written.agent.or(only).unwrap_or_else(|| "default".into());
        if default_agent == "default" || agents.is_empty() {
            agents.entry("default".into()).or_default();
        }
        check_agent_names(document, &agents, &default_agent)?;
        let agent_names = Vec::from_iter(agents.keys().map(String::as_str));
        let defaults = defaults::complete(written.defaults, document, &agent_names)?;

        let WrittenBudget {
            max_cost_usd,
            max_wall_time,
            max_attempts,
            max_turns,
            max_daily_cost_usd,
        } = written.budget;
        let ceilings = repo_settings::budget(max_cost_usd, max_wall_time, max_attempts);
        let secrets = repo_secrets::complete(written.secrets, document, &mut found.warnings)?;
        let (sandbox, runs) = written.sandbox.complete(document, secrets)?;
        Ok(Self {
            repos,
            operators: (written.operators)
                .map(|names| names.iter().map(|name| login(name).into()).collect()),
            defaults,
            listen: written.listen.map_or(([127, 0, 0, 1], 8420).into(), |it| it.0),
            public_url: written.public_url.map(|it| it.0),
            data_dir: (written.data_dir.map(in_home))
                .or_else(|| Some(dirs::data_dir()?.join("samovar")))
                .ok_or_else(|| document.missing("data_dir", "a folder for the bot's state"))?,
            database_url: written.database_url.map(|it| it.0),
            lease: written
                .lease
                .map_or(Duration::from_secs(30), |it| it.0.max(Duration::from_secs(1))),
            shutdown_grace: written.shutdown_grace.map_or(Duration::from_secs(20), |it| it.0),
            json_log: written.log_format.is_some_and(|it| it.0),
            most_open_tasks: written.max_open_tasks.map_or(1000, |it| it.0),
            retention: written.retention.complete(),
            workers: written.workers.map_or(2, |it| it.0 as usize),
            poll_interval: written.poll_interval.map_or(Duration::from_secs(30), |it| it.0),
            admin_token: written.admin_token.map(|it| it.0),
            gitea,
            webhook_secret,
            dashboard: written.dashboard.complete(document)?,
            telegram: written.telegram.complete(document)?,
            embeddings: written.memory.complete(document)?,
            night: written.night.complete(),
            signer,
            agents,
            default_agent,
            model_secrets,
            runs,
            sandbox,
            install_tools: written.tools.install.is_none_or(|it| it.0),
            ceilings: Ceilings {
                cost: ceilings.cost.unwrap_or(Usd::from_cents(2500)),
                time: ceilings.time.unwrap_or(Duration::from_hours(4)),
                attempts: ceilings.attempts.unwrap_or(10),
                turns: max_turns.map_or(500, |it| it.0),
            },
            daily_cost: max_daily_cost_usd.map_or(Usd::from_cents(5000), |it| it.0),
            private_files: found.secret_files,
            warnings: found.warnings,
        })
    }
}

fn check_agent_names(
    document: &Document,
    agents: &BTreeMap<String, agent::Settings>,
    default_agent: &str,
) -> Result<(), Problem> {
    let known = Vec::from_iter(agents.keys().map(|name| format!("`{name}`"))).join(", ");
    let require = |key: &str, name: &str| {
        let what = format!("names no agent. Use one of {known}, or add a section [agents.{name}].");
        if agents.contains_key(name) { Ok(()) } else { Err(document.problem(key, &what)) }
    };
    let key_of = |name| format!("agents.{name}.fallback");
    require("agent", default_agent)?;
    for (name, agent) in agents {
        agent.fallback.iter().try_for_each(|fallback| require(&key_of(name), fallback))?;
    }
    for name in agents.keys() {
        agent::fallbacks_of(name, agents).map_err(|what| document.problem(&key_of(name), &what))?;
    }
    Ok(())
}
