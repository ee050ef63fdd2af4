//! The files of asdf, mise, SDKMAN and rustup.

use super::{Folder, Need};
use crate::services::environment::tools::catalog;

const MISE: [&str; 3] = ["mise.toml", ".mise.toml", ".config/mise.toml"];

#[rustfmt::skip]
pub const FILES: &[&str] = &[
    MISE[0], MISE[1], MISE[2], ".tool-versions", ".sdkmanrc", "rust-toolchain", "rust-toolchain.toml",
];

/// The pins in files that list several tools. Unknown tools are left out, since a plug-in's name
/// need not be that of the same thing on conda-forge.
pub fn lists(folder: &Folder) -> Vec<Need> {
    let mut pins = Vec::new();
    let mut add = |name: &str, version: &str, file: &str| {
        let tool = catalog::known(name.trim().trim_start_matches("core:"));
        pins.extend(tool.map(|tool| folder.pin(tool.name, version.trim(), file)));
    };
    for file in MISE {
        let tools = folder.toml(file, "tools");
        for (name, value) in tools.iter().filter_map(toml::Value::as_table).flatten() {
            let first = value.get(0).unwrap_or(value);
            let version = first.get("version").unwrap_or(first);
            let version = version.as_str().map_or_else(|| version.to_string(), Into::into);
            add(name, version.trim_start_matches("prefix:"), file);
        }
    }
    for line in folder.lines(".tool-versions") {
        if let [name, version, ..] = Vec::from_iter(line.split_whitespace())[..] {
            add(name, version, ".tool-versions");
        }
    }
    for (name, version) in folder.lines(".sdkmanrc").filter_map(|line| line.split_once('=')) {
        add(name, version, ".sdkmanrc");
    }
    pins
}

/// The older file holds either TOML or only the channel. rustup prefers it to the newer one.
pub fn rustup(folder: &Folder) -> Option<Need> {
    ["rust-toolchain", "rust-toolchain.toml"].into_iter().find_map(|file| {
        let is_toml = folder.toml(file, "toolchain").is_some();
        let bare = || folder.lines(file).next().filter(|_| !is_toml).map(Into::into);
        let channel = folder.toml_text(file, "toolchain.channel").or_else(bare)?;
        Some(folder.pin("rust", &channel, file))
    })
}
