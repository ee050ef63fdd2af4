//! The tools of one run: what makes it use them, and what is said about them.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{
    Need,
    catalog::{self, Tool},
    installed::Installation,
    probe,
};
use crate::model::baseline::ToolUse;

/// Starts each line that the version script prints.
const MARK: &str = "samovar-tool";

/// One version of a tool, ready to run.
#[derive(Clone)]
pub struct Found {
    pub version: String,
    pub origin: Origin,
}

#[derive(Clone)]
pub enum Origin {
    /// On the PATH already.
    Default,
    /// In this folder of programs.
    Folder(PathBuf),
    /// In this folder, and chosen through rustup's shims, so that `cargo +nightly` still works.
    Rustup(PathBuf),
    Installed(Arc<Installation>),
}

impl Found {
    /// What its version manager calls it.
    pub fn name(&self) -> Option<&str> {
        match &self.origin {
            Origin::Folder(bin) | Origin::Rustup(bin) => bin.parent()?.file_name()?.to_str(),
            Origin::Default | Origin::Installed(_) => None,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Toolset {
    /// Folders to put before the run's PATH.
    pub path: Vec<PathBuf>,
    /// Folders that the run must be able to read, and must not write.
    pub read: Vec<PathBuf>,
    pub variables: Vec<(String, String)>,
    pub uses: Vec<ToolUse>,
    /// Keeps them from being pruned.
    held: Vec<Arc<Installation>>,
}

impl Toolset {
    /// Makes runs use `found`, before whatever was added earlier.
    pub(super) fn add(&mut self, tool: Tool, found: &Found) {
        match &found.origin {
            Origin::Default => {}
            Origin::Rustup(_) => self.set("RUSTUP_TOOLCHAIN", found.name().unwrap_or_default()),
            Origin::Folder(programs) => self.add_programs(tool, programs),
            Origin::Installed(installation) => {
                self.add_programs(tool, &installation.programs());
                self.read.push(installation.folder.clone());
                self.held.push(installation.clone());
                match tool.name {
                    // conda-forge's Go looks for conda-forge's compilers otherwise.
                    "go" => {
                        [("CC", "cc"), ("CXX", "c++")].iter().for_each(|it| self.set(it.0, it.1))
                    }
                    // Poetry 1 would run the project on its own Python otherwise.
                    "poetry" => self.set("POETRY_VIRTUALENVS_PREFER_ACTIVE_PYTHON", "true"),
                    _ => {}
                }
            }
        }
    }

    fn add_programs(&mut self, tool: Tool, programs: &Path) {
        self.path.insert(0, programs.to_owned());
        if tool.name == "openjdk"
            && let Ok(compiler) = programs.join("javac").canonicalize()
            && let Some(home) = compiler.ancestors().nth(2)
        {
            self.set("JAVA_HOME", &home.to_string_lossy());
        }
    }

    fn set(&mut self, name: &str, value: &str) {
        self.variables.push((name.into(), value.into()));
    }

    /// Adds another set, whose programs then come first.
    pub(super) fn join(&mut self, other: Self) {
        self.path.splice(..0, other.path);
        self.read.extend(other.read);
        self.variables.extend(other.variables);
        self.uses.extend(other.uses);
        self.held.extend(other.held);
    }

    /// A script for the checkout's root that prints the versions which run in `folder`. They can
    /// differ from those outside, as when Go switches its toolchain. It never fails.
    pub fn version_script(&self, folder: &str) -> String {
        let folder = format!("./{folder}").replace('\'', r"'\''");
        let mut script = format!("cd '{folder}' 2>/dev/null || exit 0\n{}\n", probe::OFFLINE);
        script += "PATH=$PWD/.venv/bin:$PATH\n";
        for tool in self.uses.iter().map(|it| catalog::tool(&it.name)).filter(|it| it.switches) {
            let (name, command) = (tool.name, probe::command(tool));
            script += &format!(
                "timeout 20 {command} </dev/null 2>/dev/null | sed -n '1,5s/^/{MARK} {name} /p' &\n"
            );
        }
        script + "wait\n"
    }

    /// The uses, corrected by the output of the version script and judged against `needs`.
    pub fn as_seen(&self, output: &str, needs: &[Need]) -> Vec<ToolUse> {
        let judge = |planned: &ToolUse| {
            let (tool, start) = (catalog::tool(&planned.name), format!("{MARK} {} ", planned.name));
            let mut lines = output.lines().filter_map(|line| line.strip_prefix(&start));
            let seen = lines.find_map(|line| probe::version_in(tool, line));
            let version = seen.or_else(|| planned.version.clone());
            let need = needs.iter().find(|need| need.name == planned.name).cloned();
            let need = need.unwrap_or_else(|| Need::any(&planned.name));
            let problem = match &version {
                Some(version) if need.is_readable() && need.accepts(version) => need.conflict(),
                Some(version) if !need.is_readable() && need.pin != planned.pin => {
                    Some(shortfall(UNREADABLE, Some(version)))
                }
                Some(seen)
                    if need.is_readable()
                        && (&version, &need.pin) != (&planned.version, &planned.pin) =>
                {
                    Some(format!("{seen} ran instead"))
                }
                _ => planned.problem.clone(),
            };
            ToolUse { name: need.name, version, pin: need.pin, problem }
        };
        self.uses.iter().map(judge).collect()
    }
}

pub const UNREADABLE: &str = "that names no released version";

/// Says why a need is not met, and what is used instead.
pub fn shortfall(reason: &str, instead: Option<&str>) -> String {
    match instead {
        Some(version) => format!("{version} is used instead, since {reason}"),
        None => format!("it is missing, since {reason}"),
    }
}
