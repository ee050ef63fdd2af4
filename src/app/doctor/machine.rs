//! What the bot needs of its machine: disk space, git, micromamba and a sandbox.

use std::path::Path;

use super::{Report, connection::release};
use crate::{adapters::sandbox::Sandbox, app::config::Config, services::environment::tools::Tools};

const OLDEST_GIT: (u32, u32) = (2, 38);
const TOO_FEW_MB: u64 = 200;
const FEW_MB: u64 = 5000;

/// The path itself, or the nearest thing above it that exists.
pub fn nearest_folder(path: &Path) -> &Path {
    path.ancestors().find(|it| it.exists()).unwrap_or(Path::new("."))
}

pub fn disk(data_dir: &Path, report: &mut Report) {
    let fix =
        "Free some space, lower `retention.max_caches_mb`, or put `data_dir` on a larger disk.";
    let free = match rustix::fs::statvfs(nearest_folder(data_dir)) {
        Ok(disk) => disk.f_bavail.saturating_mul(disk.f_frsize) / 1_000_000,
        Err(error) => {
            return report.fault("disk", &error.to_string(), "Set `data_dir` to a local folder.");
        }
    };
    let found = format!("{free} MB free for checkouts, caches and the store");
    match free {
        ..TOO_FEW_MB => report.fault("disk", &format!("only {found}"), fix),
        TOO_FEW_MB..FEW_MB => report.warning("disk", &format!("only {found}"), fix),
        _ => report.ok("disk", &found),
    }
}

/// Checks git and git-lfs. Returns whether git is usable.
pub async fn git(report: &mut Report) -> bool {
    let (major, minor) = OLDEST_GIT;
    let fix =
        format!("Install git {major}.{minor} or later (`apt install git`) on the bot's PATH.");
    let Some(version) = ask_git(&["version"]).await else {
        report.fault("git", "it is not installed, or does not run", &fix);
        return false;
    };
    if release(&version) < Some(OLDEST_GIT) {
        report.fault("git", &format!("{version} is too old"), &fix);
        return false;
    }
    let lfs = match ask_git(&["lfs", "version"]).await {
        Some(_) => "with git-lfs",
        None => "without git-lfs, which only repositories that use LFS need",
    };
    report.ok("git", &format!("{version}, {lfs}"));
    true
}

async fn ask_git(arguments: &[&str]) -> Option<String> {
    let mut git = tokio::process::Command::new("git");
    git.args(arguments).env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    let output = git.current_dir("/").output().await.ok().filter(|it| it.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().into())
}

pub async fn installer(config: &Config, report: &mut Report) {
    if !config.install_tools {
        return report.ok("tools", "`tools.install` is off, so only the machine's own are used");
    }
    match Tools::new(&config.data_dir, true).installer_version().await {
        Ok(version) => report.ok("tools", &format!("micromamba {version} installs missing ones")),
        Err(error) => report.warning(
            "tools",
            &format!("{error}, so a tool that a repository needs cannot be installed"),
            "Put the `micromamba` program on the bot's PATH, or set `tools.install` to false.",
        ),
    }
}

pub async fn sandbox(config: &Config, report: &mut Report) -> Option<Sandbox> {
    for path in config.sandbox.read.iter().filter(|path| !path.exists()) {
        let found = format!("{} does not exist", path.display());
        report.warning("sandbox", &found, "Correct it in `sandbox.read`, or take it out.");
    }
    let sandbox = match Sandbox::new(&config.sandbox).await {
        Ok(sandbox) => sandbox,
        Err(unavailable) => {
            report.fault("sandbox", &unavailable.found(), &unavailable.fix());
            return None;
        }
    };
    if let Some(cause) = sandbox.fallback_cause {
        let found = format!("Landlock stands in, since {}", cause.found);
        match cause.is_expected {
            true => report.ok("sandbox", &found),
            false => report.warning("sandbox", &found, cause.fix),
        }
    }
    match sandbox.name() {
        "off" => report.warning(
            "sandbox",
            "it is off, so an agent can read the bot's tokens",
            "Set `sandbox.mode` to \"auto\".",
        ),
        _ if sandbox.runs_as_root() => report.warning(
            "sandbox",
            "Landlock lets the runs of a bot that is root change the mode of any file",
            "Run the bot as a user of its own, or install bubblewrap.",
        ),
        name => report.ok("sandbox", &format!("{name} ran a trial program")),
    }
    network(&sandbox, report);
    Some(sandbox)
}

fn network(sandbox: &Sandbox, report: &mut Report) {
    match sandbox.network_gaps() {
        _ if !sandbox.confines_network() => report.warning(
            "network",
            "it is open, so an agent can send the code anywhere, and reach this machine and its network",
            "Set `sandbox.network` to \"confined\".",
        ),
        Some(gaps) => report.warning(
            "network",
            &format!("it is only partly closed: {gaps}. UDP is closed, and tests cannot serve on ports of their own choice"),
            "Install bubblewrap and allow user and network namespaces, or put a firewall around the bot.",
        ),
        None => report.ok("network", "it is confined: runs have their own, and leave it only through the bot's proxy"),
    }
}
