//! Maven's Surefire, Gradle and `dotnet test`.

use super::{Log, SEPARATOR, Tally, groups, number, pattern, sum};

pub fn surefire(log: &Log) -> Tally {
    let class_summary = pattern!(r"Tests run: .*Time elapsed: .* -+ in (\S+)$");
    let failure =
        pattern!(r"^(?:\[ERROR\] )?(\S.*?)(?: --| ) Time elapsed: .*<<< (?:FAILURE|ERROR)!$");
    let summary = pattern!(
        r"^(?:\[\w+\] )?Tests run: (\d+), Failures: (\d+), Errors: (\d+), Skipped: (\d+)(?:, Flakes: \d+)?$"
    );
    let (mut tally, mut class) = (Tally::default(), "");
    for (at, line) in log.lines.iter().enumerate() {
        if let Some([name]) = groups(class_summary, line) {
            class = name;
        } else if let Some([test]) = groups(failure, line) {
            // A class fails under its own name when its set-up does.
            tally.in_doubt |= test == class || test.contains("initializationError");
            match test.contains(class) {
                true => tally.name(test),
                false => tally.name(&format!("{class}.{test}")),
            }
        } else if let Some(counts) = groups(summary, line) {
            let [total, failures, errors, skipped] = counts.map(number);
            let failed = failures.saturating_add(errors);
            tally.count(at, total.saturating_sub(failed).saturating_sub(skipped), failed);
        } else if line.starts_with("[ERROR] Failed to execute goal ") {
            let for_tests = pattern!(
                r"-(?:surefire|failsafe)-plugin:.* on project \S+:(?: There are test failures\.)?$"
            );
            tally.in_doubt |= !for_tests.is_match(line);
        }
    }
    // A quiet build of several modules does not say which it skipped.
    tally.in_doubt |= log.count(pattern!(r"^\[ERROR\] +mvn .* -rf? ")) > 0
        && log.count(pattern!(r"^\[INFO\] Reactor Summary")) == 0;
    tally
}

pub fn gradle(log: &Log) -> Tally {
    let not_a_test = pattern!(r"> (?:initializationError|executionError|classMethod)$");
    let (mut tally, mut task) = (Tally::default(), None);
    let (mut failed_tasks, mut summaries, mut has_subprojects) = (0, 0, false);
    for (at, line) in log.lines.iter().enumerate() {
        if let Some([name]) = groups(pattern!(r"^> Task :(\S+)"), line) {
            task = Some(name).filter(|name| *name != "test");
            has_subprojects |= name.contains(':') && !name.starts_with("buildSrc:");
        } else if let Some([test]) = groups(pattern!(r"^(\w.* > .+) FAILED$"), line) {
            tally.in_doubt |= not_a_test.is_match(test);
            let parts = task.into_iter().chain(test.split(" > "));
            tally.name(&Vec::from_iter(parts).join(SEPARATOR));
        } else if let Some([total, counts]) =
            groups(pattern!(r"^(\d+) tests? completed, (.*)"), line)
        {
            let passed = number(total).saturating_sub(sum(counts, &["failed", "skipped"]));
            tally.count(at, passed, sum(counts, &["failed"]));
            summaries += 1;
        } else if line.starts_with("Execution failed for task ") {
            failed_tasks += 1;
            let cause = log.lines.get(at + 1);
            tally.in_doubt |= !cause.is_some_and(|it| it.starts_with("> There were failing tests"));
        }
    }
    // Gradle starts no task after one has failed, unless it is told to.
    let goes_on = log.command.contains("--continue");
    let has_more_tasks = has_subprojects || pattern!(r"\s(?:build|check)\b").is_match(log.command);
    tally.in_doubt |= summaries != failed_tasks || summaries > 0 && has_more_tasks && !goes_on;
    tally
}

pub fn dotnet(log: &Log) -> Tally {
    let mut tally = Tally::default();
    for (at, [test]) in log.captures(pattern!(r"^  Failed (\w.*?) \[[<\d][^\]]*[smh]\]$")) {
        let method = test.split(['(', ' ']).next().unwrap_or(test);
        // NUnit and MSTest leave the class out, so it is taken from the stack trace.
        let frame = format!(".{method}(");
        let mut report = log.lines[at + 1..].iter().take_while(|it| !it.starts_with("  Failed "));
        let class = report.find_map(|it| it.trim().strip_prefix("at ")?.split_once(&frame));
        match class {
            _ if method.contains('.') => tally.name(test),
            Some((class, _)) => tally.name(&format!("{class}.{test}")),
            None => {
                tally.in_doubt = true;
                tally.name(test);
            }
        }
    }
    let summary = pattern!(r"^\s*(?:Passed|Failed)! +- Failed: +(\d+), Passed: +(\d+),");
    for (at, [failed, passed]) in log.captures(summary) {
        tally.count(at, number(passed), number(failed));
    }
    tally
}
