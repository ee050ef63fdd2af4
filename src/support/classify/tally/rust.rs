//! `cargo test` and nextest.

use super::{Log, SEPARATOR, Tally, groups, pattern, sum};

pub fn cargo(log: &Log) -> Tally {
    let mut tally = Tally::default();
    // These go to standard error, so only their order ties them to the results.
    let reruns = log.captures(pattern!(r"^error: test failed, to rerun pass [`'](.+)[`']$"));
    let mut targets = reruns.map(|(_, [target])| target);
    let mut has_failing_examples = false;
    for (at, [counts]) in log.captures(pattern!(r"^test result: \w+\. (.*)$")) {
        let failed = sum(counts, &["failed"]);
        tally.count(at, sum(counts, &["passed"]), failed);
        let listed = log.above(at).filter(|line| !is_cargos(line)).take(failed as usize);
        let mut target = None;
        for test in listed.map_while(|line| line.strip_prefix("    ")) {
            if let Some([example]) = groups(pattern!(r"^(.+ - .*?) ?\(line \d+\)"), test) {
                has_failing_examples = true;
                tally.name(example);
            } else if let Some(target) = target.get_or_insert_with(|| targets.next()) {
                tally.name(&format!("{test} ({target})"));
            } else {
                tally.in_doubt = true;
                tally.name(test);
            }
        }
    }
    // Only `--no-fail-fast` prints this. Without it, the log does not say which targets are left.
    let went_on = log.count(pattern!(r"^error: \d+ targets? failed:$")) > 0;
    let doctests_failed = log.count(pattern!(r"^error: doctest failed, to rerun")) > 0;
    tally.in_doubt |= tally.failed > 0 && !went_on
        || targets.next().is_some()
        || doctests_failed && !has_failing_examples;
    tally
}

/// Whether cargo itself wrote the line, which may then stand amid a test program's lines.
fn is_cargos(line: &str) -> bool {
    pattern!(r"^error: |^ +(?:Running|Doc-tests) |^    `-").is_match(line)
}

pub fn nextest(log: &Log) -> Tally {
    let failure =
        pattern!(r"^ +(?:TRY \d+ )?(?:FAIL|TIMEOUT|TMT) \[.*?\] (?:\( *\d+/\d+\) )?(\S+) +(.+)$");
    let mut tally = Tally::default();
    for (at, [counts]) in log.captures(pattern!(r"^ +Summary \[.*\] \S+ tests? run: (.*)$")) {
        tally.count(at, sum(counts, &["passed"]), sum(counts, &["failed", "timed", "exec"]));
        // Above the summary, a test that passed when it was tried again has such a line too.
        let below = log.lines[at + 1..].iter().take_while(|line| !line.contains(" Starting "));
        for [binary, test] in below.filter_map(|line| groups(failure, line)) {
            tally.name(&[binary, test].join(SEPARATOR));
        }
    }
    tally
}
