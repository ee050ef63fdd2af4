//! The table of known messages. A new class is one row here and one file in `fixtures/logs`.

mod environment;
mod languages;

use std::sync::LazyLock;

use regex::Captures;

use crate::support::patterns::Patterns;
pub use environment::PORT_IN_USE;

/// The class of a wrapper's last line, which repeats that some command failed.
pub const EXIT_STATUS: &str = "shell.exit_status";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The machine or an account is at fault, and stays so until a person acts.
    Blocker,
    /// The surroundings are at fault, and may recover.
    Outage,
    /// A failing test. The runners find these.
    Test,
    /// A compiler, linter or package manager objects to the code.
    Diagnostic,
    /// A running program threw or crashed.
    Raised,
    /// Something failed, and the line hardly says what.
    Vague,
}

impl Kind {
    pub fn is_environment(self) -> bool {
        matches!(self, Self::Blocker | Self::Outage)
    }
}

/// Where to find the file and line that a message is about.
#[derive(Clone, Copy)]
pub enum LocatedBy {
    /// In the groups `file`, `line` and `column`, if anywhere.
    InLine,
    /// In a traceback that ends with the message.
    Above,
    /// As `Above`, but without a traceback the rule does not apply.
    Traceback,
    /// In a stack trace that starts with the message.
    Below,
    /// As `Below`, but without a stack trace the rule does not apply.
    Stack,
    /// After `-->` on the next line. Without one, the rule does not apply.
    Arrow,
    /// As `Arrow`, and a note must name the lint.
    Lint,
    /// The file is the heading above an indented list.
    Heading,
}

pub struct Rule {
    pub class: &'static str,
    pub kind: Kind,
    pub located_by: LocatedBy,
    pub advice: &'static str,
    /// The rule applies to a line that matches any of these. The group `what`, or else the whole
    /// line, goes into the hint.
    patterns: &'static [&'static str],
}

const fn rule(
    class: &'static str,
    kind: Kind,
    located_by: LocatedBy,
    advice: &'static str,
    patterns: &'static [&'static str],
) -> Rule {
    Rule { class, kind, located_by, advice, patterns }
}

/// All rules, in order of precedence: where several match a line, the first counts.
pub fn all() -> impl Iterator<Item = &'static Rule> {
    [environment::RULES, languages::RULES, environment::LAST_RESORTS].into_iter().flatten()
}

pub fn matching(line: &str) -> impl Iterator<Item = (&'static Rule, Captures<'_>)> {
    static PATTERNS: LazyLock<Patterns<&Rule>> = LazyLock::new(|| {
        Patterns::new(all().flat_map(|rule| rule.patterns.iter().map(move |p| (*p, rule))))
    });
    PATTERNS.matches(line).map(|(rule, captures)| (*rule, captures))
}
