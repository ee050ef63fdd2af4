//! What the agent and the checks run with: tools, variables, secrets, services and caches.
//!
//! A job resolves one [`RunEnvironment`]. Each piece of work then has a [`Session`] in it.

mod caches;
mod limits;
mod network;
mod ports;
mod scrub;
pub mod secrets;
mod servers;
mod session;
mod snapshot;
mod temp;
pub mod tools;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use sha2::{Digest, Sha256};

use self::{
    caches::Caches,
    limits::Watchdog,
    ports::Ports,
    secrets::RepoSecret,
    temp::ShortTemps,
    tools::{Need, Tools, Toolset},
};
pub use self::{
    limits::Limits,
    ports::Company,
    servers::NotReady,
    session::{Role, Session},
    snapshot::Snapshot,
};
use crate::{
    adapters::{egress::Dialer, sandbox::Sandbox},
    model::TaskId,
    services::{
        repo_settings::{RepoSettings, Service},
        store::Store,
    },
    support::hosts::HostPattern,
};

/// What the operator has set for all repositories' runs.
#[derive(Clone, Default)]
pub struct Settings {
    pub secrets: Vec<RepoSecret>,
    pub allowed_hosts: Vec<HostPattern>,
    pub limits: Limits,
}

/// What the environments of all repositories on this node share.
#[derive(Clone)]
pub struct Environments {
    tools: Tools,
    secrets: Arc<[RepoSecret]>,
    caches: Caches,
    ports: Arc<Ports>,
    temps: ShortTemps,
    allowed_hosts: Arc<[HostPattern]>,
    dialer: Arc<Dialer>,
    watchdog: Arc<Watchdog>,
}

/// What a repository asks for. Making one downloads and starts nothing.
#[derive(Clone)]
pub struct Requirements {
    node: Environments,
    sandbox: Arc<Sandbox>,
    repo: u64,
    pub needs: Vec<Need>,
    variables: BTreeMap<String, String>,
    secrets: Vec<RepoSecret>,
    services: BTreeMap<String, Service>,
    allowed_hosts: Vec<HostPattern>,
    /// Where the hosts that runs reach are recorded, and those that they may reach are found.
    task: Option<(Store, TaskId)>,
    /// The time limit for each command.
    pub timeout: Duration,
    /// Whether the code is a stranger's.
    is_fork: bool,
}

/// A repository's requirements, with the tools that were found for them.
pub struct RunEnvironment {
    pub requirements: Requirements,
    pub toolset: Toolset,
}

impl Environments {
    /// `caches` is the folder for all repositories' caches.
    pub fn new(
        tools: Tools,
        Settings { secrets, allowed_hosts, limits }: Settings,
        caches: PathBuf,
    ) -> Self {
        let (temps, ports) = (ShortTemps::of(&caches), Arc::default());
        Self {
            tools,
            secrets: secrets.into(),
            caches: Caches::new(caches),
            ports,
            temps,
            allowed_hosts: allowed_hosts.into(),
            dialer: Dialer::from_environment().into(),
            watchdog: Watchdog::new(limits).into(),
        }
    }

    /// Removes what a killed bot has left outside its data folder.
    pub async fn clear_leftovers(&self) {
        self.temps.remove_all().await;
    }

    /// `needs` are the tools that the repository's files call for. Its settings go before them.
    pub fn requirements(
        &self,
        sandbox: &Arc<Sandbox>,
        (repo, full_name): (u64, &str),
        settings: &RepoSettings,
        needs: Vec<Need>,
    ) -> Requirements {
        let named = settings.environment.tools.iter().map(|it| it.0.clone());
        let of_services = settings.services.values().filter_map(servers::need);
        let secrets = self.secrets.iter().filter(|secret| secret.repos.admit(full_name));
        Requirements {
            node: self.clone(),
            sandbox: sandbox.clone(),
            repo,
            needs: tools::merge(named.chain(needs).chain(of_services).collect()),
            variables: settings.environment.variables(),
            secrets: secrets.cloned().collect(),
            services: settings.services.clone(),
            allowed_hosts: settings.network.allow.clone(),
            task: None,
            timeout: settings.verify.timeout(),
            is_fork: false,
        }
    }
}

impl Requirements {
    /// The sessions may outlast a job, so `store` must not be fenced by its lease.
    pub fn for_task(self, store: &Store, task: TaskId) -> Self {
        Self { task: Some((store.clone(), task)), ..self }
    }

    /// A fork's code gets no secret, and no cache that another run has filled or will read.
    pub fn for_fork(self) -> Self {
        Self { secrets: Vec::new(), is_fork: true, ..self }
    }

    pub fn confines_network(&self) -> bool {
        self.sandbox.confines_network()
    }

    /// Adds those of `needs` whose tool is not needed yet.
    pub fn add_needs(&mut self, needs: &[Need]) {
        self.needs = tools::merge([&self.needs, needs].concat());
    }

    pub fn without_tools(self) -> RunEnvironment {
        RunEnvironment { requirements: self, toolset: Toolset::default() }
    }

    /// Takes the tools that are on the machine already, which is quick.
    pub async fn at_hand(&self) -> RunEnvironment {
        let toolset = self.node.tools.at_hand(&self.sandbox, &self.needs).await;
        RunEnvironment { requirements: self.clone(), toolset }
    }

    /// Installs the tools that are missing. One that cannot be had says so in its [`Toolset`].
    pub async fn resolve(&self, log: &(dyn Fn(&str) + Sync)) -> RunEnvironment {
        let toolset = self.node.tools.provide(&self.sandbox, &self.needs, log).await;
        RunEnvironment { requirements: self.clone(), toolset }
    }

    /// A digest of all that is asked for, and of `more`, for the key of a cached result.
    pub fn key(&self, more: impl std::fmt::Debug) -> String {
        let Self { sandbox, needs, variables, services, timeout, .. } = self;
        let secrets = Vec::from_iter(self.secrets.iter().map(RepoSecret::digest));
        let network =
            sandbox.confines_network().then_some((&self.node.allowed_hosts, &self.allowed_hosts));
        digest((
            sandbox.name(),
            network,
            self.node.watchdog.limits,
            needs,
            variables,
            services,
            timeout,
            (secrets, self.is_fork),
            more,
        ))
    }

    /// Whether a snapshot can stand in for the set-up. It may refer to the base's cache, which
    /// other runs must not read in place while a secret may lie in it.
    pub fn can_use_snapshots(&self) -> bool {
        !self.has_servers()
            && !self.is_fork
            && (self.sandbox.moves_folders() || self.secrets.is_empty())
    }

    /// Whether something must be started anew for each session.
    pub fn has_servers(&self) -> bool {
        !self.services.is_empty() || self.sets_up_servers()
    }

    pub fn sets_up_servers(&self) -> bool {
        self.node.ports.sets_up_servers(self.repo)
    }

    /// Notes that the set-up leaves something running, so that later sessions take turns.
    pub fn note_servers_of_set_up(&self) {
        self.node.ports.note_servers_of_set_up(self.repo);
    }

    /// Returns once no session has the repository's own servers running.
    pub async fn wait_for_servers(&self) {
        self.node.ports.wait_for_servers(self.repo).await;
    }

    /// Whether the set-up or the checks get a secret that the agent must not see.
    pub fn hides_secrets_from_agent(&self) -> bool {
        self.secrets.iter().any(|secret| secret.scope < secrets::Scope::All)
    }

    /// Whether an agent of this repository is at work on this node, and so may hold a port.
    pub fn has_agent_at_work(&self) -> bool {
        !self.sandbox.has_private_networks() && self.node.ports.has_agent_at_work(self.repo)
    }

    /// The names of the services, and of the variables that the agent gets.
    pub fn names_for_agent(&self) -> (Vec<String>, Vec<String>) {
        let of_services = self.services.values().flat_map(servers::variable_names);
        let secrets = self.secrets.iter().filter(|it| it.scope == secrets::Scope::All);
        let secrets = secrets.filter(|it| it.file.is_none()).map(|it| it.name.clone());
        let variables = of_services.map(|it| it.to_string()).chain(self.variables.keys().cloned());
        (self.services.keys().cloned().collect(), variables.chain(secrets).collect())
    }

    fn caches(&self) -> Caches {
        self.node.caches.for_network(self.confines_network())
    }

    /// Copies the base's downloads to the other caches now, so that no job has to wait for that.
    pub async fn share_downloads(&self) {
        if self.secrets.is_empty() {
            self.caches().share(self.repo).await;
        }
    }
}

impl RunEnvironment {
    /// Like [`Requirements::key`], with the versions of the tools.
    pub fn key(&self, more: impl std::fmt::Debug) -> String {
        let versions = Vec::from_iter(self.toolset.uses.iter().map(|it| (&it.name, &it.version)));
        self.requirements.key((versions, &self.toolset.path, more))
    }

    /// The place for a snapshot of `checkout` after `what` has run in it.
    pub fn snapshot(&self, checkout: &Path, what: impl std::fmt::Debug) -> Snapshot {
        let Requirements { node, repo, .. } = &self.requirements;
        Snapshot::at(node.caches.folder(*repo, "snapshots").join(self.key((checkout, what))))
    }
}

fn digest(value: impl std::fmt::Debug) -> String {
    hex::encode(&Sha256::digest(format!("{value:?}"))[..10])
}
