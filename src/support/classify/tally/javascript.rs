//! Jest, Vitest, Mocha, Bun and AVA.

use std::collections::HashSet;

use super::{Log, SEPARATOR, Tally, groups, number, pattern, sum};

pub fn jest(log: &Log) -> Tally {
    let suite = pattern!(r"^ ?(FAIL|PASS) +(.+?)(?: \([^()]*\d ?(?:m?s|MB heap size)\))?$");
    let (mut tally, mut file) = (Tally::default(), None);
    for (at, line) in log.lines.iter().enumerate() {
        if let Some([verdict, name]) = groups(suite, line) {
            file = (verdict == "FAIL").then(|| name.trim_start_matches("./"));
        } else if let Some([counts]) = groups(pattern!(r"^Tests: +(.*\d+ total)$"), line) {
            tally.count(at, sum(counts, &["passed"]), sum(counts, &["failed"]));
            file = None;
        } else if let (Some(file), Some(test)) = (file, line.strip_prefix("  ● "))
            && !matches!(test, "Console" | "Test suite failed to run")
        {
            tally.name(&[file, test].join(SEPARATOR));
        }
    }
    tally
}

pub fn vitest(log: &Log) -> Tally {
    let mut tally = Tally::default();
    for (_, [test]) in log.captures(pattern!(r"^ ?FAIL  +(.*\.\w+ > .+)$")) {
        tally.name(&test.replace(" > ", SEPARATOR));
    }
    let summary = pattern!(r"^ +(Tests|Test Files)  (\d+ [a-z].*) \((\d+)\)$");
    for (at, [kind, counts, total]) in log.captures(summary) {
        let ended = sum(counts, &["passed", "failed", "skipped", "todo", "expected"]);
        tally.in_doubt |= ended != number(total);
        if kind == "Tests" {
            tally.count(at, sum(counts, &["passed"]), sum(counts, &["failed"]));
        }
    }
    tally
}

pub fn mocha(log: &Log) -> Tally {
    let not_a_test = pattern!(r#""(?:before|after) (?:all|each)" hook|^Uncaught error outside"#);
    let mut tally = Tally::default();
    // The numbers of the reports still to come, and whether any test passed after one failed.
    let (mut awaited, mut has_failed, mut went_on) = (0..0, false, false);
    for (at, line) in log.lines.iter().enumerate() {
        if let Some([passed]) = groups(pattern!(r"^  (\d+) passing \(\w+\)$"), line) {
            tally.count(at, number(passed), 0);
        } else if let Some([failed]) = groups(pattern!(r"^  (\d+) failing$"), line) {
            tally.count(at, 0, number(failed));
            // `--bail` leaves no trace, except that its one failure comes last.
            tally.in_doubt |= failed == "1" && !went_on;
            (awaited, has_failed, went_on) = (1..number(failed).saturating_add(1), false, false);
        } else if awaited.is_empty() {
            has_failed |= line.trim_start().starts_with("1) ");
            went_on |= has_failed && line.trim_start().starts_with(['✔', '✓']);
        } else if let Some(first) = line.strip_prefix(&format!("  {}) ", awaited.start)) {
            awaited.next();
            // Each level of the name has a line, and the last ends with a colon.
            let levels = log.lines[at..].iter().take(20).position(|line| line.ends_with(':'));
            let rest = log.lines[at + 1..=at + levels.unwrap_or(0)].iter().map(|line| line.trim());
            let name = Vec::from_iter([first].into_iter().chain(rest)).join(SEPARATOR);
            tally.in_doubt |= not_a_test.is_match(&name);
            tally.name(name.strip_suffix(':').unwrap_or(&name));
        }
    }
    tally
}

pub fn bun(log: &Log) -> Tally {
    let failure = pattern!(r"^(?:\(fail\)|✗) (.+?)(?: \[[\d.]+m?s\])?$");
    let (mut tally, mut file) = (Tally::default(), None);
    for (at, line) in log.lines.iter().enumerate() {
        if let Some([name]) = groups(pattern!(r"^(?:::group::)?(\S+\.[cm]?[jt]sx?):$"), line) {
            file = Some(name);
        } else if let (Some(file), Some([test])) = (file, groups(failure, line)) {
            tally.in_doubt |= test.ends_with("(unnamed)");
            tally.name(&[file, &test.replace(" > ", SEPARATOR)].join(SEPARATOR));
        } else if pattern!(r"^\d+ tests? (?:failed|skipped|todo):$").is_match(line) {
            // The list that follows repeats the failures without their files.
            file = None;
        } else if pattern!(r"^Ran \d+ tests? across").is_match(line) {
            let counts = log.above(at).take(8).filter(|it| pattern!(r"^ +\d+ \w+$").is_match(it));
            let counts = String::from_iter(counts.map(String::as_str));
            tally.count(at, sum(&counts, &["pass"]), sum(&counts, &["fail"]));
            file = None;
        }
    }
    tally
}

pub fn ava(log: &Log) -> Tally {
    let mut tally = Tally::default();
    let verdicts = Vec::from_iter(log.captures(pattern!(r"^  [✘✖] (\[fail\]: )?(.+)$")));
    if verdicts.iter().any(|(_, [mark, _])| !mark.is_empty()) {
        // A verdict runs the title and the error together. The report below has the title alone.
        let headings = HashSet::<_>::from_iter(log.lines.iter().map(|line| line.trim_start()));
        for (_, [mark, verdict]) in verdicts {
            let shorter = verdict.rmatch_indices(' ').map(|(space, _)| &verdict[..space]);
            match [verdict].into_iter().chain(shorter).find(|title| headings.contains(title)) {
                Some(title) if !mark.is_empty() => tally.name(title),
                _ => tally.in_doubt = true,
            }
        }
    }
    for (at, [count, kind]) in log.captures(pattern!(r"^  (\d+) tests? (passed|failed)$")) {
        match kind {
            "passed" => tally.count(at, number(count), 0),
            // Beside failures AVA gives no count of the tests that passed.
            _ => {
                let own = log.lines[tally.end..at].iter();
                let passed = own.filter(|line| line.starts_with("  ✔ ")).count();
                tally.count(at, passed as u32, number(count));
            }
        }
    }
    tally
}
