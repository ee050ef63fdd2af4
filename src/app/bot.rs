//! What the running parts of the server share.

use std::{
    collections::BTreeMap,
    ops::Deref,
    sync::{Arc, OnceLock, atomic::AtomicBool},
};

use anyhow::Context;
use futures::FutureExt;
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};
use url::Url;

use crate::{
    adapters::{
        agent::Agent,
        embeddings::Embeddings,
        git::{self, Identity, Mirror, Mirrors, Remote},
        gitea::{self, Gitea, Repository, User},
        sandbox::Sandbox,
        telegram::Telegram,
    },
    app::config::{Config, Environment, GiteaSettings},
    services::{
        forge::{Labels, OwnComments},
        repo_settings::RepoSettings,
        store::{self, FolderLock, Lease, Store},
    },
    support::{breaker::Breakers, settings::Problem, text::secrets::Secrets},
};

pub struct Bot {
    pub store: Store,
    pub gitea: Gitea,
    pub telegram: Option<Telegram>,
    /// What its work is done under.
    pub lease: Option<Lease>,
    node: Arc<Node>,
}

/// What is the same under every lease.
pub struct Node {
    /// Tells it from the other nodes, and outlasts a restart.
    pub name: String,
    pub config: Config,
    pub embeddings: Option<Embeddings>,
    pub labels: Labels,
    pub own_comments: OwnComments,
    pub mirrors: Mirrors,
    pub agents: BTreeMap<String, Agent>,
    /// Of each agent's vendor, by the agent's name.
    pub agent_breakers: Breakers<String>,
    /// Of each repository's git transfers.
    pub git_breakers: Breakers<u64>,
    /// Without one the bot still answers people, and tells them why no agent runs.
    pub sandbox: Result<Sandbox, String>,
    pub webhook_secret: SecretString,
    pub admin_token: SecretString,
    pub secrets: Secrets,
    /// Known once Gitea has answered, before anything but the web server runs.
    pub account: OnceLock<User>,
    /// Set once it has polled Gitea, or has found another node doing so.
    pub ready: AtomicBool,
    /// Read from a Telegram send until its record. A stop in between would repeat the message.
    pub sending: tokio::sync::RwLock<()>,
    _folder: FolderLock,
}

impl Deref for Bot {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.node
    }
}

impl Bot {
    pub async fn new(
        config: Config,
        environment: &Environment,
        folder: FolderLock,
        store: Store,
    ) -> anyhow::Result<Self> {
        let data_dir = &config.data_dir;
        let webhook_secret =
            or_generated(&config.gitea.webhook_secret, "webhook_secret", &config, &store).await?;
        let admin_token = or_generated(&config.admin_token, "admin_token", &config, &store).await?;

        let agents = agents(&config, environment)?;
        let secrets = secrets(&config, agents.values(), &[&webhook_secret, &admin_token]);
        let hidden = [&config.private_files[..], std::slice::from_ref(data_dir)].concat();
        let sandbox = Sandbox::new(config.sandbox_mode, &config.sandbox_read, &hidden).await;
        let gitea = Gitea::new(&config.gitea)?;
        let telegram = config.telegram.as_ref().map(Telegram::new).transpose()?;
        let node = Node {
            name: node_name(data_dir),
            embeddings: config.embeddings.as_ref().map(Embeddings::new).transpose()?,
            labels: Labels::default(),
            own_comments: OwnComments::default(),
            mirrors: Mirrors::new(data_dir.join("mirrors"), (&config.gitea).into()),
            agents,
            agent_breakers: Breakers::default(),
            git_breakers: Breakers::default(),
            sandbox: sandbox.map_err(|unavailable| unavailable.to_string()),
            webhook_secret,
            admin_token,
            secrets,
            account: OnceLock::new(),
            ready: AtomicBool::new(false),
            sending: tokio::sync::RwLock::default(),
            config,
            _folder: folder,
        };
        Ok(Self { store, gitea, telegram, lease: None, node: node.into() })
    }

    /// The same bot, but it stores, posts and pushes nothing once `lease` has passed to another.
    pub fn under(&self, lease: &Lease) -> Arc<Self> {
        Arc::new(Self {
            store: self.store.under(lease),
            gitea: self.gitea.under(lease),
            telegram: self.telegram.as_ref().map(|telegram| telegram.under(lease)),
            lease: Some(lease.clone()),
            node: self.node.clone(),
        })
    }

    /// The bot's account in Gitea.
    pub fn me(&self) -> &User {
        self.account.get().expect("the server learns its account before it starts work")
    }

    pub async fn mirror(&self, repository: &Repository) -> git::Result<Mirror> {
        self.mirrors.open(git_source(&self.gitea, repository)).await
    }

    pub fn takes_telegram_commands(&self) -> bool {
        self.config.telegram.as_ref().is_some_and(|telegram| !telegram.users.is_empty())
    }

    pub fn identity(&self) -> Identity {
        let User { login, email, .. } = self.me();
        let email =
            if email.is_empty() { format!("{login}@noreply.localhost") } else { email.clone() };
        Identity { name: login.clone(), email }
    }

    /// Or the mistake in them.
    pub async fn settings_of(
        &self,
        repository: &Repository,
    ) -> gitea::Result<Result<RepoSettings, Problem>> {
        let agents = Vec::from_iter(self.agents.keys().map(String::as_str));
        crate::services::forge::settings(&self.gitea, &agents, repository).await
    }
}

fn node_name(data_dir: &std::path::Path) -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or("node".into());
    let folder = Sha256::digest(data_dir.as_os_str().as_encoded_bytes());
    format!("{}-{}", host.trim(), hex::encode(&folder[..2]))
}

impl From<&GiteaSettings> for Remote {
    fn from(GiteaSettings { url, token, ca_file, timeout, .. }: &GiteaSettings) -> Self {
        Self {
            url: url.clone(),
            token: token.clone(),
            ca_file: ca_file.clone(),
            longest_stall: *timeout * 2,
        }
    }
}

/// The repository for git, with a way to ask `gitea` for its name before and after each transfer.
pub fn git_source(gitea: &Gitea, repository: &Repository) -> git::Source {
    let (gitea, id) = (gitea.clone(), repository.id);
    let present_name = move || {
        let gitea = gitea.clone();
        let as_git_error = |error: gitea::Error| match error.refusal() {
            Some(_) => git::Error::Rejected(error.to_string()),
            None => git::Error::Unreachable(error.to_string()),
        };
        async move { gitea.present_name(id).await.map_err(as_git_error) }.boxed()
    };
    git::Source {
        id,
        full_name: repository.full_name.clone(),
        html_url: repository.html_url.clone(),
        sha256: repository.object_format_name == "sha256",
        present_name: Arc::new(present_name),
    }
}

pub fn agents(
    config: &Config,
    environment: &Environment,
) -> anyhow::Result<BTreeMap<String, Agent>> {
    let variable = |name: &str| {
        config.model_secrets.get(name).cloned().or_else(|| environment.get(name).map(Into::into))
    };
    Agent::all(&config.agents, variable)
}

/// All that must never show. `generated` are those that the settings need not hold.
pub fn secrets<'a>(
    config: &Config,
    agents: impl Iterator<Item = &'a Agent>,
    generated: &[&SecretString],
) -> Secrets {
    let own = generated.iter().copied().chain([&config.gitea.token]);
    let own = own.chain(config.telegram.iter().map(|telegram| &telegram.token));
    let own = own.chain(config.embeddings.iter().flat_map(|embeddings| &embeddings.key));
    let own = own.chain(config.dashboard.application.iter().map(|it| &it.secret));
    Secrets::new(
        (own.map(|secret| secret.expose_secret().to_owned()))
            .chain(config.model_secrets.values().cloned())
            .chain(config.database_url.iter().flat_map(database_passwords))
            .chain(agents.flat_map(Agent::secrets)),
    )
}

/// Nodes that share a database share the secret too, and each keeps a copy for the command line.
async fn or_generated(
    given: &Option<SecretString>,
    name: &str,
    config: &Config,
    store: &Store,
) -> anyhow::Result<SecretString> {
    if let Some(secret) = given {
        return Ok(secret.clone());
    }
    let file = config.data_dir.join(name);
    let own = file.exists().then(|| std::fs::read_to_string(&file)).transpose();
    let own = own.with_context(|| format!("cannot read {}", file.display()))?;
    let fresh = [(); 2].map(|()| uuid::Uuid::new_v4().simple().to_string()).concat();
    let mut secret = own.as_deref().map_or(fresh, |own| own.trim().into());
    anyhow::ensure!(
        !secret.is_empty(),
        "{} is empty. Delete it to have a new one made",
        file.display()
    );
    if config.database_url.is_some() {
        secret = store.agree_on(name, &secret).await?;
    }
    if own.as_deref().map(str::trim) != Some(&secret) {
        store::write_whole(&file, secret.as_bytes())
            .with_context(|| format!("cannot write {}", file.display()))?;
    }
    Ok(secret.into())
}

/// As it is written, and as it is meant.
fn database_passwords(url: &SecretString) -> Vec<String> {
    let Ok(url) = Url::parse(url.expose_secret()) else { return Vec::new() };
    let written = url.password().unwrap_or_default();
    let as_query = format!("password={}", written.replace('+', "%2B").replace('&', "%26"));
    let pairs = url.query_pairs().chain(url::form_urlencoded::parse(as_query.as_bytes()));
    let meant = pairs.filter(|(key, _)| key == "password").map(|(_, value)| value.into());
    meant.chain([written.into()]).collect()
}
