//! Cuts a long log down to its errors, their surroundings and its end.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use regex::Regex;

use super::{Finding, lines, rules::Kind};
use crate::support::patterns::regex;

const BUDGET: usize = 8000;
const LONGEST_LINE: usize = 400;
/// Room for the line that marks a gap.
const GAP: usize = 32;

static ALARMING: LazyLock<Regex> =
    LazyLock::new(|| regex(r"(?i-u)\b(?:error|fail(?:ed|ure)?|fatal|panic|exception)\b"));

pub fn select(lines: &[String], findings: &[Finding]) -> String {
    if lines.iter().map(|line| line.len() + 1).sum::<usize>() <= BUDGET {
        return lines.join("\n").trim_matches('\n').to_owned();
    }
    let mut excerpt = Excerpt { lines, kept: BTreeMap::new(), size: 0 };
    excerpt.keep((0..lines.len()).rev().take(12), BUDGET / 8);
    if let Some(main) = findings.first() {
        excerpt.keep(lines_around(main), BUDGET * 5 / 8);
    }
    excerpt.keep(findings.iter().map(|finding| finding.at), BUDGET * 6 / 8);
    excerpt.keep(findings.iter().flat_map(lines_around), BUDGET);
    if findings.first().is_none_or(|main| main.kind == Kind::Vague) {
        let alarming = (0..lines.len()).filter(|&at| ALARMING.is_match(&lines[at]));
        excerpt.keep(alarming.flat_map(|at| at.saturating_sub(2)..at + 4), BUDGET * 6 / 8);
        excerpt.keep((0..lines.len()).rev(), BUDGET);
    }
    excerpt.text()
}

/// A finding's lines, nearest first, then both ends of its context: a traceback ends in its cause.
fn lines_around(finding: &Finding) -> impl Iterator<Item = usize> {
    let (at, context) = (finding.at, finding.context.clone());
    let near = (at..context.end).take(15).chain((context.start..at).rev());
    near.chain(context.clone().rev().take(25)).chain(context.take(60))
}

struct Excerpt<'a> {
    lines: &'a [String],
    kept: BTreeMap<usize, String>,
    size: usize,
}

impl Excerpt<'_> {
    /// Keeps the wanted lines until the whole excerpt would outgrow `limit`.
    fn keep(&mut self, wanted: impl Iterator<Item = usize>, limit: usize) {
        for at in wanted {
            let Some(line) = self.lines.get(at).filter(|_| !self.kept.contains_key(&at)) else {
                continue;
            };
            let line = lines::shorten(line, LONGEST_LINE);
            let adjoins = [at.wrapping_sub(1), at + 1].iter().any(|n| self.kept.contains_key(n));
            let size = self.size + line.len() + 1 + if adjoins { 0 } else { GAP };
            if size > limit {
                return;
            }
            self.size = size;
            self.kept.insert(at, line);
        }
    }

    fn text(self) -> String {
        let mut shown = Vec::new();
        let mut next = 0;
        for (at, line) in self.kept {
            if at > next {
                shown.push(format!("[… {} lines left out]", at - next));
            }
            shown.push(line);
            next = at + 1;
        }
        shown.join("\n")
    }
}
