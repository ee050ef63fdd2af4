//! Times one set-up, build and test run with no task around it: a fresh clone and empty caches.

use std::{fs, path::Path};

use kit::World;
use serde::Deserialize;

use crate::{commit::Commit, host};

#[derive(Deserialize)]
struct Report {
    checks: Vec<Check>,
}

#[derive(Deserialize)]
struct Check {
    name: String,
    folder: String,
    passed: bool,
    seconds: f64,
}

pub struct Plain {
    pub seconds: f64,
    /// The first check that failed, if any.
    pub failed: Option<String>,
}

/// The error is the first line of what the bot printed in place of a report.
pub async fn time(world: &World, commit: &Commit, keep: Option<&Path>) -> Result<Plain, String> {
    let checkout = world.add_repo("acme/plain").await.checkout().await;
    commit.check_out(&checkout).await;
    let folder = checkout.home.join("clone");
    let inspect = world.bot.operator(&["inspect", "checks", folder.to_str().unwrap(), "--json"]);
    let mut inspect = tokio::process::Command::from(host::with_toolchains(world, inspect));
    let output = inspect.output().await.unwrap();
    if let Some(keep) = keep {
        fs::write(keep.join("plain.json"), &output.stdout).unwrap();
        fs::write(keep.join("plain.log"), &output.stderr).unwrap();
    }
    let Report { mut checks } = serde_json::from_slice(&output.stdout).map_err(|_| {
        String::from_utf8_lossy(&output.stderr).lines().next().unwrap_or("no report").to_owned()
    })?;

    // The task ran only the parts that the commit touches.
    let is_touched = |folder: &str| commit.files.iter().any(|it| Path::new(it).starts_with(folder));
    checks.retain(|check| check.name != "lint" && is_touched(&check.folder));
    let seconds = checks.iter().map(|check| check.seconds).sum();
    Ok(Plain { seconds, failed: checks.into_iter().find(|it| !it.passed).map(|it| it.name) })
}
