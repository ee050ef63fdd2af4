//! The real `samovar` program, as its operator runs it.

use std::cell::RefCell;
use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use regex::Regex;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use toml::Table;

use super::wait::{wait_for, wait_until};
use super::{loopback, shell};

pub const ADMIN_TOKEN: &str = "stand-in-admin-token";

/// Where the bot listens while it runs.
pub type Address = Arc<Mutex<Option<String>>>;

pub struct Bot {
    /// Holds its settings, home, data and log.
    pub dir: PathBuf,
    pub address: Address,
    programs: PathBuf,
    path: String,
    settings: RefCell<Table>,
    process: RefCell<Option<Child>>,
}

impl Bot {
    pub fn new(dir: &Path, programs: &Path) -> Self {
        fs::create_dir(dir.join("home")).unwrap();
        let (settings, process) = Default::default();
        Self {
            dir: dir.into(),
            address: Address::default(),
            programs: programs.into(),
            path: shell::path_without_agents(programs),
            settings,
            process,
        }
    }

    /// Another node with the same settings, and a folder of its own beside this one's.
    pub fn sibling(&self, name: &str) -> Self {
        let dir = self.dir.with_file_name(name);
        fs::create_dir(&dir).unwrap();
        let other = Self::new(&dir, &self.programs);
        other.settings.replace(self.settings.borrow().clone());
        other.set("data_dir", other.data_dir().to_str().unwrap());
        other
    }

    pub fn data_dir(&self) -> PathBuf {
        self.dir.join("data")
    }

    /// Sets a dotted key, such as `gitea.url`, for the next start.
    pub fn set(&self, key: &str, value: impl Into<toml::Value>) {
        let mut settings = self.settings.borrow_mut();
        let mut names: Vec<_> = key.split('.').collect();
        let last = names.pop().unwrap();
        let table = names.into_iter().fold(&mut *settings, |table, name| {
            table.entry(name).or_insert(Table::new().into()).as_table_mut().unwrap()
        });
        table.insert(last.into(), value.into());
    }

    /// Sets the top-level keys of this TOML, for the next start.
    pub fn set_all(&self, settings: &str) {
        self.settings.borrow_mut().extend(settings.parse::<Table>().unwrap());
    }

    /// Adds a host to `sandbox.allow`, for the next start.
    pub fn allow(&self, host: &str) {
        let earlier = self
            .settings
            .borrow()
            .get("sandbox")
            .and_then(|it| it.get("allow")?.as_array().cloned());
        self.set("sandbox.allow", [earlier.unwrap_or_default(), vec![host.into()]].concat());
    }

    /// Makes its git fail whenever these words are among the arguments.
    pub fn break_git(&self, words: &str) {
        self.intercept_git(words, "echo 'fatal: broken' >&2; exit 128");
    }

    /// Makes its git wait a minute whenever these words are among the arguments.
    pub fn stall_git(&self, words: &str) {
        self.intercept_git(words, "/bin/sleep 60");
    }

    /// Deletes an object from its repositories whenever git has run with these words.
    /// `id` is a word of the shell, in which `$printed` is what git printed.
    pub fn lose_object_after_git(&self, words: &str, id: &str) {
        let data = self.data_dir();
        let lose = format!(r#"id={id}; find {data:?} -path "*/objects/??/${{id#??}}" -delete"#);
        self.intercept_git(words, &format!(r#"printed=$($git "$@"); {lose}; echo $printed; exit"#));
    }

    fn intercept_git(&self, words: &str, script: &str) {
        let git = self.programs.join("git");
        let real = fs::read_link(&git).unwrap();
        let script = format!(
            "#!/bin/sh\ngit={}\ncase \"$*\" in *'{words}'*) {script}; esac\nexec $git \"$@\"\n",
            real.display()
        );
        fs::rename(&git, self.programs.join("sound-git")).unwrap();
        fs::write(&git, script).unwrap();
        fs::set_permissions(&git, PermissionsExt::from_mode(0o755)).unwrap();
    }

    pub fn mend_git(&self) {
        fs::rename(self.programs.join("sound-git"), self.programs.join("git")).unwrap();
    }

    pub fn settings(&self) -> String {
        self.settings.borrow().to_string()
    }

    /// `samovar serve`, with an environment that holds nothing of this machine's.
    pub fn command(&self) -> Command {
        self.subcommand(&["serve"])
    }

    /// Any subcommand, with no settings.
    pub fn subcommand(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(program());
        let home = self.dir.join("home");
        command.args(arguments).env_clear().env("PATH", &self.path).env("HOME", &home);
        command.current_dir(home);
        command
    }

    /// The same, with a settings file of this content.
    pub fn command_with(&self, settings: impl AsRef<[u8]>) -> Command {
        let file = self.dir.join("samovar.toml");
        fs::write(&file, settings).unwrap();
        let mut command = self.command();
        command.arg("--config").arg(file);
        command
    }

    /// Starts it and waits until it is ready.
    pub async fn start(&self) {
        self.start_as(self.command_with(self.settings())).await;
    }

    pub async fn start_as(&self, command: Command) {
        self.launch(command).await;
        wait_until("the bot to be ready", async || self.get("/readyz").await.status() == 200).await;
    }

    /// Starts it and waits only until it listens.
    pub async fn launch(&self, command: Command) {
        let earlier = self.log().len();
        self.spawn(command);
        let listening = Regex::new(r"listening on (127\.0\.0\.1:\d+)\D").unwrap();
        let address = wait_for("the bot to listen", async || {
            assert_eq!(self.exit_status(), None, "the bot stopped");
            Some(format!("http://{}", &listening.captures(&self.log()[earlier..])?[1]))
        });
        *self.address.lock().unwrap() = Some(address.await);
    }

    pub fn spawn(&self, mut command: Command) {
        assert!(self.process.borrow().is_none(), "the bot is running already");
        let log = File::options().create(true).append(true).open(self.dir.join("log.txt")).unwrap();
        command.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        self.process.replace(Some(command.spawn().expect("the bot starts")));
    }

    fn exit_status(&self) -> Option<ExitStatus> {
        self.process.borrow_mut().as_mut().expect("the bot was started").try_wait().unwrap()
    }

    pub async fn exit(&self) -> ExitStatus {
        let status = wait_for("the bot to exit", async || self.exit_status()).await;
        self.kill();
        status
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(self.process.borrow().as_ref().expect("the bot is running"))
    }

    /// Stops it with SIGTERM.
    pub async fn stop(&self) {
        self.signal(Signal::TERM);
        assert!(self.exit().await.success(), "the bot did not stop cleanly");
    }

    /// Ends it with SIGKILL, if it runs.
    pub fn kill(&self) {
        *self.address.lock().unwrap() = None;
        if let Some(mut process) = self.process.take() {
            process.kill().and_then(|()| process.wait()).unwrap();
        }
    }

    pub async fn restart(&self) {
        self.stop().await;
        self.start().await;
    }

    /// All that it has printed, over all its starts.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.dir.join("log.txt")).unwrap_or_default()).into()
    }

    pub async fn logs(&self, words: &str) {
        let what = format!("{words:?} in the bot's log");
        wait_until(&what, async || self.log().to_lowercase().contains(&words.to_lowercase())).await;
    }

    pub fn request(&self, method: &str, path: &str) -> reqwest::RequestBuilder {
        let address = self.address.lock().unwrap().clone().expect("the bot is running");
        loopback::client().request(method.parse().unwrap(), address + path).bearer_auth(ADMIN_TOKEN)
    }

    pub async fn get(&self, path: &str) -> reqwest::Response {
        self.request("GET", path).send().await.expect("the bot answers")
    }

    pub async fn json(&self, path: &str) -> Value {
        self.get(path).await.error_for_status().unwrap().json().await.unwrap()
    }

    /// Runs another subcommand with the bot's settings, and returns what it printed.
    pub async fn control(&self, arguments: &[&str]) -> String {
        shell::run(self.operator(arguments)).await
    }

    /// The same for one that must fail. Returns its complaint.
    pub async fn refuses(&self, arguments: &[&str]) -> String {
        let done = tokio::process::Command::from(self.operator(arguments)).output().await.unwrap();
        assert_eq!(done.status.code(), Some(2), "{done:?}");
        String::from_utf8_lossy(&done.stderr).into()
    }

    pub fn operator(&self, arguments: &[&str]) -> Command {
        let (mut command, file) = (self.subcommand(arguments), self.dir.join("samovar.toml"));
        fs::write(&file, self.settings()).unwrap();
        command.env("SAMOVAR_CONFIG", file);
        if let Some(address) = &*self.address.lock().unwrap() {
            command.env("SAMOVAR_LISTEN", address.trim_start_matches("http://"));
        }
        command
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub async fn tasks(&self) -> Vec<Value> {
        let answer: Value = self.get("/api/v1/tasks").await.json().await.unwrap();
        answer["tasks"].as_array().unwrap_or_else(|| panic!("no tasks in {answer}")).clone()
    }
}

impl Drop for Bot {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let tail = &log[log.ceil_char_boundary(log.len().saturating_sub(20_000))..];
            eprintln!("──── the log of {}\n{tail}", self.dir.file_name().unwrap().display());
        }
    }
}

/// The `samovar` to test: the one that `SAMOVAR_BIN` names, or else the one that Cargo has built.
fn program() -> PathBuf {
    if let Some(installed) = std::env::var_os("SAMOVAR_BIN") {
        return installed.into();
    }
    let caller = std::env::current_exe().unwrap();
    // Cargo builds no binary for an example, so the demo stands in for one itself.
    if caller.parent().is_some_and(|folder| folder.ends_with("examples")) {
        return caller;
    }
    // Cargo names the binary in the environment of each test and benchmark that it runs.
    let beside = || caller.ancestors().nth(2).unwrap().join("samovar");
    std::env::var_os("CARGO_BIN_EXE_samovar").map_or_else(beside, PathBuf::from)
}
