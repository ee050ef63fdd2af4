//! Counts and names the tests in a log, and says whether failing tests are all that is wrong.
//!
//! The bot may open a pull request over the failures of a [`TestRun`]. So in any doubt there is none.

mod go;
mod javascript;
mod jvm_and_dotnet;
mod node_test;
mod python;
mod rust;
#[cfg(test)]
mod tests;
mod unfinished;

use std::collections::BTreeSet;

use regex::Regex;
use serde::Serialize;

use super::{Finding, rules::Kind};

/// A run that went to its end, in which some tests passed and named tests are all that failed.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct TestRun {
    pub failed: BTreeSet<String>,
    /// The tests that passed or failed, without the skipped ones.
    pub ran: u32,
    /// Whether `ran` counts packages, since `go test` without `-v` names no test that passes.
    pub counts_packages: bool,
}

/// What one runner, or several together, said.
#[derive(Default)]
struct Tally {
    names: BTreeSet<String>,
    /// The runner's own counts.
    failed: u32,
    passed: u32,
    ran: u32,
    counts_packages: bool,
    /// Whether tests were left unrun, or something failed that is not a test.
    in_doubt: bool,
    /// The line of the last summary.
    end: usize,
}

struct Log<'a> {
    command: &'a str,
    lines: &'a [String],
}

const READERS: &[fn(&Log) -> Tally] = &[
    python::pytest,
    python::unittest,
    javascript::jest,
    javascript::vitest,
    javascript::mocha,
    javascript::bun,
    javascript::ava,
    node_test::tap,
    node_test::spec,
    rust::cargo,
    rust::nextest,
    go::go_test,
    jvm_and_dotnet::surefire,
    jvm_and_dotnet::gradle,
    jvm_and_dotnet::dotnet,
];

/// What stands between a test's file, suites and title.
const SEPARATOR: &str = " › ";

/// The names of the failing tests, and the run if it is whole. `messages` are the errors outside
/// the tests' `reports`.
pub fn read(
    command: &str,
    raw: &str,
    lines: &[String],
    reports: &[Finding],
    messages: &[Finding],
) -> (BTreeSet<String>, Option<TestRun>) {
    let regrouped = go::by_package(raw, lines);
    let log = Log { command, lines: regrouped.as_deref().unwrap_or(lines) };
    let tally = by_workspace(&log);
    let is_whole = tally.failed > 0
        && tally.passed > 0
        && !tally.in_doubt
        && tally.names.len() == tally.failed as usize
        && !unfinished::shows(&log)
        && !messages.iter().any(|message| message.kind == Kind::Diagnostic)
        && !unfinished::has_error_after(tally.end, lines, reports);
    let Tally { names, ran, counts_packages, .. } = tally;
    (names.clone(), is_whole.then_some(TestRun { failed: names, ran, counts_packages }))
}

/// npm runs one workspace after another, and each names its files from its own folder.
fn by_workspace(log: &Log) -> Tally {
    let failure = pattern!(r"^npm (?:error|ERR!) +(?:in )?workspace:? (@?[^@\s]+)");
    let heading = pattern!(r"^> (@?[^@\s]+)(?:@\S*)? \S+$");
    let mut unexplained: BTreeSet<_> = log.captures(failure).map(|(_, [name])| name).collect();
    if unexplained.is_empty() {
        return of_all_runners(log);
    }
    // npm prints the script's command, which may have the same shape, right below the heading.
    let is_first = |at: usize| at == 0 || !log.lines[at - 1].starts_with("> ");
    let starts = Vec::from_iter(log.captures(heading).filter(|(at, _)| is_first(*at)));
    let ends = starts.iter().skip(1).map(|(at, _)| *at).chain([log.lines.len()]);
    let mut total = Tally::default();
    for (&(start, [name]), end) in starts.iter().zip(ends) {
        let mut tally = of_all_runners(&Log { lines: &log.lines[start..end], ..*log });
        if tally.failed > 0 {
            unexplained.remove(name);
        }
        tally.names = tally.names.iter().map(|test| [name, test].join(SEPARATOR)).collect();
        tally.end += start;
        total = total.and(tally);
    }
    total.in_doubt |= !unexplained.is_empty();
    total
}

fn of_all_runners(log: &Log) -> Tally {
    READERS.iter().map(|read| read(log)).fold(Tally::default(), Tally::and)
}

impl Tally {
    /// Adds a failing test, less what differs from run to run in its parameters.
    fn name(&mut self, name: &str) {
        let volatile = pattern!(r#"([\s'"\[(=,-])/(?:var/)?tmp/[^\s'"\]),]+|( at )0x[0-9a-f]+"#);
        self.names.insert(volatile.replace_all(name.trim(), "$1$2…").into_owned());
    }

    /// Adds the summary on the line `at`.
    fn count(&mut self, at: usize, passed: u32, failed: u32) {
        self.passed = self.passed.saturating_add(passed);
        self.failed = self.failed.saturating_add(failed);
        self.ran = self.ran.saturating_add(passed).saturating_add(failed);
        self.end = at;
    }

    fn and(mut self, other: Self) -> Self {
        self.in_doubt |= other.in_doubt || other.names.len() != other.failed as usize;
        self.names.extend(other.names);
        self.passed = self.passed.saturating_add(other.passed);
        self.failed = self.failed.saturating_add(other.failed);
        self.ran = self.ran.saturating_add(other.ran);
        self.counts_packages |= other.counts_packages;
        self.end = self.end.max(other.end);
        self
    }
}

impl<'a> Log<'a> {
    /// Each line that matches, by its index, with its groups. An absent group is empty.
    fn captures<const N: usize>(
        &self,
        pattern: &'a Regex,
    ) -> impl Iterator<Item = (usize, [&'a str; N])> + use<'a, N> {
        self.lines.iter().enumerate().filter_map(|(at, line)| Some((at, groups(pattern, line)?)))
    }

    fn count(&self, pattern: &Regex) -> usize {
        self.lines.iter().filter(|line| pattern.is_match(line)).count()
    }

    /// The lines before `at` that are not empty, the nearest first.
    fn above(&self, at: usize) -> impl Iterator<Item = &'a String> + use<'a> {
        self.lines[..at].iter().rev().filter(|line| !line.is_empty())
    }
}

fn groups<'t, const N: usize>(pattern: &Regex, line: &'t str) -> Option<[&'t str; N]> {
    let captures = pattern.is_match(line).then(|| pattern.captures(line))??;
    Some(std::array::from_fn(|at| captures.get(at + 1).map_or("", |group| group.as_str())))
}

fn number(digits: &str) -> u32 {
    digits.parse().unwrap_or(0)
}

/// Adds up the counts of these kinds in a summary such as `2 failed, 5 passed`.
fn sum(summary: &str, kinds: &[&str]) -> u32 {
    let counts = pattern!(r"(\d+) ([a-z]+)").captures_iter(summary);
    let counts = counts.filter(|count| kinds.contains(&&count[2]));
    counts.map(|count| number(&count[1])).fold(0, u32::saturating_add)
}

/// A regular expression that is compiled once, where it is used.
macro_rules! pattern {
    ($source:expr) => {{
        static COMPILED: std::sync::LazyLock<regex::Regex> =
            std::sync::LazyLock::new(|| crate::support::patterns::regex($source));
        &*COMPILED
    }};
}
use pattern;
