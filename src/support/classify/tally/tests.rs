//! The output of real runners, whole and not.

use std::{fs, path::Path};

use crate::support::classify::{classify, classify_output};

fn logs(folder: &str) -> Vec<(String, String)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/logs").join(folder);
    let log = |file: fs::DirEntry| {
        let name = file.file_name().to_str()?.strip_suffix(".log")?.to_owned();
        Some((name, fs::read_to_string(file.path()).unwrap()))
    };
    let mut logs = Vec::from_iter(folder.read_dir().unwrap().map(Result::unwrap).filter_map(log));
    logs.sort();
    logs
}

fn log(name: &str) -> String {
    let mut all = logs("runs").into_iter().chain(logs(""));
    all.find(|(found, _)| found == name).unwrap().1
}

#[test]
fn a_whole_run_is_counted_and_its_failures_are_named() {
    let mut report = String::new();
    let dotnet = ("dotnet".into(), log("dotnet.test"));
    for (name, log) in logs("runs").into_iter().chain([dotnet]) {
        let diagnosis = classify(&log);
        let Some(run) = diagnosis.tests else {
            report += &format!("{name}: not whole {:?}\n", diagnosis.failing_tests);
            continue;
        };
        assert_eq!(run.failed, diagnosis.failing_tests);
        let unit = if run.counts_packages { "packages" } else { "tests" };
        report += &format!("{name}: {} {unit}\n", run.ran);
        report.extend(run.failed.iter().map(|test| format!("  {test}\n")));
    }
    insta::assert_snapshot!("runs", report);
}

#[test]
fn an_unfinished_run_has_only_names() {
    for (name, log) in logs("runs/unfinished") {
        let diagnosis = classify(&log);
        assert_eq!(diagnosis.tests, None, "{name}");
        assert!(!diagnosis.failing_tests.is_empty(), "{name}");
    }
}

#[test]
fn another_error_or_a_run_without_its_end_spoils_any_run() {
    let errors =
        ["typescript.type", "shell.command_not_found", "python.exception--custom"].map(log);
    let more = ["Segmentation fault\n", "error: the schema is stale\n", "running 3 tests\n"];
    for (name, log) in logs("runs") {
        for error in errors.iter().map(String::as_str).chain(more) {
            assert_eq!(classify(&format!("{log}\n{error}")).tests, None, "{name}: {error}");
        }
        let wrapped = format!("{log}\nmake: *** [Makefile:2: test] Error 1\n");
        assert!(classify(&wrapped).tests.is_some(), "{name}");
    }
}

#[test]
fn a_run_in_which_nothing_passed_or_a_failure_has_no_name_is_not_whole() {
    for (name, piece, replacement) in [
        ("pytest", "3 passed, ", ""),
        ("pytest", "3 failed", "4 failed"),
        ("jest", "FAIL ./a.test.js", "FAIL ./b.test.js"),
        ("go", "ok  \texample.com/calc/c", "?   \texample.com/calc/c"),
        ("node--spec", "ℹ fail 4", "ℹ fail 9"),
    ] {
        assert!(log(name).contains(piece), "{name}");
        assert_eq!(classify(&log(name).replace(piece, replacement)).tests, None, "{name}");
    }
}

#[test]
fn a_command_that_stops_at_a_failure_is_not_whole() {
    for (name, command, is_whole) in [
        ("go", "go test -failfast ./...", false),
        ("go", "go test ./... 2>&1 && go vet ./...", false),
        ("go", "go test ./...\ngo vet ./...", false),
        ("go", "go vet ./... &&\ngo test \\\n  ./...\n", true),
        ("cargo", "cargo test --no-fail-fast", true),
        ("pytest", "cd api && .venv/bin/pytest -q", true),
        ("maven", "mvn -B verify", false),
        ("maven", "mvn -B -fae test", true),
        ("jest", "npm run build && npm test", true),
    ] {
        assert_eq!(classify_output(command, &log(name)).tests.is_some(), is_whole, "{command}");
    }
    assert_eq!(classify(&format!("> a@1.0.0 test\n> jest && tsc\n\n{}", log("jest"))).tests, None);
}

#[test]
fn gradle_runs_all_its_projects_only_when_told_to_continue() {
    let one = log("java.test--gradle").replace("1 test completed", "3 tests completed");
    let run = classify_output("gradle test", &one).tests.unwrap();
    assert_eq!((run.ran, run.failed), (3, ["CalcTest › adds".into()].into()));
    let several = format!("> Task :app:test\n{one}");
    assert_eq!(classify_output("gradle test", &several).tests, None);
    let run = classify_output("gradle test --continue", &several).tests.unwrap();
    assert_eq!(run.failed, ["app:test › CalcTest › adds".into()].into());
}

#[test]
fn cargos_own_lines_may_arrive_out_of_step() {
    let log = log("cargo");
    let is_cargos = |line: &&str| line.starts_with("error: ") || line.starts_with("    `");
    let (errors, output): (Vec<_>, Vec<_>) = log.lines().partition(is_cargos);
    assert_eq!(classify(&[output, errors].concat().join("\n")).tests, classify(&log).tests);
}
