//! Whether a change added or edited one test, known by the name that its runner gave it.

use std::{collections::BTreeMap, ops::Range, sync::LazyLock};

use regex::Regex;

use super::{declarations, is_test_path, may_hold_tests};
use crate::{
    adapters::git::{FileDiff, LineKind},
    support::patterns::regex,
};

/// The file in a name such as `tests/a.py::test_add` or `a.test.js › adds`.
static FILE_IN_NAME: LazyLock<Regex> =
    LazyLock::new(|| regex(r"([^\s:|]+\.(?:py|[cm]?[jt]sx?|rs))(?:::| › | -(?: |$))"));

/// Lines that say nothing about what a test does, or that a diff may give to either neighbour.
static INERT: LazyLock<Regex> = LazyLock::new(|| {
    regex(r"^[\s(){}\[\];,]*$|^\s*(?://|# |/?\*(?:\*|/| |$)|(?:#\[test\]|@Test|\[Fact\])$)")
});

static IMPORT: LazyLock<Regex> = LazyLock::new(|| {
    regex(r#"^\s*(?:import|from \S+ import|use|using) |^\s*(?:\w+ )?"[\w./-]+"$|= require\("#)
});

/// Whether the change added or edited the test `name`. `new_texts` has each changed file's text.
/// What the tests of a file share, such as a fixture or a table of cases, counts for each of them.
pub fn touches_test(diff: &[FileDiff], new_texts: &BTreeMap<String, String>, name: &str) -> bool {
    let home = FILE_IN_NAME.captures(name).and_then(|file| file.get(1)).map(|file| file.as_str());
    let is_within = |long: &str, short: &str| format!("/{long}").ends_with(&format!("/{short}"));
    let may_hold_it = |file: &&FileDiff| match home {
        Some(home) => is_within(&file.path, home) || is_within(home, &file.path),
        None => may_hold_tests(&file.path) && declarations::knows(&file.path),
    };
    diff.iter().filter(|file| !file.is_deleted).filter(may_hold_it).any(|file| {
        if home.is_some() && file.path.ends_with(".rs") {
            return edits_doc_comments(file);
        }
        match new_texts.get(&file.path) {
            Some(text) => edits(file, text, name, home.is_some()),
            None => !file.path.ends_with(".rs") || declarations::edits_inline_tests(file),
        }
    })
}

/// Only an example in Rust's documentation has a Rust file in its name.
fn edits_doc_comments(file: &FileDiff) -> bool {
    let mut lines = file.hunks.iter().flat_map(declarations::lines);
    lines.any(|(kind, line)| {
        kind != LineKind::Kept && ["///", "//!"].iter().any(|mark| line.trim().starts_with(mark))
    })
}

fn edits(file: &FileDiff, text: &str, name: &str, is_named: bool) -> bool {
    let (old, new) = sides(file, text);
    let tests = |side: &[(bool, &str)]| {
        declarations::spans(&file.path, &Vec::from_iter(side.iter().map(|line| line.1)))
    };
    if !tests(&new).iter().any(|(title, _)| mention(name, title).is_some()) {
        // Its title may be computed, so the file counts if anything else points to it.
        let stem = file.path.rsplit('/').next().and_then(|it| it.split('.').next());
        let title = name.rsplit(" › ").next().unwrap_or(name);
        let is_hinted = stem.is_some_and(|it| mention(name, it).is_some()) || text.contains(title);
        return is_named || is_test_path(&file.path) && is_hinted;
    }
    [old, new].iter().any(|side| {
        let tests = tests(side);
        let shared_from = match is_test_path(&file.path) {
            true => Some(0),
            false => side.iter().position(|(_, line)| line.contains("#[cfg(test)]")),
        };
        let mut changed =
            side.iter().enumerate().filter(|(_, line)| line.0 && !INERT.is_match(line.1));
        changed.any(|(at, (_, line))| {
            is_in_test(&tests, at, name)
                .unwrap_or_else(|| shared_from.is_some_and(|it| at >= it) && !IMPORT.is_match(line))
        })
    })
}

/// Whether the line `at` belongs to the test `name`, or `None` if it is outside every test.
fn is_in_test(tests: &[(String, Range<usize>)], at: usize, name: &str) -> Option<bool> {
    let mut verdict = None;
    // From the outermost test to the innermost subtest, as far as the name goes.
    for (title, _) in tests.iter().filter(|(_, lines)| lines.contains(&at)) {
        match mention(name, title) {
            None => return Some(false),
            Some(end) if end == name.len() => return Some(true),
            Some(_) => verdict = Some(true),
        }
    }
    verdict
}

/// Where `title` ends in `name`, if it is one of its parts. A placeholder matches anything.
fn mention(name: &str, title: &str) -> Option<usize> {
    static PLACEHOLDER: LazyLock<Regex> = LazyLock::new(|| regex(r"\$\{[^}]*\}|\$[\w.]+|%[a-z#]"));
    // Go writes a space as an underscore.
    let literal = |text: &str| regex::escape(&text.replace('\\', "")).replace(' ', "[ _]");
    let title = Vec::from_iter(PLACEHOLDER.split(title).map(literal)).join(".*");
    let part = Regex::new(&format!(r"(?:^|› |::|[./])({title})(?:$| ›|::|[./\[({{#]| [(\[])"));
    Some(part.ok()?.captures(name)?.get(1)?.end())
}

type Side<'a> = Vec<(bool, &'a str)>;

/// The file's old and new lines, each with whether the diff changes it.
fn sides<'a>(file: &'a FileDiff, text: &'a str) -> (Side<'a>, Side<'a>) {
    let mut unchanged = text.trim_start_matches('\u{feff}').lines().map(|line| (false, line));
    let (mut old, mut new) = (Side::new(), Side::new());
    for hunk in &file.hunks {
        let start = hunk.header.split_once('+').and_then(|it| it.1.split([',', ' ']).next());
        let start: usize = start.and_then(|number| number.parse().ok()).unwrap_or(0);
        for line in unchanged.by_ref().take(start.saturating_sub(new.len() + 1)) {
            old.push(line);
            new.push(line);
        }
        for (kind, line) in declarations::lines(hunk) {
            if kind != LineKind::Added {
                old.push((kind == LineKind::Removed, line));
            }
            if kind != LineKind::Removed {
                new.push((kind == LineKind::Added, line));
                unchanged.next();
            }
        }
    }
    old.extend(unchanged.clone());
    new.extend(unchanged);
    (old, new)
}
