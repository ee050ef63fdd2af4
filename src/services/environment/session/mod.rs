//! One piece of work in an environment, from the start of its services to its last command.

mod secrets;

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, SystemTime},
};

use tokio_util::sync::CancellationToken;

use super::{
    Company, NotReady, Requirements, RunEnvironment,
    caches::{self, Writer},
    limits::Watch,
    network::{self, Egress},
    ports::Turn,
    secrets::Scope,
    servers::Server,
    temp::ShortTemp,
};
use crate::{
    adapters::sandbox::{Background, Ending, Exit, Run, RunFolders, in_shell},
    model::Overuse,
};

const SCRIPT_TIMEOUT: Duration = Duration::from_mins(30);

/// Whose code a session runs.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// The set-up and the checks on a commit that maintainers have merged.
    Base(Company),
    /// The same on the agent's work.
    Work(Company),
    /// The agent, and the set-up before it.
    Author,
    /// An agent that only reads the code. It gets no services.
    Reader,
}

/// Dropping a session kills its processes. Only [`Self::close`] waits until they are gone.
pub struct Session {
    pub environment: Arc<RunEnvironment>,
    pub stop: CancellationToken,
    role: Role,
    folders: RunFolders,
    scratch: PathBuf,
    servers: Vec<Server>,
    /// What the set-up has left running.
    background: Vec<Background>,
    /// The secrets of this scope and of wider ones are in use. `None` before any is.
    scope: Option<Scope>,
    /// Whether the files of those secrets are in the home.
    has_files: bool,
    opened: SystemTime,
    has_bases_downloads: bool,
    cache_writer: Option<Writer>,
    _short_temp: Option<ShortTemp>,
    turn: Turn,
    egress: Option<Egress>,
    watch: Watch,
}

impl RunEnvironment {
    /// Waits until a session of that role may run beside the others on this node.
    pub async fn turn(&self, role: Role) -> Turn {
        let Requirements { node, repo, services, sandbox, .. } = &self.requirements;
        let has_own_servers = services.values().any(|service| service.kind.is_none());
        match role {
            _ if sandbox.has_private_networks() => Turn::default(),
            Role::Reader => Turn::default(),
            Role::Author => node.ports.turn(*repo, None, has_own_servers).await,
            Role::Base(company) | Role::Work(company) => {
                node.ports.turn(*repo, Some(company), has_own_servers).await
            }
        }
    }

    /// Opens a session in `folders`, whose cache it chooses. `scratch` is an empty folder for it.
    pub async fn open(
        self: &Arc<Self>,
        (role, turn): (Role, Turn),
        mut folders: RunFolders,
        scratch: PathBuf,
        stop: &CancellationToken,
    ) -> io::Result<Session> {
        let Requirements { node, sandbox, repo, secrets, services, variables, is_fork, .. } =
            &self.requirements;
        let caches = self.requirements.caches();
        let (mut cache_writer, lasting) = (None, |name| caches.folder(*repo, name));
        folders.cache = match role {
            Role::Base(_) => {
                cache_writer = Some(caches.write_to_base(*repo, !secrets.is_empty()).await?);
                lasting(caches.base)
            }
            // Another task could read a lasting cache before the secrets are removed from it.
            _ if !secrets.is_empty() || *is_fork => scratch.join("cache"),
            Role::Work(_) => lasting(caches::CHECKS),
            Role::Author | Role::Reader => lasting(caches::AGENT),
        };
        folders.temp = scratch.join("tmp");
        let base_cache = lasting(caches.base);
        [&folders.cache, &folders.temp, &base_cache]
            .into_iter()
            .try_for_each(fs::create_dir_all)?;
        let has_bases_downloads = match role {
            Role::Base(_) => true,
            Role::Work(_) | Role::Author => !is_fork && caches.fill(*repo, &folders.cache).await,
            Role::Reader => false,
        };
        let mut short_temp = None;
        if sandbox.moves_folders() {
            folders.cache_alias = Some(base_cache);
        } else {
            short_temp = node.temps.create(&folders.checkout);
            folders.temp = short_temp.as_ref().map_or(folders.temp, |it| it.0.clone());
            // What a snapshot holds may refer to files in the base's cache.
            folders.read.extend((secrets.is_empty() && !is_fork).then_some(base_cache));
        }

        let planned = services.iter().filter(|_| role != Role::Reader);
        let servers =
            planned.map(|(name, it)| Server::plan(name, it)).collect::<io::Result<Vec<_>>>()?;
        let of_servers = Vec::from_iter(servers.iter().flat_map(|it| it.variables.clone()));
        let own = variables.iter().map(|(name, value)| (name.clone(), expand(value, &of_servers)));
        folders.variables =
            [self.toolset.variables.clone(), of_servers.clone(), own.collect()].concat();
        folders.programs.clone_from(&self.toolset.path);
        folders.read.extend(self.toolset.read.iter().cloned());
        let egress = Egress::open(&self.requirements, role, &mut folders, &scratch).await?;
        servers.iter().flat_map(Server::ports).for_each(|port| folders.network.open_port(port));
        let is_apart = |it: &&PathBuf| !it.starts_with(&scratch) && **it != folders.cache;
        let own = folders.all().into_iter().filter(is_apart).chain([&scratch]).cloned().collect();
        let stop = stop.child_token();
        let watch = node.watchdog.watch(own, folders.cache.clone(), &stop)?;
        Ok(Session {
            egress,
            watch,
            environment: self.clone(),
            stop,
            role,
            folders,
            scratch,
            servers,
            background: Vec::new(),
            scope: None,
            has_files: false,
            opened: SystemTime::now(),
            has_bases_downloads,
            cache_writer,
            _short_temp: short_temp,
            turn,
        })
    }
}

impl Session {
    pub fn checkout(&self) -> &Path {
        &self.folders.checkout
    }

    /// Whether other checks of the repository have run at the same time.
    pub fn had_company(&self) -> bool {
        self.turn.had_company()
    }

    /// The limit on memory or disk that has stopped the session, if one has.
    pub async fn overuse(&self) -> Option<Overuse> {
        self.watch.overuse().await
    }

    /// The hosts that were refused since the last call.
    pub fn take_refused_hosts(&self) -> Vec<String> {
        self.egress.iter().flat_map(Egress::take_refused).collect()
    }

    pub fn has_own_loopback(&self) -> bool {
        self.folders.network.is_private()
    }

    /// Says why, if `log` shows a connection that the confinement has blocked with no word.
    pub fn blocked_connection(&self, log: &str) -> Option<&'static str> {
        let has_few_ports = self.environment.requirements.sandbox.network_gaps().is_some();
        self.egress.as_ref().and_then(|_| network::blocked::explain(log, has_few_ports))
    }

    /// Starts the services that do not run yet. Returns those that did not come up.
    pub async fn start_services(
        &mut self,
        log: &mut (dyn FnMut(&str) + Send),
    ) -> io::Result<Vec<NotReady>> {
        if self.servers.iter().all(Server::is_started) {
            return Ok(Vec::new());
        }
        // They outlast the set-up, so they get none of the secrets that are for it alone.
        let scope = if self.role == Role::Author { Scope::All } else { Scope::Checks };
        let (folders, mut failures) = (self.enter(scope, log).await?, Vec::new());
        let (sandbox, scratch) =
            (&self.environment.requirements.sandbox, self.scratch.join("services"));
        // A repository's own service is likely to need the database.
        self.servers.sort_by_key(Server::is_own);
        for server in self.servers.iter_mut().filter(|it| !it.is_started()) {
            failures
                .extend(server.start(sandbox, folders.clone(), &scratch, &self.stop).await?.err());
        }
        Ok(failures)
    }

    /// Returns a service that has died since it was ready.
    pub async fn dead_service(&mut self) -> io::Result<Option<NotReady>> {
        for server in &mut self.servers {
            if let Some(death) = server.death().await? {
                return Ok(Some(death));
            }
        }
        Ok(None)
    }

    /// Whether the session has services, or its set-up has left something running.
    pub fn has_servers(&mut self) -> bool {
        self.background.retain_mut(Background::is_alive);
        !self.servers.is_empty() || !self.background.is_empty()
    }

    /// Runs a repository's command in `folder` of the checkout, with the secrets of `scope`. What a
    /// set-up leaves running lasts for the session.
    pub async fn run(
        &mut self,
        (command, folder): (&str, &str),
        scope: Scope,
        log: &mut (dyn FnMut(&str) + Send),
    ) -> io::Result<Exit> {
        let folders = self.enter(scope, log).await?;
        let Requirements { sandbox, timeout, .. } = &self.environment.requirements;
        let mut command = in_shell(command);
        if !folder.is_empty() {
            let enter = ["/bin/sh", "-c", r#"cd "./$0" && exec "$@""#, folder];
            command.splice(..0, enter.map(String::from));
        }
        let run = Run { command, env: Vec::new(), stdin: Vec::new(), timeout: *timeout };
        let on_line = |_, line: &str| log(line);
        if scope != Scope::Setup {
            return sandbox.run(&folders, run, &self.stop, on_line).await;
        }
        let (exit, left) =
            sandbox.run_keeping_background(&folders, run, &self.stop, on_line).await?;
        self.background.extend(left);
        Ok(exit)
    }

    /// Copies the files of `folder` into the home.
    pub async fn add_to_home(&self, folder: &Path) -> io::Result<()> {
        let mut folders = self.plain_folders();
        folders.read.push(folder.into());
        self.script(&folders, r#"cp -an "$0/." "$HOME" || :"#, folder, Vec::new()).await
    }

    /// Ends every process of the session, and removes its secrets from what outlasts it.
    pub async fn close(mut self) -> io::Result<()> {
        if self.end_background().await? {
            self.environment.requirements.note_servers_of_set_up();
        }
        futures::future::try_join_all(self.servers.iter_mut().map(Server::end)).await?;
        if self.watch.has_bloated_cache().await? {
            let requirements = &self.environment.requirements;
            requirements.caches().empty(requirements.repo, &self.folders.cache).await?;
        }
        if let Some(writer) = self.cache_writer.take() {
            self.remove_secrets_from_cache().await?;
            writer.finish()?;
        }
        Ok(())
    }

    /// Ends what the set-up has left running. Returns whether there was anything.
    async fn end_background(&mut self) -> io::Result<bool> {
        self.background.retain_mut(Background::is_alive);
        let had_any = !self.background.is_empty();
        for background in self.background.drain(..) {
            background.end().await?;
        }
        Ok(had_any)
    }

    pub(super) fn can_use_snapshot(&self) -> bool {
        self.has_bases_downloads && self.environment.requirements.can_use_snapshots()
    }

    /// The folders for the bot's own scripts, which need nothing of the repository's.
    pub(super) fn plain_folders(&self) -> RunFolders {
        RunFolders { programs: Vec::new(), variables: Vec::new(), ..self.folders.clone() }
    }

    /// Runs a script of the bot's in the sandbox, with `argument` as `$0`.
    pub(super) async fn script(
        &self,
        folders: &RunFolders,
        script: &str,
        argument: &Path,
        stdin: Vec<u8>,
    ) -> io::Result<()> {
        let sandbox = &self.environment.requirements.sandbox;
        let command = ["/bin/sh", "-ec", script, &argument.to_string_lossy()].map(String::from);
        let run = Run { command: command.into(), env: Vec::new(), stdin, timeout: SCRIPT_TIMEOUT };
        let mut last_line = String::new();
        let exit = sandbox.run(folders, run, &self.stop, |_, line| last_line = line.into()).await?;
        match exit.ending {
            Ending::Exited(0) => Ok(()),
            Ending::Stopped => Err(io::ErrorKind::Interrupted.into()),
            ending => Err(io::Error::other(format!(
                "a script {}: {last_line}",
                ending.describe(exit.took)
            ))),
        }
    }
}

/// Replaces `$NAME` and `${NAME}` in `value` for each of `variables`.
fn expand(value: &str, variables: &[(String, String)]) -> String {
    variables.iter().fold(value.into(), |value, (name, with)| {
        value.replace(&format!("${{{name}}}"), with).replace(&format!("${name}"), with)
    })
}
