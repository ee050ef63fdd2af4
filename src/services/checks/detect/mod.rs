//! Works out how to build and test a project that has no `[verify]` settings.
//!
//! A failing command fails the task and a passing one is reported as proof. So a command is
//! detected only if a healthy project passes it, and a test command only if there are tests.

mod compiled;
mod make;
mod node;
mod python;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

/// The verify commands. Each runs with `sh -c` in the checkout's root.
#[derive(Default, Clone, PartialEq, Debug)]
pub struct Commands {
    pub setup: Option<String>,
    pub build: Option<String>,
    pub test: Option<String>,
    pub lint: Option<String>,
}

/// The files in the root whose text [`detect`] reads.
pub const MANIFESTS: &[&str] = &[
    "Cargo.toml",
    "package.json",
    "pyproject.toml",
    "setup.py",
    "setup.cfg",
    "tox.ini",
    "GNUmakefile",
    "makefile",
    "Makefile",
];

const ECOSYSTEMS: &[fn(&Project) -> Option<Commands>] = &[
    compiled::cargo,
    compiled::go,
    node::commands,
    python::with_manifest,
    compiled::jvm,
    compiled::dotnet,
];

/// Folders that tools make, at any depth.
#[rustfmt::skip]
const BY_PRODUCT_FOLDERS: &[&str] = &[
    "__pycache__", ".pytest_cache", ".mypy_cache", ".ruff_cache", ".hypothesis", ".tox", ".nox",
    ".venv", ".eggs", "node_modules", ".pnpm-store", ".nyc_output", ".turbo", ".next", ".gradle",
];
#[rustfmt::skip]
const BY_PRODUCT_FILES: &[&str] = &[
    ".coverage", ".eslintcache", ".DS_Store", "npm-debug.log", "yarn-error.log", "project.assets.json",
];
const BY_PRODUCT_ENDINGS: &[&str] = &[".pyc", ".tsbuildinfo", ".snap.new", ".pending-snap"];
/// Output folders whose first name alone would also fit a folder of sources.
#[rustfmt::skip]
const BY_PRODUCT_PARTS: &[&str] = &[
    ".egg-info/", "/obj/Debug/", "/obj/Release/", "/bin/Debug/", "/bin/Release/", "proj.nuget.",
    "/obj/project.nuget.cache", "/TestResults/", "/.yarn/install-state.gz",
    "/target/classes/", "/target/test-classes/", "/target/surefire-reports/", "/target/maven-status/",
    "/build/classes/", "/build/test-results/", "/build/reports/tests/",
];

/// Detects the commands. `paths` lists the repository's files, and `manifests` has the text of
/// those among [`MANIFESTS`].
pub fn detect(paths: &[String], manifests: &BTreeMap<String, String>) -> Commands {
    let project = Project { paths, manifests };
    let mut found: Vec<_> = ECOSYSTEMS.iter().filter_map(|detect| detect(&project)).collect();
    let has_tests = |found: &[Commands]| found.iter().any(|commands| commands.test.is_some());

    // Beside a language's own tool, a Makefile mostly wraps it and calls tools that may be absent.
    let make = make::commands(&project).unwrap_or_default();
    if found.is_empty() {
        found.push(make);
    } else if !has_tests(&found) {
        found.push(Commands { test: make.test, ..Commands::default() });
    }
    if !has_tests(&found) && found.len() == 1 {
        found.extend(python::commands(&project));
    }

    let joined = |step: fn(&Commands) -> &Option<String>| all_of(found.iter().flat_map(step));
    Commands {
        setup: joined(|commands| &commands.setup),
        build: joined(|commands| &commands.build),
        test: joined(|commands| &commands.test),
        lint: joined(|commands| &commands.lint),
    }
}

/// Whether running tools leaves this file behind, and nobody commits it on purpose.
pub fn is_by_product(path: &str) -> bool {
    let rooted = format!("/{path}");
    let name = file_name(path);
    path.starts_with("target/")
        || path.split('/').any(|part| BY_PRODUCT_FOLDERS.contains(&part))
        || BY_PRODUCT_FILES.contains(&name)
        || BY_PRODUCT_ENDINGS.iter().any(|ending| name.ends_with(ending))
        || BY_PRODUCT_PARTS.iter().any(|part| rooted.contains(part))
}

struct Project<'a> {
    paths: &'a [String],
    manifests: &'a BTreeMap<String, String>,
}

impl Project<'_> {
    fn paths(&self) -> impl Iterator<Item = &str> {
        self.paths.iter().map(String::as_str)
    }

    fn has(&self, path: &str) -> bool {
        self.paths().any(|known| known == path)
    }

    fn has_folder(&self, folder: &str) -> bool {
        self.paths().any(|path| path.strip_prefix(folder).is_some_and(|rest| rest.starts_with('/')))
    }

    /// The manifest's text, or an empty one if the file is not there.
    fn text(&self, manifest: &str) -> &str {
        self.manifests.get(manifest).map_or("", |text| text.trim_start_matches('\u{feff}'))
    }

    /// The parsed manifest. It is empty if the file is missing, or broken: its own tool explains
    /// that best.
    fn toml(&self, manifest: &str) -> toml::Value {
        toml::Value::Table(self.text(manifest).parse().unwrap_or_default())
    }
}

fn all_of(commands: impl IntoIterator<Item = impl AsRef<str>>) -> Option<String> {
    let commands: Vec<_> = commands.into_iter().map(|one| one.as_ref().to_owned()).collect();
    (!commands.is_empty()).then(|| commands.join(" && "))
}

fn lookup<'a>(value: &'a toml::Value, dotted_key: &str) -> Option<&'a toml::Value> {
    dotted_key.split('.').try_fold(value, |value, key| value.get(key))
}

fn file_name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}

/// Makes one shell word of a name from the repository.
fn quoted(word: &str) -> String {
    shlex::try_quote(word).unwrap_or_default().into_owned()
}
