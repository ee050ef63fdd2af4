//! Which package manager a project uses, and how that one is told to install and to run things.

use serde_json::Value;

use crate::services::checks::detect::{Project, quoted};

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
    // Yarn 1 alone refuses a package that asks for another Node, even one that no check uses.
    Installer { name: "yarn", lock_files: &["yarn.lock"], locked: "install --frozen-lockfile --ignore-engines", unlocked: "install --no-lockfile --ignore-engines" },
    NPM,
    Installer { name: "bun", lock_files: &["bun.lock", "bun.lockb"], locked: "install --frozen-lockfile", unlocked: "install --no-save" },
];
const NPM: Installer = Installer {
    name: "npm",
    lock_files: &["package-lock.json", "npm-shrinkwrap.json"],
    locked: "ci",
    unlocked: "install --no-package-lock",
};

pub struct Manager {
    pub name: &'static str,
    /// Yarn 2 and later.
    is_modern_yarn: bool,
    install: &'static str,
}

impl Manager {
    pub fn of(project: &Project, package: &Value) -> Self {
        let declared = package["packageManager"].as_str().and_then(|value| value.split_once('@'));
        let is_locked =
            |installer: &Installer| installer.lock_files.iter().any(|file| project.has(file));
        let named = |name: Option<&str>| INSTALLERS.iter().find(|it| name == Some(it.name));
        let installer = named(declared.map(|(name, _)| name))
            .or_else(|| INSTALLERS.iter().find(|installer| is_locked(installer)))
            .or_else(|| named(without_lock_file(project, package)))
            .unwrap_or(&NPM);
        let is_modern_yarn = installer.name == "yarn"
            && declared.map_or(project.has(".yarnrc.yml"), |(_, it)| !it.starts_with("1."));
        let install = match (is_modern_yarn, is_locked(installer)) {
            (true, true) => "install --immutable",
            (true, false) => "install --no-immutable",
            (false, true) => installer.locked,
            (false, false) => installer.unlocked,
        };
        Self { name: installer.name, is_modern_yarn, install }
    }

    pub fn install(&self) -> String {
        format!("{} {}", self.name, self.install)
    }

    /// The command that runs a script of `package.json`.
    pub fn run(&self, script: &str) -> String {
        let is_plain = script.chars().all(|it| it.is_ascii_alphanumeric() || ":-_".contains(it));
        match script {
            // `bun test` is Bun's own runner, and not the script.
            "test" if self.name != "bun" => format!("{} test", self.name),
            _ if is_plain => format!("{} run {script}", self.name),
            _ => format!("{} run {}", self.name, quoted(script)),
        }
    }

    /// The command that runs a piece of a script, with the packages' programs at hand.
    pub fn exec(&self, piece: &str) -> String {
        match self.name {
            "npm" => format!("npm exec -c {}", quoted(piece)),
            "pnpm" => format!("pnpm exec sh -c {}", quoted(piece)),
            _ if self.is_modern_yarn => format!("yarn exec {}", quoted(piece)),
            _ => format!(r#"PATH="$PWD/node_modules/.bin:$PATH" sh -c {}"#, quoted(piece)),
        }
    }

    /// Whether `pretest` and `posttest` run with `test`.
    pub fn runs_hooks(&self) -> bool {
        !self.is_modern_yarn
    }
}

fn without_lock_file<'a>(project: &Project, package: &'a Value) -> Option<&'a str> {
    let settings =
        [("pnpm-workspace.yaml", "pnpm"), (".yarnrc.yml", "yarn"), ("bunfig.toml", "bun")];
    let tests_with_bun =
        package["scripts"]["test"].as_str().is_some_and(|it| it.starts_with("bun "));
    (package["devEngines"]["packageManager"]["name"].as_str())
        .or_else(|| settings.iter().find(|(file, _)| project.has(file)).map(|(_, name)| *name))
        .or(tests_with_bun.then_some("bun"))
}
