//! The signs that a run left tests unrun, or that more went wrong than its failing tests.

use std::sync::LazyLock;

use super::{
    super::{
        Finding, messages,
        rules::{self, Kind},
    },
    Log, pattern,
};
use crate::support::patterns::Patterns;

/// Lines that say so.
#[rustfmt::skip]
const SIGNS: &[&str] = &[
    // The run stopped at a failure.
    r"^!{3,} .* !{3,}$|^Test Suites: .* \d+ of \d+ total|^Bailed out after|^Bail out!|^\s*`--fail-fast` is on",
    r"^\s*Summary \[.*\] \d+/\d+ tests? run|^\[INFO\] .* \.* ?SKIPPED$",
    // A tool that runs many packages stops at a failure, or mixes their lines.
    r"ERR_PNPM_RECURSIVE|^\s*Tasks: +\d+ successful|^\s*(?:>\s+)?(?:NX|Lerna)\s.*(?:failed|Ran target)|^lerna ERR!|^yarn workspaces v|^Failed with errors in ",
    // A file or a suite did not load, or its hook failed.
    r"^\s*● Test suite failed to run|⎯ (?:Failed Suites|Unhandled Errors?|Startup Error)|^\s+Errors +\d+ errors?$",
    r"^# Unhandled error between tests|^ \d+ errors?$|^  \d+ (?:uncaught exception|unhandled rejection|hooks? failed|tests? remained pending)",
    r"^(?:#|ℹ) cancelled [1-9]|^(?:#|ℹ) Error: .*(?:asynchronous activity|coverage does not meet)",
    // A process crashed.
    r"^INTERNALERROR>|^Fatal Python error|worker '\w+' crashed|^panic: |^fatal error: |^FAIL\s.*\[(?:build|setup) failed\]",
    r"forked VM terminated|^\[ERROR\] Crashed tests|^The active test run was aborted|^Test Run Aborted",
    // Too little is covered.
    r"^FAIL Required test coverage|^(?:ERROR: )?Coverage (?:failure|for )|^Jest: .*(?:threshold|[Cc]overage data)",
];

/// The line with which a run starts, and the one with which it must end.
#[rustfmt::skip]
const BRACKETS: &[(&str, &str)] = &[
    (r"^=+ test session starts =+$", r"^=+ (?:\d+ [a-z].*|no tests ran) in [\d.]+s.* =+$"),
    (r"^\s*RUN +v\d", r"^\s+Test Files +\d"),
    (r"^bun test v\d", r"^Ran \d+ tests? across"),
    (r"^TAP version \d+$", r"^# tests \d+$"),
    (r"^running \d+ tests?$", r"^test result: "),
    (r"^\s+Starting \d+ tests? across", r"^\s+Summary \["),
    (r"^(?:\[INFO\])? +T E S T S$", r"^(?:\[\w+\] )?Tests run: \d+, .*(?:Skipped|Flakes): \d+$"),
    (r"^Test run for ", r"^\s*(?:Passed|Failed|Skipped)! +- Failed:|^No test (?:is available|matches)"),
];

/// Commands that stop at a failing test, which some runners' output does not show.
#[rustfmt::skip]
const STOPS_EARLY: &[&str] = &[
    r"(?:^|[\s=])--?(?:failfast|fail-fast)\b|\bunittest\b[^&|;]* -[a-z]*f\b|\bmocha\b[^&|;]* (?:-b|--bail)\b|skipAfterFailureCount",
    // Maven's later phases hold integration tests and checks of their own.
    r"\bmvnw?\s(?:[^&|;\n]*\s)?(?:verify|install|deploy)\b[^&;\n]*\s*$",
    // What follows the tests runs only if they pass.
    r"(?:^|[\s/;&(])(?:pytest|unittest|jest|vitest|mocha|ava|tape|nextest|--test|test(?::\S+)?)(?: (?:[^&\n\\]|\\\n|\\.|&\d)*)?(?:&&|\n\s*[^\s#])",
];

/// Errors with which runners and their wrappers only repeat that tests failed.
#[rustfmt::skip]
const TRAILERS: &[&str] = &[
    r"^error: (?:(?:doc)?test failed, to rerun|\d+ targets? failed|test run failed|script .* exited|[Rr]ecipe .* failed)",
    r"^\[ERROR\] |^Execution failed for task |^npm (?:ERR!|error) |^ERROR: InvocationError",
];

pub fn shows(log: &Log) -> bool {
    static TABLES: LazyLock<[Patterns<()>; 2]> =
        LazyLock::new(|| [SIGNS, STOPS_EARLY].map(Patterns::any_of));
    let [signs, stops_early] = &*TABLES;
    // Package managers, make and `sh -x` print the commands that they run.
    let echo = pattern!(r"^(?:[>$+] |(?:\S*/)?(?:go test|python[\d.]* -m|pytest) )");
    let echoed = log.lines.iter().filter(|line| echo.is_match(line)).map(String::as_str);
    echoed.chain([log.command]).any(|command| stops_early.is_match(command))
        || log.lines.iter().any(|line| signs.is_match(line))
        || log.count(pattern!(r"^g?make: \*\*\* \[")) > 1
        || lacks_a_summary(log)
}

fn lacks_a_summary(log: &Log) -> bool {
    static MARKS: LazyLock<Patterns<(usize, i64)>> = LazyLock::new(|| {
        let rows = BRACKETS.iter().enumerate();
        Patterns::new(rows.flat_map(|(row, &(start, end))| [(start, (row, 1)), (end, (row, -1))]))
    });
    let mut open = [0; BRACKETS.len()];
    for (&(row, step), _) in log.lines.iter().flat_map(|line| MARKS.matches(line)) {
        open[row] += step;
    }
    open.iter().any(|&runs| runs > 0)
}

/// Whether something else failed after the last summary, on the line `end`. Before it, an exception
/// may be what a passing test printed.
pub fn has_error_after(end: usize, lines: &[String], reports: &[Finding]) -> bool {
    static TRAILER: LazyLock<Patterns<()>> = LazyLock::new(|| Patterns::any_of(TRAILERS));
    // Mocha and Node put their reports, indented, below the summary, and mark no end.
    let mut rest = lines[end..].to_vec();
    for context in reports.iter().map(|report| &report.context).filter(|it| it.start > end) {
        let body = rest[context.start + 1 - end..context.end - end].iter_mut();
        body.take_while(|line| line.is_empty() || line.starts_with(' ')).for_each(String::clear);
    }
    messages::outside_of(&[], 0, &rest).iter().any(|message| {
        let only_repeats =
            message.class == rules::EXIT_STATUS || TRAILER.is_match(&rest[message.at]);
        message.kind != Kind::Vague || !only_repeats
    })
}
