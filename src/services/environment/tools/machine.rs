//! The versions of a tool that are at hand: the machine's default, and those beside it.

use std::{
    fs,
    path::{Path, PathBuf},
};

use futures::future::join_all;

use super::{
    Need, Tools, Toolset,
    catalog::Tool,
    pins,
    toolset::{Found, Origin},
    version::Version,
};
use crate::adapters::{
    packages::Variables,
    sandbox::{RunFolders, Sandbox},
};

/// What is at hand for one need.
#[derive(Default)]
pub struct Survey {
    /// The default first. If it meets the need, the others are not looked for.
    pub found: Vec<Found>,
    /// Whether the first is the default.
    has_default: bool,
    /// Variables that keep a version manager's shims from failing on a pin that it lacks.
    pub for_shims: Vec<(String, String)>,
}

impl Survey {
    pub fn versions(&self) -> impl Iterator<Item = &str> + Clone {
        self.found.iter().map(|found| found.version.as_str())
    }

    /// The one that its version manager calls by the pin's very words, such as `nightly`.
    pub fn named(&self, need: &Need) -> Option<&Found> {
        let pin = &need.pin.as_ref()?.version;
        // rustup appends the platform, as in `nightly-x86_64-unknown-linux-gnu`.
        let with_platform = format!("{pin}-{}", std::env::consts::ARCH);
        let is_named = |name: &str| name == pin || name.starts_with(&with_platform);
        let mut named = self.found.iter().filter(|found| found.name().is_some_and(is_named));
        named.find(|found| need.accepts(&found.version))
    }

    pub fn meeting(&self, need: &Need) -> Option<&Found> {
        let default = self.on_path().filter(|found| need.accepts(&found.version));
        self.named(need).or(default).or_else(|| self.with_version(need.best(self.versions())?))
    }

    pub fn nearest(&self, need: &Need) -> Option<&Found> {
        need.nearest(self.versions()).and_then(|it| self.with_version(it)).or(self.on_path())
    }

    fn on_path(&self) -> Option<&Found> {
        self.found.first().filter(|_| self.has_default)
    }

    fn with_version(&self, version: &str) -> Option<&Found> {
        self.found.iter().find(|found| found.version == version)
    }
}

impl Tools {
    /// `base` holds the runtime that the tool runs on.
    pub(super) async fn survey(&self, sandbox: &Sandbox, need: &Need, base: &Toolset) -> Survey {
        let tool = need.tool();
        let program = find(sandbox, tool.probe.0);
        let real = program.as_ref().and_then(|it| it.canonicalize().ok()).unwrap_or_default();
        let version = match real.iter().any(|part| part == "corepack") && tool.name != "npm" {
            true => Some(through_corepack(need)),
            false if program.is_none() && base.path.is_empty() => None,
            false => self.probes.version(sandbox, tool, base).await,
        };
        let default = version.map(|version| Found { version, origin: Origin::Default });

        // A shim obeys the checkout's pin file, and fails if that very version is not installed.
        let shims = program.as_deref().and_then(Path::parent).filter(|it| it.ends_with("shims"));
        let is_rustup = program.as_ref().is_some_and(|it| it.with_file_name("rustup").exists())
            && tool.name == "rust";
        let has_pin_file = need.pin.as_ref().is_some_and(|pin| !pins::is_manifest(&pin.source));
        let is_steered = has_pin_file && (shims.is_some() || is_rustup);
        let has_default = default.is_some();
        let mut survey =
            Survey { found: Vec::from_iter(default), has_default, ..Survey::default() };
        if !is_steered && survey.meeting(need).is_some() {
            return survey;
        }

        let others = other_folders(tool, &self.variables).into_iter().map(async |folder| {
            let mut with_it = base.clone();
            with_it.add(
                tool,
                &Found { version: String::new(), origin: Origin::Folder(folder.clone()) },
            );
            let version = self.probes.version(sandbox, tool, &with_it).await?;
            let origin = if is_rustup { Origin::Rustup(folder) } else { Origin::Folder(folder) };
            Some(Found { version, origin })
        });
        let others = Vec::from_iter(others);
        survey.found.extend(join_all(others).await.into_iter().flatten());
        if is_steered && has_default {
            let is_same = |found: &Found| found.version == survey.found[0].version;
            if let Some(behind_shim) = survey.found.iter().skip(1).position(is_same) {
                survey.found[0] = survey.found.remove(behind_shim + 1);
            }
        }
        if let Some(root) = shims.and_then(Path::parent).filter(|_| tool.name == "python") {
            survey.for_shims.extend(pyenv_versions(&survey.found, root));
        }
        survey.found.extend(self.installed.all(tool.name));
        survey
    }
}

/// The program of that name on a run's PATH.
pub fn find(sandbox: &Sandbox, program: &str) -> Option<PathBuf> {
    sandbox.find(&RunFolders::all_in(Path::new("/")), program, Vec::new()).ok()
}

/// Corepack fetches the version that `packageManager` names, and has none to tell before that.
fn through_corepack(need: &Need) -> String {
    let exact = need.pin.as_ref().filter(|pin| {
        pin.source.ends_with("package.json")
            && pin.version.split('.').count() == 3
            && Version::parse(&pin.version).is_some()
    });
    exact.map_or("(through Corepack)".into(), |pin| pin.version.clone())
}

/// Lets pyenv's shims run a program from any of its versions, whatever `.python-version` says.
fn pyenv_versions(found: &[Found], root: &Path) -> Option<(String, String)> {
    let names = found.iter().filter_map(Found::name);
    let names = Vec::from_iter(names.filter(|name| root.join("versions").join(name).is_dir()));
    let value = [&names[..], &["system"]].concat().join(":");
    root.join("versions").is_dir().then(|| ("PYENV_VERSION".into(), value))
}

/// The folders of programs that version managers and the system keep for the tool.
fn other_folders(tool: Tool, variables: &Variables) -> Vec<PathBuf> {
    let home = variables.get("HOME").map(PathBuf::from).unwrap_or_default();
    let mut folders = Vec::new();
    for ((variable, usual), pattern) in tool.places {
        let root = variables.get(*variable).map_or_else(|| home.join(usual), PathBuf::from);
        let Some((before, after)) = pattern.split_once("*/") else { continue };
        let (parent, start) = before.rsplit_once('/').unwrap_or(("", before));
        let entries = fs::read_dir(root.join(parent)).into_iter().flatten().flatten();
        let entries = entries.filter(|it| it.file_name().to_string_lossy().starts_with(start));
        folders.extend(entries.map(|entry| entry.path().join(after)));
    }
    folders.retain(|folder| folder.is_absolute() && folder.join(tool.probe.0).is_file());
    folders.sort();
    folders
}
