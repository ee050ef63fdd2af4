//! pytest and unittest.

use std::collections::BTreeSet;

use super::{Log, Tally, groups, number, pattern, sum};

pub fn pytest(log: &Log) -> Tally {
    let verdict = pattern!(
        r"^(?:FAILED|ERROR|SUBFAIL(?:ED)? ?([\[(].*?[\])])) ([^:]+::[^\[ ]+(?:\[.*?\])?(?:@\S+)?)(?: - .*| -?\.*)?$"
    );
    let summary = pattern!(
        r"^(?:=+ )?((?:\d+ [a-z ]+, )*\d+ (?:passed|failed|errors?)(?:, \d+ [a-z ]+)*) in [\d.]+(?:s| seconds)(?: \(.*\))?(?: =+)?$"
    );
    let (mut tally, mut is_listing) = (Tally::default(), false);
    let (mut failures, mut errors) = (BTreeSet::new(), BTreeSet::new());
    for (at, line) in log.lines.iter().enumerate() {
        is_listing |= line.starts_with('=') && line.contains(" short test summary info ");
        if let Some([counts]) = groups(summary, line) {
            // A test that fails, and whose teardown then fails too, is counted twice.
            let twice = std::mem::take(&mut failures).intersection(&errors).count() as u32;
            let failed = sum(counts, &["failed", "error", "errors"]).saturating_sub(twice);
            tally.count(at, sum(counts, &["passed", "xpassed"]), failed);
            (is_listing, errors) = Default::default();
        } else if let Some([subtest, test]) = groups(verdict, line).filter(|_| is_listing) {
            tally.name(&format!("{test} {subtest}"));
            if line.starts_with("ERROR") { &mut errors } else { &mut failures }.insert(test);
        }
    }
    tally
}

pub fn unittest(log: &Log) -> Tally {
    let heading = pattern!(r"^(?:FAIL|ERROR|UNEXPECTED SUCCESS): ([\w.]+) \(([\w.]+)\)(.*)$");
    let not_a_test =
        pattern!(r"_FailedTest|ModuleImportFailure|\.(?:setUp|tearDown)(?:Class|Module)$");
    let (mut tally, mut tests, mut went_on) = (Tally::default(), BTreeSet::new(), None);
    for (at, [method, owner, subtest]) in log.captures(heading) {
        let mut above = log.above(at);
        if !above.next().is_some_and(|line| line.starts_with("==========")) {
            continue;
        }
        let passed_last = pattern!(r"^[.sxFE]*[.sx]$|\.\.\. (?:ok|skipped .*)$");
        went_on = went_on.or(Some(above.next().is_some_and(|line| passed_last.is_match(line))));
        // Since Python 3.11 the brackets hold the method too.
        let test = format!("{}.{method}", owner.trim_end_matches(&format!(".{method}")));
        tally.in_doubt |= not_a_test.is_match(&test);
        tally.name(&format!("{test}{subtest}"));
        tests.insert(test);
    }
    let mut ran = 0u32;
    for (at, [counts]) in log.captures(pattern!(r"^(?:OK|FAILED)(?: \((.*)\))?$")) {
        let total = pattern!(r"^Ran (\d+) tests? in ");
        let Some([total]) = log.above(at).next().and_then(|line| groups(total, line)) else {
            continue;
        };
        let of = |kinds: &[&str]| {
            let pairs = counts.split(", ").filter_map(|pair| pair.split_once('='));
            let pairs = pairs.filter(|(kind, _)| kinds.contains(kind));
            pairs.map(|(_, count)| number(count)).fold(0, u32::saturating_add)
        };
        tally.count(at, 0, of(&["failures", "errors", "unexpected successes"]));
        ran =
            ran.saturating_add(number(total).saturating_sub(of(&["skipped", "expected failures"])));
    }
    // Each failing subtest counts as a failure, but not as a test.
    (tally.ran, tally.passed) = (ran, ran.saturating_sub(tests.len() as u32));
    // `--failfast` leaves no trace, except that its one failure comes last.
    // A run that ends at its only failure may have had `--failfast`, unless its command is in view.
    let is_in_view = pattern!(r"-m unittest\b|manage\.py test\b").is_match(log.command);
    tally.in_doubt |= tally.names.len() == 1 && went_on != Some(true) && !is_in_view;
    tally
}
