//! Programs that the kit runs, and a look at what else is running.

use std::fs;
use std::path::Path;
use std::process::Command;

const SYSTEM_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

/// A command that inherits nothing, and whose commits are `user`'s.
pub fn command(program: impl AsRef<Path>, home: &Path, user: &str) -> Command {
    // Only a whole path is spawned without a fork of the tests' large process.
    let mut places = SYSTEM_PATH.split(':').map(|folder| Path::new(folder).join(&program));
    let whole = places.find(|place| place.is_file());
    let mut command = Command::new(whole.as_deref().unwrap_or(program.as_ref()));
    command.env_clear().env("HOME", home).current_dir(home);
    command.envs([("PATH", SYSTEM_PATH), ("LANG", "C.UTF-8"), ("GIT_CONFIG_NOSYSTEM", "1")]);
    for role in ["AUTHOR", "COMMITTER"] {
        command.env(format!("GIT_{role}_NAME"), user);
        command.env(format!("GIT_{role}_EMAIL"), format!("{user}@example.test"));
    }
    command
}

/// Runs a command that must succeed, and returns what it printed.
pub async fn run(command: Command) -> String {
    let mut command = tokio::process::Command::from(command);
    let output = command.output().await.unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let printed = String::from_utf8_lossy(&output.stdout).trim_end().to_owned();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{printed}\n{errors}");
    printed
}

/// A PATH with the system's programs, apart from any real coding agent.
pub fn path_without_agents(dir: &Path) -> String {
    without_agents(SYSTEM_PATH, dir)
}

/// The PATH `folders`, apart from any real coding agent. It starts at `dir`, which gets links to
/// git and to whatever shares a folder with an agent.
pub fn without_agents(folders: &str, dir: &Path) -> String {
    const AGENTS: [&str; 4] = ["claude", "codex", "gemini", "opencode"];
    fs::create_dir_all(dir).unwrap();
    let mut path = vec![dir.to_str().unwrap()];
    for folder in folders.split(':').filter(|folder| folder.starts_with('/')) {
        let has_agent = AGENTS.iter().any(|agent| Path::new(folder).join(agent).exists());
        path.extend((!has_agent).then_some(folder));
        for program in fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = program.file_name();
            if name == "git" || has_agent && !AGENTS.iter().any(|agent| name == *agent) {
                // As on a PATH, the first of a name wins.
                let _ = std::os::unix::fs::symlink(program.path(), dir.join(name));
            }
        }
    }
    path.join(":")
}

/// The command lines of the running processes that contain `word`.
pub fn processes_with(word: &str) -> Vec<String> {
    let processes = fs::read_dir("/proc").unwrap().flatten();
    let lines = processes.filter_map(|process| fs::read(process.path().join("cmdline")).ok());
    let lines = lines.map(|line| String::from_utf8_lossy(&line).replace('\0', " "));
    lines.filter(|line| line.contains(word)).collect()
}

/// A `sleep` that outlasts any wait, and that can be told from all others by its argument.
pub fn unique_sleep() -> String {
    format!("sleep 150.{}", uuid::Uuid::new_v4().as_u64_pair().1)
}
