//! Works out how to build and test a project whose settings do not say.
//!
//! A failing command fails the task and a passing one is reported as proof. So a command is
//! detected only if a healthy project passes it, and a test command only if there are tests.

mod by_products;
mod compiled;
mod layout;
mod make;
mod node;
mod project;
mod python;
#[cfg(test)]
mod tests;

use self::project::Project;
pub use self::{by_products::ByProductNames, layout::layout};
use super::project::ProjectFiles;
use crate::model::report::{Check, CheckName};

/// One ecosystem's verify commands. Each runs in a shell, in the project's folder.
#[derive(Default, Clone, PartialEq, Debug)]
struct Commands {
    pub setup: Option<String>,
    pub build: Option<String>,
    pub test: Option<String>,
    pub lint: Option<String>,
}

/// The files, in any folder, whose text detection reads.
const MANIFESTS: &[&str] = &[
    "Cargo.toml",
    "package.json",
    "pyproject.toml",
    "setup.py",
    "setup.cfg",
    "tox.ini",
    "pytest.ini",
    "pytest.toml",
    "GNUmakefile",
    "makefile",
    "Makefile",
];

struct Ecosystem {
    name: &'static str,
    /// The files that mark a project's folder. One that starts with a dot is an ending.
    manifests: &'static [&'static str],
    commands: fn(&Project) -> Vec<Commands>,
    /// Whether this ecosystem's manifests in the project's folders belong to the project.
    claims_folders: fn(&Ecosystem, &Project) -> bool,
}

const ECOSYSTEMS: &[Ecosystem] = &[
    Ecosystem {
        name: "cargo",
        manifests: &["Cargo.toml"],
        commands: |project| Vec::from_iter(compiled::cargo(project)),
        claims_folders: Ecosystem::builds_or_tests,
    },
    Ecosystem {
        name: "go",
        manifests: &["go.mod", "go.work"],
        commands: |project| Vec::from_iter(compiled::go(project)),
        claims_folders: Ecosystem::builds_or_tests,
    },
    Ecosystem {
        name: "node",
        manifests: &["package.json"],
        commands: node::commands,
        claims_folders: |it, project| node::is_workspace(project) || it.builds_or_tests(project),
    },
    Ecosystem {
        name: "python",
        manifests: &["pyproject.toml", "setup.py", "requirements.txt"],
        commands: |project| Vec::from_iter(python::with_manifest(project)),
        claims_folders: |_, project| python::is_project(project),
    },
    Ecosystem {
        name: "jvm",
        manifests: &["pom.xml", ".gradle", ".gradle.kts"],
        commands: |project| Vec::from_iter(compiled::jvm(project)),
        claims_folders: Ecosystem::builds_or_tests,
    },
    Ecosystem {
        name: "dotnet",
        manifests: &[".sln", ".slnx"],
        commands: |project| Vec::from_iter(compiled::dotnet(project)),
        claims_folders: Ecosystem::builds_or_tests,
    },
];

impl Ecosystem {
    /// Whether `path` is a manifest in the project's own folder.
    fn is_manifest(&self, path: &str) -> bool {
        let fits = |it: &&str| path == *it || (it.starts_with('.') && path.ends_with(it));
        !path.contains('/') && self.manifests.iter().any(fits)
    }

    fn builds_or_tests(&self, project: &Project) -> bool {
        (self.commands)(project).iter().any(|it| it.build.is_some() || it.test.is_some())
    }
}

/// Whether detection needs the text of this file.
pub fn reads(path: &str) -> bool {
    let is_read = MANIFESTS.contains(&file_name(path))
        || path == ".gitmodules"
        || is_workflow(path)
        || (path.ends_with(".txt") && path.contains("requirements"));
    is_read && !path.contains("node_modules/")
}

/// The checks of the one project in `folder`.
pub fn in_folder(files: &ProjectFiles, folder: &str) -> Vec<Check> {
    checks(&Project::new(files, folder, &[]), &Vec::from_iter(ECOSYSTEMS))
}

fn checks(project: &Project, ecosystems: &[&Ecosystem]) -> Vec<Check> {
    let of_each = ecosystems.iter().map(|ecosystem| (ecosystem.commands)(project));
    let mut found = Vec::from_iter(of_each.filter(|commands| !commands.is_empty()));
    let has_tests = |found: &[Vec<Commands>]| found.iter().flatten().any(|it| it.test.is_some());

    // Beside a language's own tool, a Makefile mostly wraps it and calls tools that may be absent.
    let make = make::commands(project).unwrap_or_default();
    if found.is_empty() {
        found.push(vec![make]);
    } else if !has_tests(&found) {
        found.push(vec![Commands { test: make.test, ..Commands::default() }]);
    }
    if !has_tests(&found) && found.len() == 1 {
        found.push(Vec::from_iter(python::commands(project)));
    }

    let named = found.into_iter().flatten().flat_map(|Commands { setup, build, test, lint }| {
        use CheckName::{Build, Lint, Setup, Test};
        [(Setup, setup), (Build, build), (Test, test), (Lint, lint)]
    });
    let mut checks = Vec::from_iter(named.filter_map(|(name, command)| {
        Some(Check { name, command: command?, folder: project.folder.into() })
    }));
    checks.sort_by_key(|check| check.name);
    checks
}

/// Whether `path` is `folder` or lies in it. The root is `""`.
pub fn is_within(path: &str, folder: &str) -> bool {
    folder.is_empty()
        || path.strip_prefix(folder).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

fn is_workflow(path: &str) -> bool {
    let folder = path.rsplit_once('/').map_or("", |(folder, _)| folder);
    [".gitea/workflows", ".forgejo/workflows", ".github/workflows"].contains(&folder)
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
