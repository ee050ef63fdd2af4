//! Asks programs for their versions, in the sandbox, so that the answer is the one that a run gets.

use std::{
    collections::HashMap,
    path::PathBuf,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use tokio_util::sync::CancellationToken;

use super::{
    Toolset,
    catalog::{self, Tool},
};
use crate::adapters::sandbox::{Ending, Run, RunFolders, Sandbox};

/// How long an answer is kept. After that, a tool that the operator has added is noticed.
const KEPT: Duration = Duration::from_mins(5);
const TIMEOUT: Duration = Duration::from_secs(60);

/// Keeps a tool from fetching another version of itself just to tell its number.
pub const OFFLINE: &str = "export COREPACK_ENABLE_NETWORK=0 GOPROXY=off RUSTUP_AUTO_INSTALL=0 \
    YARN_ENABLE_NETWORK=0 npm_config_offline=true pnpm_config_offline=true";

/// Stands for the version of a program that runs but tells none.
pub const UNKNOWN: &str = "(version unknown)";

/// A tool's name, and the folders that were put before the PATH.
type Question = (String, Vec<PathBuf>);
/// When it was given, and the version if the tool ran.
type Answer = (Instant, Option<String>);

#[derive(Clone, Default)]
pub struct Probes(Arc<Mutex<HashMap<Question, Answer>>>);

impl Probes {
    /// The version of `tool` that runs with `toolset`, outside any checkout.
    pub async fn version(
        &self,
        sandbox: &Sandbox,
        tool: Tool<'_>,
        toolset: &Toolset,
    ) -> Option<String> {
        let question = (tool.name.to_owned(), toolset.path.clone());
        if let Some((at, version)) = self.0.lock().unwrap().get(&question)
            && at.elapsed() < KEPT
        {
            return version.clone();
        }
        let version = ask(sandbox, tool, toolset).await.ok();
        self.0.lock().unwrap().insert(question, (Instant::now(), version.clone()));
        version
    }
}

/// Asks without the cache. The error is what the program said instead.
pub async fn ask(sandbox: &Sandbox, tool: Tool<'_>, toolset: &Toolset) -> Result<String, String> {
    let scratch = tempfile::tempdir().map_err(|error| error.to_string())?;
    let network =
        sandbox.confined_network().await.map_err(|it| it.to_string())?.unwrap_or_default();
    let folders =
        RunFolders { read: toolset.read.clone(), network, ..RunFolders::all_in(scratch.path()) };
    let before = String::from_iter(toolset.path.iter().map(|it| format!("{}:", it.display())));
    let script = format!("{OFFLINE}; PATH=$0$PATH; {}", command(tool));
    let run = Run {
        command: vec!["/bin/sh".into(), "-c".into(), script, before],
        env: toolset.variables.clone(),
        stdin: Vec::new(),
        timeout: TIMEOUT,
    };
    let (mut said, never) = (Vec::new(), CancellationToken::new());
    let exit = sandbox.run(&folders, run, &never, |_, line| said.push(line.to_owned())).await;
    let version = said.iter().find_map(|line| version_in(tool, line));
    match (exit.map_err(|error| error.to_string())?.ending, version) {
        (Ending::Exited(0), Some(version)) => Ok(version),
        // It is there, and may merely not know the option.
        (Ending::Exited(..126), _) if catalog::known(tool.name).is_none() => Ok(UNKNOWN.into()),
        (ending, _) => Err(said.pop().unwrap_or_else(|| format!("{ending:?}"))),
    }
}

/// The shell command that prints the tool's version.
pub fn command(tool: Tool) -> String {
    let (program, argument) = tool.probe;
    // Maven and Gradle take this JDK before the one on the PATH.
    let folder = if tool.name == "openjdk" { r#""${JAVA_HOME:+$JAVA_HOME/bin/}""# } else { "" };
    format!("{folder}{program} {argument}")
}

/// The version in one line of that command's output.
pub fn version_in(tool: Tool, line: &str) -> Option<String> {
    let is_number = |text: &&str| text.starts_with(|it: char| it.is_ascii_digit());
    let rest = match catalog::known(tool.name) {
        Some(_) => Some(line.split_once(tool.version_after)?.1).filter(is_number)?,
        None => line.split([' ', '-', 'v']).filter(is_number).find(|word| word.contains('.'))?,
    };
    let version =
        rest.split(|it: char| !it.is_ascii_alphanumeric() && !"._-".contains(it)).next()?;
    let version = version[..version.len().min(40)].trim_end_matches('.');
    Some(match version.strip_prefix("1.").filter(|_| tool.name == "openjdk") {
        Some(old_style) => old_style.replace('_', "."),
        None => version.to_owned(),
    })
}
