//! Says what a failed command's log means: what broke, where, and whether a retry can help.

mod excerpt;
mod fingerprint;
mod lines;
mod location;
mod messages;
mod rules;
mod runners;
mod tally;

use std::collections::BTreeSet;
use std::ops::Range;

use serde::Serialize;

use location::Location;
use rules::Kind;
pub use tally::TestRun;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// Another attempt can succeed.
    Recoverable,
    /// No change to the code helps: a person has to act.
    Hard,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Diagnosis {
    /// The kind of failure, such as `python.import`, or `unknown`.
    pub class: &'static str,
    pub severity: Severity,
    /// One line that names the file, line, symbol or test.
    pub hint: String,
    /// The hint without its advice to the agent.
    #[serde(skip)]
    pub finding: String,
    /// One fingerprint per distinct error, never empty. Equal sets mean the same failure.
    pub errors: BTreeSet<String>,
    /// The parts of the log that matter.
    pub excerpt: String,
    /// Set if the tests ran to their end, and named failing tests are all that is wrong.
    pub tests: Option<TestRun>,
    /// The names of the failing tests, whether or not the run was complete.
    pub failing_tests: BTreeSet<String>,
    /// Whether the log says anywhere, a test's report included, that a port was taken.
    pub port_in_use: bool,
}

/// One error or failing test.
struct Finding {
    class: &'static str,
    kind: Kind,
    advice: &'static str,
    test: Option<String>,
    place: Option<Location>,
    /// What the tool said, the most telling line first.
    said: Vec<String>,
    /// The index of the line that announces the error. `context` is the lines that explain it.
    at: usize,
    context: Range<usize>,
}

pub fn classify(log: &str) -> Diagnosis {
    classify_output("", log)
}

/// Like [`classify`], for the log of a known command. Only the command shows that some runs stop at
/// their first failure.
pub fn classify_output(command: &str, log: &str) -> Diagnosis {
    let lines = lines::clean(log);
    let reports = runners::failing_tests(&lines);
    let after_tests = runners::end_of_tests(&lines);
    let messages = messages::outside_of(&reports, after_tests, &lines);
    let (failing_tests, tests) = tally::read(command, log, &lines, &reports, &messages);
    let port_in_use = messages::shows_port_in_use(&lines);
    let findings = causes(reports, messages, after_tests);
    let excerpt = excerpt::select(&lines, &findings);
    let Some(first) = findings.first() else {
        let finding = match lines.iter().rfind(|line| !line.trim().is_empty()) {
            Some(last) => format!("No known error. The log ends: {}", brief(last)),
            None => "The command failed without any output.".to_owned(),
        };
        return Diagnosis {
            class: "unknown",
            severity: Severity::Recoverable,
            hint: finding.clone(),
            finding,
            errors: BTreeSet::from([fingerprint::of_log(&lines)]),
            excerpt,
            tests,
            failing_tests,
            port_in_use,
        };
    };
    let errors = match first.kind {
        // Such a line says only that something failed, so it cannot tell two failures apart.
        Kind::Vague => BTreeSet::from([fingerprint::of_log(&lines)]),
        _ => fingerprint::of_findings(&findings),
    };
    let severity = if first.kind == Kind::Blocker { Severity::Hard } else { Severity::Recoverable };
    let finding = describe(first, errors.len());
    let hint = format!("{finding} {}", first.advice);
    Diagnosis {
        class: first.class,
        severity,
        hint,
        finding,
        errors,
        excerpt,
        tests,
        failing_tests,
        port_in_use,
    }
}

/// The findings that explain the failure, the main one first.
fn causes(tests: Vec<Finding>, messages: Vec<Finding>, after_tests: usize) -> Vec<Finding> {
    // Trouble that precedes a compiler's complaint did not stop the command.
    let last_placed = messages.iter().rfind(|m| m.kind == Kind::Diagnostic && m.place.is_some());
    let ending = last_placed.map_or(0, |message| message.at);

    let mut findings: Vec<Finding> = tests.into_iter().chain(messages).collect();
    findings.retain(|finding| !finding.kind.is_environment() || finding.at >= ending);
    let rank = |finding: &Finding| match finding.kind {
        Kind::Blocker => 0,
        Kind::Outage => 1,
        Kind::Test | Kind::Diagnostic => 2,
        Kind::Raised if finding.at >= after_tests => 3,
        Kind::Vague if finding.at >= after_tests && finding.class != rules::EXIT_STATUS => 4,
        Kind::Raised => 5,
        Kind::Vague => 6,
    };
    let best = findings.iter().map(rank).min();
    findings.retain(|finding| Some(rank(finding)) == best);
    if findings
        .first()
        .is_some_and(|finding| finding.kind == Kind::Raised && finding.class.starts_with("python."))
    {
        // Of a chain of exceptions, the last is the one that nobody caught.
        findings.reverse();
    }
    findings
}

fn describe(finding: &Finding, errors: usize) -> String {
    let subject = match (&finding.test, &finding.place) {
        (Some(test), Some(place)) if place.line.is_some() => {
            Some(format!("{} fails at {place}", brief(test)))
        }
        (Some(test), _) => Some(format!("{} fails", brief(test))),
        (None, place) => place.as_ref().map(Location::to_string),
    };
    let said = finding.said.iter().take(4).map(|line| line.trim_end_matches([':', ',', '.']));
    let said = brief(&said.collect::<Vec<_>>().join("; "));
    let parts: Vec<_> = subject.into_iter().chain((!said.is_empty()).then_some(said)).collect();
    let others = if errors > 1 { format!(" (and {} more)", errors - 1) } else { String::new() };
    format!("{}{others}.", parts.join(": ").trim_end_matches('?'))
}

fn brief(text: &str) -> String {
    lines::shorten(&text.split_whitespace().collect::<Vec<_>>().join(" "), 240)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn every_class_has_a_fixture_and_a_row_in_the_manual() {
        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let manual = std::fs::read_to_string(root.join("docs/failures.md")).unwrap();
        let classes = rules::all().map(|rule| rule.class);
        let lacking: BTreeSet<_> = classes
            .chain(runners::RUNNERS.iter().map(|runner| runner.class))
            .filter(|class| {
                !root.join(format!("fixtures/logs/{class}.log")).exists()
                    || !manual.contains(&format!("`{class}`"))
            })
            .collect();
        assert_eq!(lacking, BTreeSet::new());
    }
}
