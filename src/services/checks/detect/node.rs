//! Commands for npm, pnpm, Yarn and Bun, from the scripts that `package.json` has.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

use super::{Commands, Project, all_of};
use crate::{services::checks::test_changes::is_test_path, support::patterns::regex};

struct Installer {
    name: &'static str,
    lock_files: &'static [&'static str],
    /// The install arguments with and without a lock file. Neither form writes one.
    locked: &'static str,
    unlocked: &'static str,
}

#[rustfmt::skip]
const INSTALLERS: &[Installer] = &[
    Installer { name: "pnpm", lock_files: &["pnpm-lock.yaml"], locked: "install --frozen-lockfile", unlocked: "install --no-lockfile" },
    Installer { name: "yarn", lock_files: &["yarn.lock"], locked: "install --frozen-lockfile", unlocked: "install --no-lockfile" },
    NPM,
    Installer { name: "bun", lock_files: &["bun.lock", "bun.lockb"], locked: "install --frozen-lockfile", unlocked: "install --no-save" },
];
const NPM: Installer = Installer {
    name: "npm",
    lock_files: &["package-lock.json", "npm-shrinkwrap.json"],
    locked: "ci",
    unlocked: "install --no-package-lock",
};

/// Scripts that check nothing, never end, or rewrite the code.
static UNFIT: LazyLock<Regex> = LazyLock::new(|| {
    regex(concat!(
        r"^\s*(?:(?:echo\b[^&;|]*|exit \d|true|:)\s*(?:&&|;|\|\|)?\s*)*$|\|\|\s*(?:true|exit 0)\s*$",
        r"|--(?:watch(?:All)?|fix|write)(?:\s|$)|^nodemon |\b(?:tsc|rollup|webpack|mocha)\b[^&;|]* -w(?:\s|$)",
    ))
});

pub fn commands(project: &Project) -> Option<Commands> {
    let package: Value = serde_json::from_str(project.text("package.json")).ok()?;
    let (tool, install) = installer(project, &package);
    let script =
        |name: &str| package["scripts"][name].as_str().filter(|body| !UNFIT.is_match(body));
    let run = |names: &[&str]| {
        names.iter().find(|name| script(name).is_some()).map(|name| format!("{tool} run {name}"))
    };

    let is_script = |path: &str| ["js", "jsx", "ts", "tsx"].iter().any(|end| path.ends_with(end));
    let has_test_files = project.paths().any(|path| is_script(path) && is_test_path(path));
    let passes_empty = |body: &str| body.contains("--passWithNoTests") || body.ends_with(" --test");
    let test = match script("test") {
        Some(body) if passes_empty(body) && !has_test_files => None,
        Some(_) if tool != "bun" => Some(format!("{tool} test")),
        _ => run(&["test", "test:ci", "test:run", "test:unit"])
            .or_else(|| workspace_tests(project, &package, tool).filter(|_| has_test_files)),
    };
    let build = run(&["build"]);
    let lint =
        all_of([run(&["typecheck", "type-check"]), run(&["lint:check", "lint"])].iter().flatten());
    (build.is_some() || test.is_some() || lint.is_some()).then(|| Commands {
        setup: Some(format!("{tool} {install}")),
        build,
        test,
        lint,
    })
}

fn installer(project: &Project, package: &Value) -> (&'static str, &'static str) {
    let declared = package["packageManager"].as_str().and_then(|value| value.split_once('@'));
    let is_locked =
        |installer: &Installer| installer.lock_files.iter().any(|file| project.has(file));
    let installer = INSTALLERS
        .iter()
        .find(|installer| declared.is_some_and(|(name, _)| name == installer.name))
        .or_else(|| INSTALLERS.iter().find(|installer| is_locked(installer)))
        .unwrap_or(&NPM);
    let is_modern_yarn = installer.name == "yarn"
        && declared.map_or(project.has(".yarnrc.yml"), |(_, version)| !version.starts_with("1."));
    let install = match (is_modern_yarn, is_locked(installer)) {
        (true, true) => "install --immutable",
        (true, false) => "install --no-immutable",
        (false, true) => installer.locked,
        (false, false) => installer.unlocked,
    };
    (installer.name, install)
}

fn workspace_tests(project: &Project, package: &Value, tool: &str) -> Option<String> {
    match tool {
        "pnpm" if project.has("pnpm-workspace.yaml") => Some("pnpm --recursive test".into()),
        "npm" if !package["workspaces"].is_null() => {
            Some("npm test --workspaces --if-present".into())
        }
        _ => None,
    }
}
