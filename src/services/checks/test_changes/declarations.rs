//! Finds the tests, and the marks that skip them, in the lines of a diff.

use std::{ops::Range, sync::LazyLock};

use regex::Regex;

use crate::{
    adapters::git::{FileDiff, Hunk, LineKind},
    support::patterns::{Patterns, regex},
};

#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// Declares the test that the group `name` names.
    Test,
    /// Makes the next function a test.
    Attribute,
    SkipsNext,
    /// Skips the test that it is in, or that the same line declares.
    SkipsThis,
    SkipsFile,
}

/// Each row has file extensions, the role of a line in such files, and the line's pattern.
#[rustfmt::skip]
const SYNTAX: &[(&[&str], Role, &str)] = &[
    (&["py"], Role::Test, r"^\s*(?:async )?def (?<name>test\w*)\("),
    (&["py"], Role::SkipsNext, r"^\s*@(?:\w+\.)*(?:skip\w*|xfail|expectedFailure)\b"),
    (&["py"], Role::SkipsThis, r"^\s+(?:pytest\.(?:skip|xfail)\(|self\.skipTest\(|raise (?:unittest\.)?SkipTest)"),
    (&["py"], Role::SkipsFile, r"^(?:\s*pytestmark\b.*\b(?:skip|xfail)|pytest\.skip\(|\s*__test__ = False|collect_ignore)|marks=.*\b(?:skip|xfail)"),
    (&["go"], Role::Test, r"^func (?:\(.*\) )?(?<name>(?:Test|Fuzz|Example)\w*)\("),
    (&["go"], Role::SkipsThis, r"^[^/]*\b\w+(?:\(\))?\.Skip(?:f|Now)?\("),
    (&["go"], Role::SkipsFile, r"^//go:build .*\bignore\b"),
    (SCRIPT, Role::Test, r#"^\s*[xf]?(?:it|test)(?:\.\w+)*(?:\(.*\))??\(\s*(?:'(?<name>(?:[^'\\]|\\.)*)'|"(?<double>(?:[^"\\]|\\.)*)"|`(?<template>[^`]*)`)"#),
    (SCRIPT, Role::SkipsThis, r"^\s*(?:[xf]it|xtest|(?:it|test)(?:\.\w+)*\.(?:skip|skipIf|only|todo|fixme|failing|fails))[.(]|^\s*(?:this|t|ctx)\.skip\(|^\s*(?:it|test)\(.*\{ *(?:skip|only|todo): "),
    (SCRIPT, Role::SkipsFile, r#"^\s*(?:[xf]describe|(?:test\.)?(?:describe|suite|context)(?:\.\w+)*\.(?:skip|skipIf|only))[.(](?:['"`](?<name>[^'"`]*))?"#),
    (&["rs"], Role::Attribute, r"^\s*#\[(?:\w+::)*(?:test|rstest|test_case)\b"),
    (&["rs"], Role::SkipsNext, r"^\s*(?:#\[.*\]\s*)?#\[(?:cfg_attr\(.*, *)?ignore\b"),
    (JVM, Role::Attribute, r"^\s*@(?:\w+\.)*(?:Test|ParameterizedTest|RepeatedTest|TestFactory)\b"),
    (JVM, Role::SkipsNext, r"^\s*(?:@.*)?@(?:\w+\.)*(?:Disabled\w*|Ignore)\b|^\s*@Test\(.*enabled *= *false"),
    (JVM, Role::SkipsThis, r"\bassume(?:True\(false|False\(true)"),
    (&["cs"], Role::Attribute, r"^\s*\[(?:Fact|Theory|Test|TestCase|TestMethod|DataTestMethod)\b"),
    (&["cs"], Role::SkipsNext, r"^\s*\[(?:.*[ ,(\[])?(?:Skip *=|Ignore\b|Explicit\b)"),
    (&["cs"], Role::SkipsThis, r"^\s*Assert\.(?:Ignore|Inconclusive|Skip)\("),
];
const SCRIPT: &[&str] = &["js", "jsx", "mjs", "cjs", "ts", "tsx", "mts", "cts"];
const JVM: &[&str] = &["java", "kt", "groovy"];

/// A function or class that the attributes before it apply to.
static ITEM: LazyLock<Regex> = LazyLock::new(|| {
    regex(r"\b(?:fn|def|fun|class|void|Task|Stream<.*>) +(?:`(?<template>[^`]+)`|(?<name>\w+))")
});

/// One version of a file, as far as the diff shows it.
#[derive(Default)]
pub struct Side {
    pub tests: Vec<Test>,
    /// The name of each skipped test, where that is known.
    pub skips: Vec<Option<String>>,
}

pub struct Test {
    pub name: String,
    /// Whether the line with the name was replaced by another while the body stayed.
    pub is_renamed: bool,
}

/// The tests and skips on one side of a diff: the old if `change` is `Removed`, else the new.
pub fn side(file: &FileDiff, change: LineKind) -> Side {
    let path = if change == LineKind::Removed { &file.old_path } else { &file.path };
    let extension = path.rsplit('.').next().unwrap_or_default();
    let mut side = Side::default();
    if knows(path) {
        file.hunks.iter().for_each(|hunk| read(hunk, change, extension, &mut side));
    }
    side
}

/// The hunk's lines of source, without a byte order mark.
pub fn lines(hunk: &Hunk) -> impl Iterator<Item = (LineKind, &str)> {
    let source = hunk.lines.iter().filter(|(kind, _)| *kind != LineKind::Remark);
    source.map(|(kind, line)| (*kind, line.trim_start_matches('\u{feff}')))
}

fn read(hunk: &Hunk, change: LineKind, extension: &str, side: &mut Side) {
    let declared = |line| roles(line, extension).find(|(role, _)| *role == Role::Test)?.1;
    let mut current = declared(hunk.heading());
    let (mut next_is_test, mut next_is_skipped) = (false, false);

    let lines: Vec<_> = lines(hunk).collect();
    for (at, &(line_change, line)) in lines.iter().enumerate() {
        if line_change != change && line_change != LineKind::Kept {
            continue;
        }
        let roles: Vec<_> = roles(line, extension).collect();
        let has = |wanted| roles.iter().any(|(role, _)| *role == wanted);
        next_is_test |= has(Role::Attribute);
        next_is_skipped |= has(Role::SkipsNext);

        let is_comment = line.trim_start().starts_with("//");
        let item = || ITEM.captures(line).filter(|_| !is_comment).as_ref().and_then(name);
        if let Some(name) = declared(line).or_else(item) {
            if std::mem::take(&mut next_is_test) | has(Role::Test) {
                let is_renamed = match lines[at + 1..] {
                    [(LineKind::Added, new), (LineKind::Kept, body), ..]
                        if !body.trim().is_empty() =>
                    {
                        declared(new).is_some() || (!has(Role::Test) && ITEM.is_match(new))
                    }
                    _ => false,
                };
                side.tests.push(Test { name: name.clone(), is_renamed });
            }
            if std::mem::take(&mut next_is_skipped) {
                side.skips.push(Some(name.clone()));
            }
            current = Some(name);
        }
        for (role, name) in roles {
            match role {
                Role::SkipsThis => side.skips.push(current.clone()),
                Role::SkipsFile => side.skips.push(name),
                _ => {}
            }
        }
    }
    if next_is_skipped {
        side.skips.push(None);
    }
}

fn roles(line: &str, extension: &str) -> impl Iterator<Item = (Role, Option<String>)> {
    static PATTERNS: LazyLock<Patterns<(&[&str], Role)>> = LazyLock::new(|| {
        Patterns::new(SYNTAX.iter().map(|&(extensions, role, line)| (line, (extensions, role))))
    });
    PATTERNS
        .matches(line)
        .filter(move |((extensions, _), _)| extensions.contains(&extension))
        .map(|(&(_, role), captures)| (role, name(&captures)))
}

fn name(captures: &regex::Captures) -> Option<String> {
    let name = ["name", "double", "template"].iter().find_map(|group| captures.name(group))?;
    Some(name.as_str().to_owned())
}

/// Whether the diff of a Rust source file adds lines to the tests in it.
pub fn edits_inline_tests(file: &FileDiff) -> bool {
    static TEST_MODULE: LazyLock<Regex> =
        LazyLock::new(|| regex(r"^(?:pub\S* )?mod \w*tests?\w* \{"));
    let edits = |hunk: &Hunk| {
        let mut in_tests = TEST_MODULE.is_match(hunk.heading());
        lines(hunk).filter(|(change, _)| *change != LineKind::Removed).any(|(change, line)| {
            in_tests &= line.trim_end() != "}";
            in_tests |= TEST_MODULE.is_match(line)
                || roles(line, "rs").any(|(role, _)| role == Role::Attribute);
            in_tests && change == LineKind::Added && !line.trim().is_empty()
        })
    };
    file.path.ends_with(".rs") && file.hunks.iter().any(edits)
}

/// Whether tests can be found in a file of this kind.
pub fn knows(path: &str) -> bool {
    let extension = path.rsplit('.').next().unwrap_or_default();
    SYNTAX.iter().any(|(extensions, ..)| extensions.contains(&extension))
}

/// The title and the lines of each test and subtest in a whole file, in the order of their starts.
pub fn spans(path: &str, lines: &[&str]) -> Vec<(String, Range<usize>)> {
    static SUBTEST: LazyLock<Regex> = LazyLock::new(|| {
        regex(r#"^\s+(?:await )?\w+\.(?:Run|test)\((?:"(?<double>[^"]*)"|'(?<name>[^']*)'),"#)
    });
    let extension = path.rsplit('.').next().unwrap_or_default();
    let (mut spans, mut next_is_test) = (Vec::new(), false);
    for (at, line) in lines.iter().enumerate() {
        let mut title = SUBTEST.captures(line).as_ref().and_then(name);
        for (role, name) in roles(line, extension) {
            next_is_test |= role == Role::Attribute;
            title = title.or(name.filter(|_| role == Role::Test));
        }
        if next_is_test && !line.trim_start().starts_with("//") {
            title = ITEM.captures(line).as_ref().and_then(name);
            next_is_test = title.is_none();
        }
        spans.extend(title.map(|title| (title, span(lines, at))));
    }
    spans
}

/// The lines of what is declared on the line `at`, with its attributes. It goes by indentation.
fn span(lines: &[&str], at: usize) -> Range<usize> {
    let indent = |line: &str| line.len() - line.trim_start().len();
    let is_deeper = |line: &str| indent(line) > indent(lines[at]);
    let starts = |line: &str, signs: &[char]| {
        indent(line) == indent(lines[at]) && line.trim_start().starts_with(signs)
    };
    let mut start = at;
    for (above, line) in lines[..at].iter().enumerate().rev() {
        if starts(line, &['@', '#', '[']) {
            start = above;
        } else if line.trim().is_empty() || !(is_deeper(line) || starts(line, &[')', ']'])) {
            break;
        }
    }
    let body = lines[at + 1..].iter().take_while(|line| {
        line.trim().is_empty() || is_deeper(line) || starts(line, &['{', '}', ')', ']'])
    });
    start..at + 1 + body.count()
}
