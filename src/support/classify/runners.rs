//! Reads the reports of test runners: which tests failed, and which lines are the tests' own.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use regex::Regex;

use super::{
    Finding, lines,
    location::Location,
    rules::{self, Kind},
};
use crate::support::patterns::{Patterns, regex};

const ADVICE: &str = "Fix the code; change the test only if the task changes what it expects.";

/// One way of reporting a failing test.
pub struct Runner {
    /// The class of a failure whose cause no rule knows.
    pub class: &'static str,
    /// Whether this format says less than the runner's full reports. It then counts only in a log
    /// without them.
    is_summary: bool,
    /// Starts a test's report. Captures `test`, and perhaps `file` and `what`.
    heading: &'static str,
    /// The first line after the report, unless another heading comes first.
    until: &'static str,
    /// The lines of the report that say what went wrong, in the first group.
    said: &'static str,
}

#[rustfmt::skip]
pub const RUNNERS: &[Runner] = &[
    Runner { class: "python.test", is_summary: false, heading: r"^_+ (?:ERROR (?:collecting|at \w+ of) )?(?<test>[^_ ].*?|_\w.*?) _+$", until: r"^(?:-+ (?:Captured|coverage)|={3,}|!{3,})", said: r"^E\s+(.*)" },
    Runner { class: "python.test", is_summary: true, heading: r"^(?:FAILED|ERROR) (?<test>(?<file>\S+\.py)(?:::.+?)?)(?: - (?<what>.+))?$", until: "", said: "" },
    Runner { class: "python.test", is_summary: false, heading: r"^(?:FAIL|ERROR): (?<test>[\w.]+ \([\w.]+\).*)$", until: r"^(?:={20,}|Ran \d+ tests? in|Std(?:out|err):$)", said: r"^((?:[\w.]+(?:Error|Exception)\b|[-+] ).*)" },
    Runner { class: "node.test", is_summary: false, heading: r"^\s*● (?<test>.+?)(?: failed to run)?$", until: r"^(?:Test Suites:|Summary of all|\s*(?:PASS|FAIL) |\s*console\.\w+$|-{5,}\|| › \d+ snap)", said: ANY_LINE },
    Runner { class: "node.test", is_summary: false, heading: r"^\s*FAIL  (?<test>(?:\|.+\| )?(?<file>\S+)(?: > .+| \[ .+))$", until: r"^⎯|^\s*Test Files ", said: ANY_LINE },
    Runner { class: "node.test", is_summary: false, heading: r"^\s*not ok \d+ (?:- )?(?<test>[^#]+)$", until: r"^\s*(?:\.\.\.$|stack: |ok \d|1\.\.\d|# (?:Subtest|tests))", said: r"^\s*(?:error: (?:\|-$)?|(?:duration_ms|location|failureType|type|code|name): .*|---$)?(.*)" },
    Runner { class: "node.test", is_summary: false, heading: r"^\s*✖ (?<test>.+) \([\d.]+ms\)$", until: r"^\s*(?:✔|ℹ|▶|✖|test at )", said: ANY_LINE },
    Runner { class: "node.test", is_summary: false, heading: r"^  \d+\) (?<test>.+)$", until: r"^(?:npm |make|error |-{5,}\||\s+(?:✔|✓|\d+ passing))", said: ANY_LINE },
    Runner { class: "node.test", is_summary: false, heading: r"^\(fail\) (?<test>.+?)(?: \[[\d.]+m?s\])?$", until: "", said: r"^(?:error: )?(.+)" },
    Runner { class: "rust.test", is_summary: false, heading: r"^---- (?<test>.+) stdout ----$", until: r"^(?:failures:|successes:|test result:|stack backtrace:)", said: ANY_LINE },
    Runner { class: "rust.test", is_summary: true, heading: r"^\s*thread '(?<test>.+)' (?:\(\d+\) )?panicked at (?<file>[^:]+):(?<line>\d+):\d+:$", until: r"^\s*(?:$|note: |stack backtrace:|test |FAILED$)", said: ANY_LINE },
    Runner { class: "rust.test", is_summary: false, heading: r"^thread '(?<test>.+)' (?:\(\d+\) )?(?<what>has overflowed its stack)$", until: "", said: "" },
    Runner { class: "rust.test", is_summary: true, heading: r"^test (?<test>.+) \.\.\. FAILED$", until: "", said: "" },
    Runner { class: "go.test", is_summary: false, heading: r"^\s*(?:--- FAIL:|=== (?:RUN|CONT|NAME)) +(?<test>\S+)", until: r"^\s*(?:--- (?:PASS|SKIP)|=== PAUSE)|^(?:FAIL|PASS|ok)\b", said: r"^(?: {4,}\t?(?:\S+\.go:\d+:)?|(panic: .*))(.*)" },
    Runner { class: "java.test", is_summary: false, heading: r"^(?:\[ERROR\] )?(?<test>[\w.$]+(?:[(\[{].*[)\]])?)(?: --| ) Time elapsed: .*<<< (?:FAILURE|ERROR)!$", until: r"^(?:\[(?:INFO|ERROR|WARNING)\]|Results ?:|Running |Tests run:)", said: ANY_LINE },
    Runner { class: "java.test", is_summary: true, heading: r"^\[ERROR\]   (?<test>\w+\.\w+)(?::\d+\S*)? (?<what>.+)$", until: "", said: "" },
    Runner { class: "java.test", is_summary: false, heading: r"^(?<test>[\w.$]+ > .+) FAILED$", until: r"^(?:$|\S)", said: ANY_LINE },
    Runner { class: "dotnet.test", is_summary: false, heading: r"^\s*(?:[Ff]ailed|X) (?<test>\w.*?) [\[(][<\d][^\])]*s[\])]$", until: r"^\s*(?:Standard (?:Output|Error)|Passed |Skipped |Failed!|Test Run |Test run summary|Total tests|\[xUnit)", said: r"^\s*(?:Error Message:|Stack Trace:)?(.*)" },
];

const ANY_LINE: &str = "(.+)";

/// Lines which show that tests are running or being reported on.
#[rustfmt::skip]
const UNDER_WAY: &[&str] = &[
    r"^=+ (?:test session starts|FAILURES|ERRORS|short test summary info) =+$|^-+ Captured \w+|^\S+\.py::\S+ |^E {3}",
    r"^FAILED \((?:failures|errors)=|^test\w* \([\w.]+\)|^\s*(?:[\w.]+\.)?Assertion(?:Failed)?Error\b",
    r"^\s*(?:PASS|FAIL) +\S+\.[cm]?[jt]sx?\b|^\s*RUN +v\d|^std(?:out|err) \| |^\s*console\.(?:log|error|warn)$|^\s*\d+ failing$|^bun test v\d",
    r"^TAP version |^\s*(?:not )?ok \d+ |^running \d+ tests?$|^test \S+ \.\.\. |^\s+Starting \d+ tests? across",
    r"^\s*--- (?:PASS|SKIP): |^\[INFO\] +T E S T S|^\[ERROR\] (?:Tests run|Failures|Errors):| STANDARD_(?:OUT|ERROR)$|^\d+ tests? completed, \d+ failed",
    r"^Starting test execution|^\[xUnit\.net |^\[ RUN +\] |^\s+Start +\d+: |^Failures:$",
];

/// Lines with which a runner ends. unittest's `FAILED` is not one: what its tests printed leaves
/// the buffer only afterwards.
#[rustfmt::skip]
const FINISHED: &[&str] = &[
    r"^(?:=+ )?(?:\d+ (?:passed|failed|skipped|errors?|warnings?|deselected|xfailed|xpassed),? )+in [\d.]+s|^INTERNALERROR>|^OK(?: \(.*\))?$",
    r"^Tests: +\d|^\s+Duration +[\d.]+m?s|^\s*\d+ passing \(|^(?:#|ℹ) duration_ms |^Ran \d+ tests? across",
    r"^test result: |^\s+Summary \[|^error: test failed",
    r"^(?:ok|FAIL)\s+\S+\s+(?:[\d.]+s|\(cached\))|^PASS$",
    r"^(?:\[\w+\] )?Tests run: \d+, Failures: 0, Errors: 0, Skipped: \d+$|^(?:\[INFO\] )?BUILD SUCCESS",
    r"^\s*(?:Passed|Failed)! +- Failed:|^Test Run (?:Successful|Failed)\.|^Test summary: total",
    r"^\[ +(?:PASSED|FAILED) +\] \d+ test|^\d+% tests passed|^\d+ (?:examples?|tests?), \d+ failures?",
];

static HEADINGS: LazyLock<Patterns<usize>> =
    LazyLock::new(|| Patterns::new(RUNNERS.iter().map(|runner| runner.heading).zip(0..)));

/// The first line that can no longer be the output of a test.
pub fn end_of_tests(lines: &[String]) -> usize {
    static MARKS: LazyLock<[Patterns<()>; 2]> =
        LazyLock::new(|| [UNDER_WAY, FINISHED].map(Patterns::any_of));
    let [under_way, finished] = &*MARKS;
    for (at, line) in lines.iter().enumerate().rev() {
        if finished.is_match(line) {
            return at;
        }
        if under_way.is_match(line) || (HEADINGS.is_match(line) && !is_lookalike(lines, at)) {
            return lines.len();
        }
    }
    0
}

pub fn failing_tests(lines: &[String]) -> Vec<Finding> {
    let mut headings = vec![Vec::new(); RUNNERS.len()];
    for (at, line) in lines.iter().enumerate() {
        for (&row, _) in HEADINGS.matches(line).filter(|_| !is_lookalike(lines, at)) {
            headings[row].push(at);
        }
    }
    let mut findings = Vec::new();
    let mut read = BTreeSet::new();
    for (row, headings) in headings.iter().enumerate() {
        let runner = &RUNNERS[row];
        if !headings.is_empty() && (read.insert(runner.class) || !runner.is_summary) {
            findings.extend(reports(runner, headings, lines));
        }
    }
    findings.sort_by_key(|finding| finding.at);
    findings
}

/// Whether a line that has the shape of a heading is something else.
fn is_lookalike(lines: &[String], at: usize) -> bool {
    static NOT_A_TEST: LazyLock<Regex> =
        LazyLock::new(|| regex(r"● (?:Console|\w+ (?:Warning|Error):)$|^_+ summary _+$"));
    let earlier = || lines[..at].iter().rev().take(2000);
    let last = || lines.iter().rev().take(2000);
    match lines[at].trim_start() {
        // Mocha numbers its failures, but so does any list.
        line if line.starts_with(char::is_numeric) => !earlier().any(|l| l.ends_with(" failing")),
        // Node lists each failure twice, and each suite around it.
        line if line.starts_with('✖') => !earlier().take(1).any(|l| l.starts_with("test at ")),
        // Bun repeats its failures at the end, without their errors.
        line if line.starts_with("(fail) ") => {
            earlier().find(|l| !l.starts_with("(fail) ")).is_some_and(|l| l.ends_with(" failed:"))
        }
        line if line.starts_with("thread '") => !last()
            .any(|l| l.contains("test result: FAILED") || l.starts_with("error: test failed")),
        line => NOT_A_TEST.is_match(line),
    }
}

fn reports(runner: &Runner, headings: &[usize], lines: &[String]) -> Vec<Finding> {
    let [heading, until, said, any_line] =
        [runner.heading, runner.until, runner.said, ANY_LINE].map(regex);
    let limits = headings.iter().skip(1).copied().chain([lines.len()]);
    let report = |(&at, limit): (&usize, usize)| {
        let captures = heading.captures(&lines[at])?;
        let end = (at + 1..limit).find(|&n| until.is_match(&lines[n])).unwrap_or(limit);
        let title = title_sequel(&lines[at..end]);
        let start = report_start(lines, at);
        let body = match start < at {
            true => &lines[start..at],
            false => &lines[failure_start(lines, at + title.len(), end)..end],
        };
        let name = title.iter().map(|part| part.trim().trim_end_matches(':'));
        let name: Vec<_> = [&captures["test"]].into_iter().chain(name).collect();
        let what = captures.name("what").map(|what| what.as_str().to_owned());
        let mut said: Vec<_> = what.into_iter().chain(what_went_wrong(body, &said)).collect();
        if said.is_empty() && !lines[at].starts_with("=== ") {
            // A doctest or an example has only its output to show, at the end.
            said = what_went_wrong(&body[body.len().saturating_sub(6)..], &any_line);
        }
        // Python prints the innermost frame last, the others first.
        let place = match runner.class {
            "python.test" => Location::first_in(body.iter().rev()),
            _ => Location::first_in(body.iter()),
        };
        let cause = cause(runner, &said);
        Some(Finding {
            class: cause.map_or(runner.class, |rule| rule.class),
            kind: Kind::Test,
            advice: cause.map_or(ADVICE, |rule| rule.advice),
            test: Some(name.join(" › ")),
            place: place.or_else(|| Location::captured(&captures)),
            said,
            at,
            context: start..end,
        })
    };
    let mut reports: Vec<_> = headings.iter().zip(limits).filter_map(report).collect();
    // A suite in TAP fails when one of its tests does.
    reports.retain(|report| {
        !lines[report.context.clone()].iter().any(|l| l.ends_with("'subtestsFailed'"))
    });
    if runner.class == "go.test" {
        keep_failed_go_tests(&mut reports, lines);
    }
    reports
}

/// Bun prints a test's error first, and its verdict after it.
fn report_start(lines: &[String], heading: usize) -> usize {
    static EARLIER: LazyLock<Regex> =
        LazyLock::new(|| regex(r"^\((?:pass|fail|skip|todo)\) |^\S+\.[cm]?[jt]sx?:$"));
    if !lines[heading].starts_with("(fail) ") {
        return heading;
    }
    lines[..heading].iter().rposition(|line| EARLIER.is_match(line)).map_or(heading, |at| at + 1)
}

/// Mocha gives each level of a test's name a line, and ends the last with a colon.
fn title_sequel(report: &[String]) -> &[String] {
    let is_mocha = report[0].trim_start().starts_with(char::is_numeric);
    let last = report.iter().take(10).position(|line| line.ends_with(':')).filter(|_| is_mocha);
    &report[1..=last.unwrap_or(0)]
}

/// In Rust's reports, what the test printed comes before the panic, with nothing between them.
fn failure_start(lines: &[String], heading: usize, end: usize) -> usize {
    let is_panic =
        |&at: &usize| lines[at].starts_with("thread '") && lines[at].contains("panicked");
    (heading + 1..end).find(is_panic).unwrap_or(heading + 1)
}

fn what_went_wrong(body: &[String], said: &Regex) -> Vec<String> {
    static FILLER: LazyLock<Regex> = LazyLock::new(|| {
        regex(concat!(
            r"^\s*(?:at \S|❯ |\.\.\. \d+ more|note: run with|Error Trace:)|^thread '.*:$",
            // Jest's page of advice before every syntax error.
            r"|^\s*(?:Jest (?:encountered|failed)|Out of the box|By default .node_modules|Here's what|• ",
            r"|You'll find more|For information about|https://jestjs|Details:$)",
        ))
    });
    let said: Vec<String> = (0..body.len())
        .filter(|&at| !FILLER.is_match(&body[at]) && !lines::is_quoted_source(body, at))
        .filter_map(|at| said.captures(&body[at]))
        .map(|groups| groups.iter().skip(1).flatten().map(|group| group.as_str().trim()).collect())
        .filter(|line: &String| !line.is_empty() && !line.starts_with("File \""))
        .take(200)
        .collect();
    // pytest marks the source line of a syntax error like the error itself.
    (0..said.len())
        .filter(|&at| !lines::is_quoted_source(&said, at))
        .map(|at| said[at].clone())
        .collect()
}

/// The rule of the runner's own language for the error that made the test fail.
fn cause(runner: &Runner, said: &[String]) -> Option<&'static rules::Rule> {
    let language = runner.class.trim_end_matches("test");
    let mut matches = said.iter().take(5).flat_map(|line| rules::matching(line));
    let (rule, _) = matches.find(|(rule, _)| {
        rule.class.starts_with(language)
            || (language == "node." && rule.class.starts_with("typescript."))
    })?;
    (!rule.class.ends_with(".assertion")).then_some(rule)
}

/// `go test -v` heads every test's output, and gives the verdict later. A parent's verdict only
/// repeats that of its subtests.
fn keep_failed_go_tests(reports: &mut Vec<Finding>, lines: &[String]) {
    let names = |keep: &dyn Fn(&Finding) -> bool| -> BTreeSet<String> {
        reports.iter().filter(|report| keep(report)).filter_map(|r| r.test.clone()).collect()
    };
    let is_verdict = |report: &Finding| lines[report.at].contains("--- FAIL");
    let failed = names(&is_verdict);
    let explained = names(&|report| !report.said.is_empty());
    let parents: BTreeSet<_> =
        failed.iter().filter_map(|name| Some(name.rsplit_once('/')?.0)).collect();
    reports.retain(|report| {
        let name = report.test.as_deref().unwrap_or_default();
        match report.said.is_empty() {
            true => is_verdict(report) && !explained.contains(name) && !parents.contains(name),
            false => failed.contains(name),
        }
    });
}
