//! `go test`, plain, with `-v` or with `-json`.

use std::collections::BTreeSet;

use super::{Log, SEPARATOR, Tally, groups, pattern};

/// With `-json` the packages' lines are mixed. Returns `lines` with each package's together.
pub fn by_package(raw: &str, lines: &[String]) -> Option<Vec<String>> {
    let event = pattern!(r#"^\{"Time":"[^"]*","Action":"\w+","Package":"([^"]+)""#);
    raw.lines().find(|line| event.is_match(line))?;
    let packages = raw.lines().map(|line| groups(event, line).map(|[package]| package));
    let mut tagged = Vec::from_iter(packages.zip(lines));
    tagged.sort_by_key(|(package, _)| (package.is_none(), *package));
    Some(tagged.into_iter().map(|(_, line)| line.clone()).collect())
}

pub fn go_test(log: &Log) -> Tally {
    // A test's last output may lack its line break.
    let verdict = pattern!(r"--- (FAIL|PASS): (\S+) \([\d.]+s\)$");
    let package_verdict = pattern!(r"^(ok|FAIL)\s+(\S+)\s+(?:[\d.]+s|\(cached\))(.*)$");
    let is_verbose = log.count(pattern!(r"^=== RUN ")) > 0;
    let mut tally = Tally::default();
    let (mut failed, mut passed, mut has_ended) = (BTreeSet::new(), 0, false);
    for (at, line) in log.lines.iter().enumerate() {
        match groups(verdict, line) {
            Some(["FAIL", test]) => drop(failed.insert(test)),
            Some(_) => passed += 1,
            // The test program prints this at its end, which it does not reach if a test exits.
            None => has_ended |= line == "FAIL" && !failed.is_empty(),
        }
        let Some([verdict, package, remark]) = groups(package_verdict, line) else { continue };
        let is_ok = verdict == "ok";
        tally.in_doubt |= if is_ok { !failed.is_empty() } else { !has_ended };
        for test in leaves(&failed) {
            tally.name(&[package, test].join(SEPARATOR));
        }
        match is_verbose {
            true => tally.count(at, passed, failed.len() as u32),
            false if remark.contains("[no tests to run]") => {}
            false => tally.count(at, is_ok.into(), (!is_ok).into()),
        }
        tally.counts_packages = !is_verbose;
        (failed, passed, has_ended) = Default::default();
    }
    tally.in_doubt |= !failed.is_empty();
    leaves(&failed).for_each(|test| tally.name(test));
    // Go gives no count of failing tests. Each failing package has named at least one.
    tally.failed = tally.names.len() as u32;
    tally
}

/// A parent's verdict only repeats that of its subtests.
fn leaves<'a>(failed: &BTreeSet<&'a str>) -> impl Iterator<Item = &'a str> {
    let parents = |test: &&'a str| {
        let test = *test;
        test.match_indices('/').map(move |(slash, _)| &test[..slash])
    };
    let parents = BTreeSet::from_iter(failed.iter().flat_map(parents));
    failed.iter().copied().filter(move |test| !parents.contains(test))
}
