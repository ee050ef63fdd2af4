//! Finds the tools that a folder and its commands need.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    Need,
    catalog::{self, TOOLS},
    pins::{Folder, Pins},
};

/// Words after which the next one is still the command.
#[rustfmt::skip]
const LEAD_INS: &[&str] = &[
    "!", "{", "bash", "command", "do", "elif", "else", "env", "exec", "if", "nice", "nohup", "sh", "then", "time",
    "timeout", "until", "while", "xargs", "xvfb-run",
];

/// The tools for `commands` that run in `folder`, which is `""` for the root.
///
/// `texts` holds the files for which [`super::reads`] is true, keyed by their paths.
pub fn needs(
    paths: &[String],
    texts: &BTreeMap<String, String>,
    folder: &str,
    commands: &[&str],
) -> Vec<Need> {
    let folder = Folder::new(paths, texts, folder);
    let pins = Pins::of(&folder);
    let programs = Vec::from_iter(commands.iter().flat_map(|command| programs_in(command)));
    let named_python = programs.iter().find_map(|program| {
        let minor = program.strip_prefix("python3.")?.parse::<u32>().ok()?;
        Some(Need::pinned("python", &format!("3.{minor}"), program))
    });

    let mut names = BTreeSet::from_iter(named_python.iter().map(|_| "python"));
    for tool in TOOLS {
        let is_called = tool.programs.iter().any(|program| programs.contains(program));
        let is_shown = tool.files.iter().any(|file| folder.has(file)) || pins.lists(tool.name);
        if is_called || (is_shown && !is_stood_in_for(tool.name, &folder, &pins)) {
            names.insert(tool.name);
        }
        if is_called || is_shown {
            names.extend(tool.runtime);
        }
    }
    if programs.contains(&"npm") && pins.of_tool("npm").is_some() {
        names.insert("npm");
    }

    let need = |name| {
        let of_command = named_python.clone().filter(|python| python.name == name);
        of_command.or_else(|| pins.of_tool(name)).unwrap_or_else(|| Need::any(name))
    };
    let mut needs = Vec::from_iter(names.into_iter().map(need));
    needs.sort_by_key(|need| catalog::rank(&need.name));
    needs
}

/// Whether something else does the tool's job: a wrapper, or the declared package manager.
fn is_stood_in_for(name: &str, folder: &Folder, pins: &Pins) -> bool {
    match name {
        "maven" => folder.has_here_or_above("mvnw"),
        "gradle" => folder.has_here_or_above("gradlew"),
        "pnpm" | "yarn" => pins.package_manager.as_ref().is_some_and(|it| it.name != name),
        _ => false,
    }
}

/// The programs that a shell command starts. A mere argument, as in `make node`, is none.
fn programs_in(command: &str) -> impl Iterator<Item = &str> {
    command.split([';', '&', '|', '(', ')', '`', '\n']).filter_map(|simple| {
        let is_lead_in = |word: &&str| {
            LEAD_INS.contains(word)
                || word.contains('=')
                || word.starts_with(|it: char| it == '-' || it.is_ascii_digit())
        };
        let mut words = simple.split_whitespace().map(|word| word.trim_matches(['"', '\'']));
        let program = words.find(|word| !is_lead_in(word))?;
        let wrapper = ["mvnw", "gradlew"].into_iter().find(|name| program.ends_with(name));
        Some(wrapper.unwrap_or(program))
    })
}
