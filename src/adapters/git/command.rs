//! Runs `git` with nothing from the machine's or a repository's settings that could run a program.

use std::{
    env,
    ffi::{OsStr, OsString},
    path::{Path, PathBuf},
    process::{Output, Stdio},
    sync::LazyLock,
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::{
    io::AsyncWriteExt,
    process::{Child, Command},
};

use super::{Error, Oid, Result, lossy};
use crate::support::death_pipe::DeathPipe;

const ENVIRONMENT: &[(&str, &str)] = &[
    ("LC_ALL", "C"),
    ("HOME", "/dev/null"),
    ("GIT_CONFIG_NOSYSTEM", "1"),
    ("GIT_CONFIG_GLOBAL", "/dev/null"),
    ("GIT_ATTR_NOSYSTEM", "1"),
    ("GIT_TERMINAL_PROMPT", "0"),
    ("GIT_LITERAL_PATHSPECS", "1"),
    ("GIT_NO_REPLACE_OBJECTS", "1"),
    // No transport unless a command asks for one, so a partial clone cannot fetch by itself.
    ("GIT_ALLOW_PROTOCOL", ""),
];

const CONFIG: &[(&str, &str)] = &[
    ("core.hooksPath", "/dev/null"),
    ("core.fsmonitor", "false"),
    ("core.attributesFile", "/dev/null"),
    ("core.excludesFile", "/dev/null"),
    ("core.quotePath", "false"),
    ("core.safecrlf", "false"),
    ("maintenance.auto", "false"),
    ("gc.autoDetach", "false"),
    // Git's own 6,700 loose objects take 27 MB in every mirror, however small the repository.
    ("gc.auto", "1024"),
];

/// The full path of `git`, with which the standard library can spawn it without forking the bot.
static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| {
    let path = env::var_os("PATH").unwrap_or_default();
    let mut candidates = env::split_paths(&path).map(|folder| folder.join("git"));
    candidates.find(|git| git.is_absolute() && git.is_file()).unwrap_or("git".into())
});

/// The time limit of one call is a last resort. A stalled transfer has its own, much shorter one.
const TIME_LIMIT: Duration = Duration::from_secs(60 * 60);
const LONGEST_COMPLAINT: usize = 2000;

/// One call of `git`. It has no `Debug`, because it may hold the token.
pub(super) struct Git {
    command: Command,
    action: &'static str,
    config: Vec<(String, OsString)>,
    input: Option<Vec<u8>>,
    secrets: Vec<String>,
}

impl Git {
    /// `git <action>` on the repository that git finds from `folder`.
    pub fn in_folder(folder: &Path, action: &'static str) -> Self {
        let mut command = Command::new(&*PROGRAM);
        command.env_clear().envs(ENVIRONMENT.iter().copied()).current_dir(folder).arg(action);
        let config = CONFIG.iter().map(|&(key, value)| (key.into(), value.into())).collect();
        Self { command, action, config, input: None, secrets: Vec::new() }
            .inherit(&["PATH", "TMPDIR"])
    }

    /// `git <action>` on exactly this git directory.
    pub fn new(git_dir: &Path, action: &'static str) -> Self {
        Self::in_folder(git_dir, action).env("GIT_DIR", git_dir)
    }

    pub fn work_tree(mut self, folder: &Path) -> Self {
        self.command.current_dir(folder);
        self.env("GIT_WORK_TREE", folder)
    }

    pub fn arg(self, arg: impl AsRef<OsStr>) -> Self {
        self.args([arg])
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Passes on those of the bot's own variables that are set.
    pub fn inherit(mut self, names: &[&str]) -> Self {
        self.command.envs(names.iter().filter_map(|name| Some((name, env::var_os(name)?))));
        self
    }

    /// Adds a git setting. It is passed in the environment, which other users cannot read.
    pub fn config(mut self, key: impl Into<String>, value: impl Into<OsString>) -> Self {
        self.config.push((key.into(), value.into()));
        self
    }

    /// Keeps `secret` out of the error, should a server repeat it.
    pub fn hiding(mut self, secret: &str) -> Self {
        self.secrets.extend((!secret.is_empty()).then(|| secret.to_owned()));
        self
    }

    pub fn input(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.input = Some(bytes.into());
        self
    }

    /// Sets the input to NUL-terminated records.
    pub fn records(self, records: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Self {
        let mut input = Vec::new();
        for record in records {
            input.extend_from_slice(record.as_ref());
            input.push(0);
        }
        self.input(input)
    }

    pub fn spawn(mut self) -> Result<Running> {
        self.command.env("GIT_CONFIG_COUNT", self.config.len().to_string());
        for (index, (key, value)) in self.config.iter().enumerate() {
            self.command.env(format!("GIT_CONFIG_KEY_{index}"), key);
            self.command.env(format!("GIT_CONFIG_VALUE_{index}"), value);
        }
        // The last two may download LFS files. All others end by themselves in a moment.
        let may_linger = matches!(
            self.action,
            "fetch" | "push" | "ls-remote" | "gc" | "read-tree" | "checkout-index"
        );
        let stdin = if self.input.is_some() { Stdio::piped() } else { Stdio::null() };
        self.command.stdin(stdin).stdout(Stdio::piped()).stderr(Stdio::piped());
        let death_pipe = may_linger
            .then(|| DeathPipe::tie(self.command.as_std_mut()))
            .transpose()
            .map_err(|error| Error::Failed(format!("cannot run git: {error}")))?;
        let mut child =
            self.command.process_group(0).kill_on_drop(true).spawn().map_err(|error| {
                let folder = self.command.as_std().get_current_dir().unwrap_or(Path::new("."));
                let advice = if folder.is_dir() { ". Is git installed?" } else { "" };
                Error::Failed(format!("cannot run git in {}: {error}{advice}", folder.display()))
            })?;
        if let (Some(mut stdin), Some(input)) = (child.stdin.take(), self.input) {
            // If git stops reading, its exit status says why.
            tokio::spawn(async move { stdin.write_all(&input).await });
        }
        let group = Group(child.id().and_then(|id| Pid::from_raw(id.cast_signed())));
        Ok(Running {
            group,
            _tether: death_pipe,
            child,
            action: self.action,
            secrets: self.secrets,
        })
    }

    /// Runs to the end and returns the standard output.
    pub async fn run(self) -> Result<Vec<u8>> {
        Ok(self.spawn()?.finish(&[0]).await?.stdout)
    }

    pub async fn oid(self) -> Result<Oid> {
        Oid::parse(self.run().await?)
    }
}

pub(super) struct Running {
    group: Group,
    _tether: Option<DeathPipe>,
    pub child: Child,
    action: &'static str,
    secrets: Vec<String>,
}

impl Running {
    /// Waits for the end. Any exit code but the `expected` ones is an error.
    pub async fn finish(self, expected: &[i32]) -> Result<Output> {
        let Self { mut group, _tether, child, action, secrets } = self;
        let output = tokio::time::timeout(TIME_LIMIT, child.wait_with_output())
            .await
            .map_err(|_| Error::Unreachable(format!("git {action} did not end within an hour")))?
            .map_err(|error| Error::Failed(format!("git {action} failed: {error}")))?;
        group.0.take();
        if output.status.code().is_some_and(|code| expected.contains(&code)) {
            return Ok(output);
        }
        let said = secrets
            .iter()
            .fold(lossy(&output.stderr), |said, secret| said.replace(secret, "[redacted]"));
        let tail = &said[said.ceil_char_boundary(said.len().saturating_sub(LONGEST_COMPLAINT))..];
        let status = output.status.to_string();
        Err(Error::from_git(action, if tail.trim().is_empty() { &status } else { tail }))
    }
}

/// Kills git's process group when dropped, since its helpers hold connections and the token.
struct Group(Option<Pid>);

impl Drop for Group {
    fn drop(&mut self) {
        if let Some(leader) = self.0 {
            let _already_gone = kill_process_group(leader, Signal::KILL);
        }
    }
}

/// The records of `-z` output.
pub(super) fn records(output: &[u8]) -> impl Iterator<Item = &[u8]> {
    output.split(|&byte| byte == 0).filter(|record| !record.is_empty())
}
