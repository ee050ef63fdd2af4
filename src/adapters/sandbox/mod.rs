//! Runs untrusted programs confined, within limits, and leaves none of their processes behind.
//!
//! Each run has a supervisor: this executable, started again. It outlives even a killed bot for
//! long enough to end the run. `docs/sandbox.md` says what holds in which mode.

mod bubblewrap;
mod cgroup;
mod diagnosis;
mod environment;
mod folders;
mod group;
mod landlock;
mod network;
mod output;
mod processes;
mod shell;
mod sockets;
mod supervisor;
#[cfg(test)]
pub mod tests;
mod toolchains;
mod view;
mod watch;

use std::{
    ffi::OsString,
    io,
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, Instant},
};

use rustix::process::{DumpableBehavior, geteuid, set_dumpable_behavior};
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

pub use cgroup::{Cgroups, memory_left};
pub use diagnosis::Cause;
pub use environment::dropped_variables;
pub use folders::RunFolders;
pub use group::RunGroup;
pub use network::Network;
pub use shell::in_shell;
pub use supervisor::intercept;
use supervisor::{Confinement, Launch};
use toolchains::Host;
use view::{Access, View};
pub use watch::Background;

/// The setting `[sandbox] mode`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Auto,
    Bubblewrap,
    Landlock,
    Off,
}

/// The setting `[sandbox] network`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NetworkMode {
    #[default]
    Open,
    Confined,
}

#[derive(Clone, Default)]
pub struct Settings {
    pub mode: Mode,
    pub network: NetworkMode,
    pub read: Vec<PathBuf>,
    /// These stay unreadable even inside a readable folder.
    pub hidden: Vec<PathBuf>,
}

/// A way to confine programs that was seen to work on this machine.
#[derive(Clone, Debug)]
pub struct Sandbox {
    method: Method,
    network: NetworkMode,
    host: Arc<Host>,
    read: Vec<PathBuf>,
    hidden: Vec<PathBuf>,
    /// Why bubblewrap failed its trial, where Landlock stands in for it and the cause is known.
    pub fallback_cause: Option<&'static Cause>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Method {
    Bubblewrap,
    Landlock,
    Off,
}

#[derive(Debug, thiserror::Error)]
#[error("{}. {}", self.found(), self.fix())]
pub struct Unavailable {
    reasons: Vec<String>,
    cause: Option<&'static Cause>,
}

impl Unavailable {
    pub fn found(&self) -> String {
        let cause = self.cause.map(|cause| format!(": {}", cause.found)).unwrap_or_default();
        format!("no sandbox works here, so no agent will run{cause} ({})", self.reasons.join("; "))
    }

    pub fn fix(&self) -> String {
        let usual = "Install bubblewrap (`apt install bubblewrap`) and allow user namespaces.";
        format!(
            "{} Or use Linux 6.2 or later with Landlock enabled, and leave `[sandbox] mode` at \
             \"auto\". To run agents unconfined, set it to \"off\".",
            self.cause.map_or(usual, |cause| cause.fix)
        )
    }
}

pub struct Run {
    pub command: Vec<String>,
    /// Variables that are added to the clean environment, and override it.
    pub env: Vec<(String, String)>,
    pub stdin: Vec<u8>,
    pub timeout: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Stdout,
    Stderr,
}

#[derive(Clone, Copy, Debug)]
pub struct Exit {
    pub ending: Ending,
    pub took: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Exited(i32),
    /// Killed by a signal, or for having too many processes, which its standard error then says.
    Signalled(i32),
    TimedOut,
    TooMuchOutput,
    Stopped,
}

impl Ending {
    /// Says how a run ended, as in "exited with status 1". `timeout` is the limit that it had.
    pub fn describe(self, timeout: Duration) -> String {
        match self {
            Self::Exited(status) => format!("exited with status {status}"),
            Self::Signalled(signal) => format!("was killed by signal {signal}"),
            Self::TimedOut => format!("timed out after {}", humantime::format_duration(timeout)),
            Self::TooMuchOutput => "printed without end".into(),
            Self::Stopped => "was stopped".into(),
        }
    }
}

impl Sandbox {
    /// Takes the first method that `mode` allows and that runs a trial program.
    pub async fn new(settings: &Settings) -> Result<Self, Unavailable> {
        Self::on(Host::survey(std::env::vars_os().collect()), settings).await
    }

    async fn on(
        host: Host,
        Settings { mode, network, read, hidden }: &Settings,
    ) -> Result<Self, Unavailable> {
        // Closes this process's environment and memory in /proc to others of the same user.
        set_dumpable_behavior(DumpableBehavior::NotDumpable).map_err(|error| Unavailable {
            reasons: vec![format!("cannot hide the bot's environment: {error}")],
            cause: None,
        })?;
        let methods: &[Method] = match mode {
            Mode::Auto => &[Method::Bubblewrap, Method::Landlock],
            Mode::Bubblewrap => &[Method::Bubblewrap],
            Mode::Landlock => &[Method::Landlock],
            Mode::Off => &[Method::Off],
        };
        let host = Arc::new(host);
        let (mut reasons, mut cause) = (Vec::new(), None);
        for &method in methods {
            let (host, read, hidden) = (host.clone(), read.clone(), hidden.clone());
            let sandbox =
                Self { method, network: *network, host, read, hidden, fallback_cause: cause };
            let Err(error) = sandbox.probe().await else {
                if let Some(Cause { found, fix, is_expected: false }) = cause {
                    tracing::warn!("sandbox: Landlock stands in, since {found}. {fix}");
                }
                return Ok(sandbox);
            };
            if method == Method::Bubblewrap {
                cause = diagnosis::of_bubblewrap(&error.to_string(), Path::new("/"));
            }
            reasons.push(format!("{}: {error}", sandbox.name()));
        }
        Err(Unavailable { reasons, cause })
    }

    pub fn name(&self) -> &'static str {
        match self.method {
            Method::Bubblewrap => "bubblewrap",
            Method::Landlock => "landlock",
            Method::Off => "off",
        }
    }

    /// Whether programs see themselves as user 0.
    pub fn runs_as_root(&self) -> bool {
        self.method != Method::Bubblewrap && geteuid().is_root()
    }

    pub fn confines_network(&self) -> bool {
        self.network == NetworkMode::Confined
    }

    /// Whether runs get a network of their own, and so share no port with anything else.
    pub fn has_private_networks(&self) -> bool {
        self.confines_network() && self.method == Method::Bubblewrap
    }

    /// What stays open of a network that is to be confined, if anything does.
    pub fn network_gaps(&self) -> Option<&'static str> {
        (self.confines_network() && !self.has_private_networks()).then(landlock::network_gaps)
    }

    /// A new network for runs that belong together. `None` if the network is open.
    pub async fn confined_network(&self) -> io::Result<Option<Network>> {
        Ok(match self.method {
            _ if !self.confines_network() => None,
            Method::Bubblewrap => {
                let bwrap = toolchains::find_program("bwrap", &self.host.path, Path::new("/"))?;
                Some(Network::private(&bwrap).await?)
            }
            Method::Landlock => Some(Network::Ports(Arc::default())),
            Method::Off => return Err(io::Error::other("only a sandbox can confine the network")),
        })
    }

    /// Whether a run can see a folder under another path than its real one.
    pub fn moves_folders(&self) -> bool {
        self.method == Method::Bubblewrap
    }

    /// Runs a program in the checkout, and returns once all of its processes are gone.
    ///
    /// `on_line` gets each line without its ending. A program that is not there is an error of
    /// the kind `NotFound`. Dropping the future kills the run.
    pub async fn run(
        &self,
        folders: &RunFolders,
        run: Run,
        stop: &CancellationToken,
        on_line: impl FnMut(Stream, &str) + Send,
    ) -> io::Result<Exit> {
        Ok(self.start(folders, run, false, stop, on_line).await?.0)
    }

    /// Like [`Self::run`], but what a successful program leaves running lives on until the
    /// [`Background`] is ended or dropped.
    pub async fn run_keeping_background(
        &self,
        folders: &RunFolders,
        run: Run,
        stop: &CancellationToken,
        on_line: impl FnMut(Stream, &str) + Send,
    ) -> io::Result<(Exit, Option<Background>)> {
        self.start(folders, run, true, stop, on_line).await
    }

    async fn start(
        &self,
        folders: &RunFolders,
        mut run: Run,
        keeps_background: bool,
        stop: &CancellationToken,
        on_line: impl FnMut(Stream, &str) + Send,
    ) -> io::Result<(Exit, Option<Background>)> {
        let started = Instant::now();
        if stop.is_cancelled() {
            return Ok((Exit { ending: Ending::Stopped, took: Duration::ZERO }, None));
        }
        let (stdin, timeout) = (std::mem::take(&mut run.stdin), run.timeout);
        let (sandbox, absolute) = (self.clone(), folders.absolute()?);
        let launch = move || sandbox.launch(&absolute, run, keeps_background);
        let launch = tokio::task::spawn_blocking(launch).await??;
        let (ending, background) =
            watch::run((&launch, folders), &stdin, timeout, stop, on_line).await?;
        Ok((Exit { ending, took: started.elapsed() }, background))
    }

    /// The program that a run with these variables would start under this name.
    pub fn find(
        &self,
        folders: &RunFolders,
        name: &str,
        env: Vec<(String, String)>,
    ) -> io::Result<PathBuf> {
        let env = environment::clean(&self.host, folders, env);
        let path = env.get(&OsString::from("PATH")).cloned().unwrap_or_default();
        toolchains::find_program(name, &path, &folders.checkout)
    }

    fn launch(&self, folders: &RunFolders, run: Run, keeps_background: bool) -> io::Result<Launch> {
        let seen = if self.moves_folders() { folders.as_seen() } else { folders.clone() };
        let mut env = environment::clean(&self.host, &seen, run.env);
        let (name, arguments) = (run.command.split_first())
            .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, "the command is empty"))?;
        let path = env.remove(&OsString::from("PATH")).unwrap_or_default();
        let program = toolchains::find_program(name, &path, &folders.checkout)?;
        // An agent's CLI must run on the machine's Node, whichever the repository pins.
        let mut command = match folders.programs.is_empty() {
            true => Vec::new(),
            false => toolchains::interpreter_on(&path, &program),
        };
        command.push(program.clone().into_os_string());
        command.extend(arguments.iter().map(OsString::from));
        let path = folders.programs.iter().cloned().chain(std::env::split_paths(&path));
        env.insert("PATH".into(), std::env::join_paths(path).map_err(io::Error::other)?);

        let confinement = match self.method {
            Method::Bubblewrap => {
                let bwrap = toolchains::find_program("bwrap", &self.host.path, Path::new("/"))?;
                let view = self.view(folders, &program);
                command.splice(..0, bubblewrap::command(bwrap, &view, folders, keeps_background)?);
                Confinement::Bubblewrap
            }
            Method::Landlock => Confinement::Landlock(landlock::Rules::new(
                &self.view(folders, &program),
                &self.host,
                &folders.network,
            )),
            Method::Off => Confinement::None,
        };
        Ok(Launch {
            command,
            env: env.into_iter().collect(),
            folder: folders.checkout.clone().into(),
            confinement,
            keeps_background,
            low_priority: folders.low_priority,
            largest_file: folders.group.as_ref().and_then(|it| *it.largest_file.lock().unwrap()),
        })
    }

    fn view(&self, folders: &RunFolders, program: &Path) -> View {
        let mut view = View::of_system(&self.host);
        // An earlier run may have made a program in the space a link to anything.
        if !folders.all().iter().any(|folder| program.starts_with(folder)) {
            view.grant(self.host.needs_of(program), Access::Read);
        }
        view.grant(self.read.iter().chain(&folders.read), Access::Read);
        view.grant(folders.all(), Access::Write);
        if !folders.writable {
            view.grant([&folders.checkout], Access::Read);
        }
        view.grant(&self.hidden, Access::Hidden);
        view
    }

    async fn probe(&self) -> io::Result<()> {
        let scratch = tempfile::tempdir()?;
        let folders = RunFolders {
            writable: false,
            network: self.confined_network().await?.unwrap_or_default(),
            ..RunFolders::all_in(scratch.path())
        };
        let run = Run {
            command: ["/bin/sh", "-c", ":"].map(String::from).into(),
            env: Vec::new(),
            stdin: Vec::new(),
            timeout: Duration::from_secs(60),
        };
        let mut said = String::new();
        let exit =
            self.run(&folders, run, &CancellationToken::new(), |_, line| said += line).await?;
        match exit.ending {
            Ending::Exited(0) => Ok(()),
            ending if said.is_empty() => Err(io::Error::other(format!("a trial run: {ending:?}"))),
            _ => Err(io::Error::other(said)),
        }
    }
}
