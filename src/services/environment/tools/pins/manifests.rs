//! The versions that the manifests and lock files of Node, Python, Go and Rust projects ask for.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

use super::{Folder, Need};
use crate::{services::environment::tools::version::Version, support::patterns::regex};

#[rustfmt::skip]
pub const FILES: &[&str] = &[
    "package.json", "pnpm-lock.yaml", "yarn.lock", "pyproject.toml", "setup.cfg", "setup.py", "Pipfile",
    "go.work", "go.mod", "Cargo.toml",
];

/// For each tool, the more specific pin comes first.
pub fn pins(folder: &Folder) -> Vec<Need> {
    let formats = lock_formats(folder);
    let fit_to_lock = |need: Need| match formats.iter().find(|it| it.name == need.name) {
        Some(format) => need.narrowed_by(format),
        None => need,
    };
    let mut pins = Vec::from_iter(node(folder).into_iter().map(fit_to_lock));
    pins.extend(formats);
    pins.extend(python(folder));
    pins.extend(go(folder));
    pins.extend(rust(folder));
    pins
}

fn package(folder: &Folder) -> Value {
    serde_json::from_str(folder.text("package.json")).unwrap_or_default()
}

pub fn package_manager(folder: &Folder) -> Option<Need> {
    let package = package(folder);
    let (name, version) = package["packageManager"].as_str()?.trim().split_once('@')?;
    let without_hash = version.split('+').next()?;
    let is_known = ["npm", "pnpm", "yarn", "bun"].contains(&name);
    is_known.then(|| folder.pin(name, without_hash, "package.json"))
}

fn node(folder: &Folder) -> Vec<Need> {
    let package = package(folder);
    let mut pins = Vec::new();
    for name in ["node", "npm", "pnpm", "yarn", "bun"] {
        let for_development = ["runtime", "packageManager"].into_iter().find_map(|key| {
            let entry = &package["devEngines"][key];
            let mut entries = entry.as_array().into_iter().flatten().chain([entry]);
            entries.find(|entry| entry["name"] == name)?["version"].as_str()
        });
        let version = (package["volta"][name].as_str())
            .or(for_development)
            .or(package["engines"][name].as_str())
            // People write "please-use-yarn" for a package manager that they do not want.
            .filter(|it| name == "node" || it.contains(char::is_numeric))
            .filter(|it| !it.trim().is_empty());
        pins.extend(version.map(|version| folder.pin(name, version, "package.json")));
    }
    pins
}

/// pnpm and Yarn refuse, or rewrite, a lock file in the format of another major version.
fn lock_formats(folder: &Folder) -> Vec<Need> {
    let first_line = folder.lines("pnpm-lock.yaml").next();
    let format = first_line.and_then(|line| line.strip_prefix("lockfileVersion:"));
    let pnpm = format.and_then(|format| match format.trim_matches([' ', '\'', '"']) {
        "5.3" => Some("6"),
        "5.4" => Some("7"),
        "6.0" | "6.1" => Some("8"),
        "9.0" => Some(">=9"),
        _ => None,
    });
    let mut head = folder.lines("yarn.lock").take(2);
    let yarn = match (head.next(), head.next()) {
        (Some("__metadata:"), Some("version: 4")) => Some("2"),
        (Some("__metadata:"), Some("version: 5" | "version: 6")) => Some("3"),
        (Some("__metadata:"), _) => Some(">=4"),
        _ if folder.has(".yarnrc.yml") => None,
        _ => folder.has("yarn.lock").then_some("1"),
    };
    let pnpm = pnpm.map(|version| folder.pin("pnpm", version, "pnpm-lock.yaml"));
    pnpm.into_iter().chain(yarn.map(|version| folder.pin("yarn", version, "yarn.lock"))).collect()
}

fn python(folder: &Folder) -> Vec<Need> {
    const KEYS: &[(&str, &str, &str)] = &[
        ("python", "pyproject.toml", "tool.poetry.dependencies.python"),
        ("python", "pyproject.toml", "project.requires-python"),
        ("python", "Pipfile", "requires.python_version"),
        ("uv", "pyproject.toml", "tool.uv.required-version"),
        ("poetry", "pyproject.toml", "tool.poetry.requires-poetry"),
    ];
    static SETUPTOOLS: LazyLock<Regex> = LazyLock::new(|| {
        regex(r#"(?m)^[^#\n]*\bpython_requires\s*=\s*["']?([<>=~!][0-9<>=~!.,* ]+)"#)
    });

    let in_toml = KEYS.iter().filter_map(|(tool, file, key)| {
        Some(folder.pin(tool, &folder.toml_text(file, key)?, file))
    });
    let in_setup = ["setup.cfg", "setup.py"].into_iter().filter_map(|file| {
        Some(folder.pin("python", SETUPTOOLS.captures(folder.text(file))?[1].trim(), file))
    });
    in_toml.chain(in_setup).collect()
}

/// Both `go` and `toolchain` are minimums: Go itself keeps a newer version.
fn go(folder: &Folder) -> Option<Need> {
    ["go.work", "go.mod"].into_iter().find_map(|file| {
        let directive = |name: &str| {
            folder.lines(file).find_map(|line| {
                let mut words = line.split("//").next()?.split_whitespace();
                let value = (words.next()? == name).then(|| words.next())??;
                (value != "default").then(|| value.trim_start_matches("go"))
            })
        };
        let stated = [directive("go"), directive("toolchain")].into_iter().flatten();
        let minimum = stated.max_by_key(|version| Version::parse(version))?;
        Some(folder.pin("go", &format!(">={minimum}"), file))
    })
}

fn rust(folder: &Folder) -> Option<Need> {
    let keys = ["package.rust-version", "workspace.package.rust-version"];
    let minimum = keys.iter().find_map(|key| folder.toml_text("Cargo.toml", key))?;
    Some(folder.pin("rust", &format!(">={minimum}"), "Cargo.toml"))
}
