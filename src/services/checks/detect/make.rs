//! Commands for Make, from the targets that the Makefile defines.

use std::sync::LazyLock;

use regex::Regex;

use super::{Commands, Project};
use crate::support::patterns::regex;

struct Target<'a> {
    name: &'a str,
    prerequisites: &'a str,
    has_recipe: bool,
}

fn makefile<'a>(project: &Project<'a>) -> Option<&'a str> {
    let name =
        ["GNUmakefile", "makefile", "Makefile"].into_iter().find(|name| project.has(name))?;
    Some(project.text(name))
}

/// The Makefile, if it has a target for tests.
pub fn text_if_it_tests<'a>(project: &Project<'a>) -> &'a str {
    commands(project).and_then(|it| it.test).and(makefile(project)).unwrap_or_default()
}

pub fn commands(project: &Project) -> Option<Commands> {
    let text = makefile(project)?.replace("\r\n", "\n").replace("\\\n", " ");
    let targets = targets(&text);

    let is_phony = |name| {
        let mut lists = targets.iter().filter(|target| target.name == ".PHONY");
        lists.any(|list| list.prerequisites.split_whitespace().any(|phony| phony == name))
    };
    let does_work = |name: &str| {
        let mut rules = targets.iter().filter(|target| target.name == name);
        rules.any(|rule| rule.has_recipe || !matches!(rule.prerequisites, "" | "help"))
    };
    let make = |names: &[&'static str]| {
        let name = names.iter().copied().find(|name| does_work(name))?;
        // A folder called `test` makes the target of that name "up to date".
        let is_shadowed = (project.has(name) || project.has_folder(name)) && !is_phony(name);
        Some(format!("make {}{name}", if is_shadowed { "-B " } else { "" }))
    };
    let default_goal = targets.iter().find(|target| !target.name.starts_with('.'));
    let compiles = default_goal.is_some_and(|goal| {
        let is_input =
            |word: &str| [".o", ".c", ".cc", ".cpp"].iter().any(|end| word.ends_with(end));
        goal.prerequisites.split_whitespace().any(|word| is_input(word) || word.contains("OBJ"))
    });
    Some(Commands {
        setup: None,
        build: make(&["build", "all"]).or_else(|| compiles.then(|| "make".into())),
        test: make(&["test", "check", "tests"]),
        // A `lint` target calls tools that no setup installs.
        lint: None,
    })
}

fn targets(makefile: &str) -> Vec<Target<'_>> {
    // An `=` marks a variable, also one that is set for a target.
    static RULE: LazyLock<Regex> =
        LazyLock::new(|| regex(r"^([^\t#:=][^#:=]*)::?([^#;=]*)(;.*|#.*)?$"));
    let mut targets = Vec::new();
    let mut lines =
        makefile.lines().filter(|l| !l.trim().is_empty() && !l.starts_with('#')).peekable();
    while let Some(line) = lines.next() {
        if line.starts_with("define ") {
            lines.find(|line| line.starts_with("endef"));
        }
        let Some(rule) = RULE.captures(line) else { continue };
        let group = |index| rule.get(index).map_or("", |group| group.as_str().trim());
        let has_recipe = group(3).starts_with(';')
            || lines.peek().is_some_and(|next| next.starts_with('\t') || next.starts_with("if"));
        let target = |name| Target { name, prerequisites: group(2), has_recipe };
        targets.extend(group(1).split_whitespace().map(target));
    }
    targets
}
