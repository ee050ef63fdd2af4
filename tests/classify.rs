//! `samovar inspect classify` on the output of real tools.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde::Deserialize;

#[derive(Deserialize, Debug, PartialEq)]
struct Diagnosis {
    class: String,
    severity: String,
    hint: String,
    errors: BTreeSet<String>,
    excerpt: String,
    tests: Option<TestRun>,
    failing_tests: BTreeSet<String>,
    port_in_use: bool,
}

#[derive(Deserialize, Debug, PartialEq)]
struct TestRun {
    failed: BTreeSet<String>,
    ran: u32,
    counts_packages: bool,
}

fn run(options: &[&str], log: &[u8]) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_samovar"));
    command.args(["inspect", "classify"]).args(options);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(log).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn classify(log: impl AsRef<[u8]>) -> Diagnosis {
    serde_json::from_str(&run(&["--json"], log.as_ref())).unwrap()
}

fn read(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

fn log(name: &str) -> String {
    read(&format!("fixtures/logs/{name}.log"))
}

#[test]
fn each_fixture_gets_the_class_in_its_name_and_the_severity_in_the_manual() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/logs");
    let files =
        folder.read_dir().unwrap().map(|file| file.unwrap().file_name().into_string().unwrap());
    let names: BTreeSet<_> =
        files.filter_map(|file| Some(file.strip_suffix(".log")?.to_owned())).collect();
    let manual = read("docs/failures.md");
    let hard_classes = manual.split("\n## ").find(|part| part.starts_with("Hard")).unwrap();

    let mut hints = String::new();
    for name in names {
        let Diagnosis { class, severity, hint, .. } = classify(log(&name));
        assert_eq!(class, name.split("--").next().unwrap(), "{name}");
        assert_eq!(severity == "hard", hard_classes.contains(&format!("| `{class}`")), "{name}");
        hints += &format!("{name}\n  {hint}\n");
    }
    insta::assert_snapshot!("hints", hints);
}

#[test]
fn an_agents_whole_stream_is_understood() {
    for (stream, class) in [
        ("claude-401", "agent.bad_key"),
        ("codex-401", "agent.bad_key"),
        ("gemini-401", "agent.bad_key"),
        ("opencode-401", "agent.bad_key"),
        ("claude-429", "agent.rate_limit"),
        ("claude-529", "agent.overloaded"),
        ("claude-low-credit", "agent.no_credit"),
        ("claude-resume-edit", "unknown"),
    ] {
        assert_eq!(classify(read(&format!("fixtures/agent-streams/{stream}.jsonl"))).class, class);
    }
}

#[test]
fn a_hard_failure_counts_after_the_tests_but_not_before_them() {
    let missing = log("shell.command_not_found");
    for tests in ["python.test", "node.test", "rust.test", "go.test", "dotnet.test"] {
        assert_eq!(classify(log(tests) + &missing).severity, "hard", "{tests}");
        assert_eq!(classify(missing.clone() + &log(tests)).class, tests);
    }
}

#[test]
fn a_warning_is_not_a_hard_failure() {
    let warning = "warning: unable to access '/home/bot/.config/git/ignore': Permission denied\n";
    assert_eq!(classify(warning.to_owned() + &log("shell.exit_status")).class, "shell.exit_status");
}

#[test]
fn a_second_run_elsewhere_gives_the_same_errors() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/logs/second-run");
    for file in folder.read_dir().unwrap() {
        let name = file.unwrap().path().file_stem().unwrap().to_str().unwrap().to_owned();
        let (first, second) = (log(&name), log(&format!("second-run/{name}")));
        assert_ne!(first, second, "{name}");
        assert_eq!(classify(first).errors, classify(second).errors, "{name}");
    }
}

#[test]
fn a_moved_line_is_the_same_error_and_another_value_is_not() {
    for (name, [line, moved], [value, other]) in [
        ("python.test", [".py:4", ".py:40"], ["assert 0", "assert 3"]),
        ("node.test", [".js:5", ".js:50"], ["Received: 0", "Received: 3"]),
        ("rust.test", [".rs:6", ".rs:60"], ["left: 0", "left: 3"]),
        ("go.test", [".go:14", ".go:41"], ["got 0", "got 3"]),
        ("java.test", [".java:7", ".java:70"], ["<0>", "<3>"]),
        ("dotnet.test", ["line 9", "line 90"], ["Actual:   0", "Actual:   3"]),
        ("rust.type", [".rs:2", ".rs:20"], ["`&str`", "`u8`"]),
    ] {
        let log = log(name);
        let errors = classify(&log).errors;
        assert!(log.contains(line), "{name}");
        assert_eq!(classify(log.replace(line, moved)).errors, errors, "{name}");
        assert_ne!(classify(log.replace(value, other)).errors, errors, "{name}");
    }
}

#[test]
fn fixing_one_of_two_equal_errors_leaves_fewer() {
    let both = log("python.typecheck");
    let (two, one) = (classify(&both).errors, classify(both.split_once('\n').unwrap().1).errors);
    assert_eq!((two.len(), one.len()), (2, 1));
    assert!(one.is_subset(&two));
}

#[test]
fn the_way_a_log_was_saved_makes_no_difference() {
    let plain = log("node.test");
    let each_line =
        |before: &str| plain.lines().map(|l| format!("{before}{l}\r\n")).collect::<String>();
    let marked = format!("\u{feff}{plain}");
    let saved: [Vec<u8>; 7] = [
        each_line("2026-03-01T10:00:00.1234567Z ").into(),
        each_line("[10:00:00] ").into(),
        each_line("\x1b[1G 40%\r\x1b[2K\x1b[31m").into(),
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        plain.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let expected = classify(&plain);
    for log in saved {
        assert_eq!(classify(log), expected);
    }
    assert_eq!(classify([b"caf\xe9 \xff\n", plain.as_bytes()].concat()).errors, expected.errors);
}

#[test]
fn the_excerpt_of_a_long_log_has_its_errors_and_its_end() {
    let chatter: String = (0..20_000).map(|n| format!("step {n} is done\n")).collect();
    for (error, telling) in [
        (log("python.test--colour-crlf"), "E       assert 0 == 4"),
        (log("rust.type"), "expected `i32`, found `&str`"),
        ("the linker reported a failure\n".to_owned(), "reported a failure"),
    ] {
        let long_line = "é".repeat(100_000);
        let excerpt = classify(format!("{chatter}{error}{chatter}{long_line}\nthe end\n")).excerpt;
        assert!(excerpt.contains(telling) && excerpt.ends_with("the end"), "{excerpt}");
        assert!(excerpt.len() <= 8192 && !excerpt.contains('\x1b'));
    }
}

#[test]
fn an_unknown_or_empty_log_is_recoverable() {
    assert_eq!(run(&[], b""), "unknown (recoverable)\nThe command failed without any output.\n");
    let errors = |log| classify(log).errors;
    assert_eq!(errors("gave up after 1.5s"), errors("gave up after 2.25s"));
    assert_ne!(errors("gave up on a"), errors("gave up on b"));
}

#[test]
fn a_taken_port_is_noticed_also_inside_a_test() {
    for said in [
        "Error: listen EADDRINUSE: address already in use :::3000",
        "OSError: [Errno 98] error while attempting to bind on address ('::1', 80): address already in use",
        "listen tcp :8080: bind: address already in use",
        "called `Result::unwrap()` on an `Err` value: Os { code: 98, kind: AddrInUse }",
        "java.net.BindException: Address already in use",
        "Web server failed to start. Port 8080 was already in use.",
    ] {
        assert_eq!(classify(said).class, "system.port_in_use", "{said}");
        let in_test = classify(log("go.test").replace("got 0", said));
        assert_eq!((in_test.class.as_str(), in_test.port_in_use), ("go.test", true), "{said}");
    }
    assert!(!classify(format!("  ✓ reports EADDRINUSE\n{}", log("node.test"))).port_in_use);
}

#[test]
fn a_refusal_on_the_loopback_is_an_outage_only_for_a_registry_or_a_proxy() {
    let (own, outage) = ("system.loopback_refused", "system.network");
    for (said, class) in [
        ("dial tcp 127.0.0.1:5432: connect: connection refused", own),
        ("dial tcp [::1]:6379: connect: connection refused", own),
        ("Error: connect ECONNREFUSED ::1:3000", own),
        ("curl: (7) Failed to connect to localhost port 8000: Connection refused", own),
        ("dial tcp 192.0.2.1:443: connect: connection refused", outage),
        ("curl: (7) Failed to connect to localhost.example.org port 443 after 2 ms", outage),
        ("proxyconnect tcp: dial tcp 127.0.0.1:3128: connect: connection refused", outage),
        ("go: a@v1: Get \"http://localhost/a\": dial tcp [::1]:80: connection refused", outage),
        ("npm error FetchError: request failed: connect ECONNREFUSED 127.0.0.1:4873", outage),
        ("  [7] Could not connect to server (Failed to connect to 127.0.0.1 port 80)", outage),
        ("fatal: unable to access 'http://a/': Failed to connect to 127.0.0.1 port 80", outage),
    ] {
        assert_eq!(classify(said).class, class, "{said}");
    }
}
