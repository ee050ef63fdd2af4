//! Applies the rules to the lines that tools print themselves.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::{
    Finding, lines,
    location::Location,
    rules::{self, Kind, LocatedBy, Rule},
};
use crate::support::patterns::regex;

/// How far from a message its stack trace or source excerpt may reach.
const REACH: usize = 30;

/// Lines that mention trouble without being the reason to stop: warnings, a home-made
/// test's verdicts, diffs, comments, and what an agent said or saw.
static ASIDE: LazyLock<Regex> = LazyLock::new(|| {
    regex(concat!(
        r"^\W{0,4}(?:npm |go: )?(?i:warn(?:ing)?|debug|info|notice)\b|: (?i:warning)[: ]|\wWarning: ",
        r"|^\s*(?i:expected|got|actual|want|received)\b|^\s*FAIL\b|(?:FAILED|PASSED)$",
        r#"|^[+-]\s|^\s*(?://|# |✓|✔)|^\{"type":"(?:user|assistant|system|message|text|item\.|tool_)"#,
    ))
});

/// Every message that a rule knows, apart from those in the report of a failing test.
/// Before the line `after_tests`, a complaint about the machine may be a test's own output.
pub fn outside_of(tests: &[Finding], after_tests: usize, lines: &[String]) -> Vec<Finding> {
    let mut in_test = vec![false; lines.len()];
    for test in tests {
        in_test[test.context.clone()].fill(true);
    }
    let message = |at: usize| {
        let points_at_code = || lines.get(at + 1).is_some_and(|next| next.contains(" --> "));
        let may_be_verdict =
            || at >= after_tests && !ASIDE.is_match(&lines[at]) && !points_at_code();
        rules::matching(&lines[at])
            .filter(|(rule, _)| !rule.kind.is_environment() || may_be_verdict())
            .filter(|_| !lines::is_quoted_source(lines, at))
            .find_map(|(rule, captures)| finding(rule, &captures, lines, at))
    };
    (0..lines.len()).filter(|&at| !in_test[at]).filter_map(message).collect()
}

/// Whether any line says that a port was taken, other than source code or a passing test's title.
pub fn shows_port_in_use(lines: &[String]) -> bool {
    static TAKEN: LazyLock<Regex> = LazyLock::new(|| regex(rules::PORT_IN_USE));
    static PASSED: LazyLock<Regex> = LazyLock::new(|| {
        regex(r"^\s*(?:[✓✔]|ok \d|# Subtest|\(pass\)|=== RUN|--- PASS)|\.\.\. ok$| PASSED")
    });
    (0..lines.len()).any(|at| {
        TAKEN.is_match(&lines[at])
            && !PASSED.is_match(&lines[at])
            && !lines::is_quoted_source(lines, at)
    })
}

/// Makes a finding of a rule's match. `None` if the lines around it show that the rule is wrong.
fn finding(rule: &Rule, captures: &Captures, lines: &[String], at: usize) -> Option<Finding> {
    let above = &lines[at.saturating_sub(REACH)..at];
    let below = &lines[at + 1..lines.len().min(at + REACH)];
    let has_stack = || below.iter().any(|line| line.starts_with("    at "));
    let has_lint_note = || {
        let mut own = below.iter().take_while(|line| !line.starts_with("error"));
        own.any(|line| ["clippy", "`-D ", "#[deny("].iter().any(|note| line.contains(note)))
    };
    let ends_traceback = || {
        let mut frames = above.iter().rev().take_while(|line| line.starts_with("  "));
        frames.any(|line| line.starts_with("  File \""))
    };
    let place = match rule.located_by {
        LocatedBy::Traceback if !ends_traceback() => return None,
        LocatedBy::Above if has_stack() => return None,
        LocatedBy::Stack if !has_stack() => return None,
        LocatedBy::Lint if !has_lint_note() => return None,
        LocatedBy::InLine => Location::captured(captures),
        LocatedBy::Above | LocatedBy::Traceback => Location::first_in(above.iter().rev()),
        LocatedBy::Below | LocatedBy::Stack => {
            Location::first_in(below.iter().chain(above.iter().rev().take(5)))
        }
        LocatedBy::Arrow | LocatedBy::Lint => {
            Some(Location::first_in(below.iter().take(1).filter(|line| line.contains("--> ")))?)
        }
        LocatedBy::Heading => {
            let heading =
                lines[..at].iter().rev().take(1000).find(|line| !line.starts_with(' '))?;
            let number = |name| captures.name(name)?.as_str().parse().ok();
            Some(Location { file: heading.clone(), line: number("line"), column: number("column") })
        }
    };
    let what = captures.name("what").map_or(lines[at].as_str(), |what| what.as_str());
    let said = [what.trim()]
        .into_iter()
        .chain(sequel(rule, &lines[at], below))
        .map(str::to_owned)
        .collect();
    let context = match rule.located_by {
        LocatedBy::Above | LocatedBy::Traceback => at - above.len()..at + 1,
        _ => at.saturating_sub(4)..at + 1 + below.len().min(14),
    };
    let Rule { class, kind, advice, .. } = *rule;
    Some(Finding { class, kind, advice, test: None, place, said, at, context })
}

/// Some tools name the symbol, the types or the reason only on a later line.
fn sequel<'a>(rule: &Rule, line: &str, below: &'a [String]) -> Option<&'a str> {
    static SEQUEL: LazyLock<Regex> = LazyLock::new(|| {
        regex(r"^(?:\[ERROR\])?\s+(symbol: .+)|^\s+\|[\s|_-]*\^+[\s^-]* (expected .+)")
    });
    if rule.kind != Kind::Diagnostic {
        let next = below.iter().map(|next| next.trim()).find(|next| !next.is_empty());
        return next.filter(|_| line.ends_with(':'));
    }
    let mut own = below.iter().take_while(|l| !l.is_empty() && rules::matching(l).next().is_none());
    let captures = own.find_map(|line| SEQUEL.captures(line))?;
    Some(captures.get(1).or(captures.get(2))?.as_str())
}
