//! Times `samovar inspect preflight` on a usual change. Given paths of git repositories, it counts
//! instead how many of their commits raise an alarm.

use std::{
    env, fs,
    path::Path,
    process::{Command, Output},
    time::{Duration, Instant},
};

const RUNS: usize = 51;
const COMMITS: usize = 300;

fn main() {
    let repositories: Vec<_> = env::args().skip(1).filter(|arg| !arg.starts_with("--")).collect();
    println!("{} build", if cfg!(debug_assertions) { "debug" } else { "release" });
    if repositories.is_empty() {
        return time_usual_change();
    }
    let (mut commits, mut alarms) = (0, 0);
    for repository in &repositories {
        let (times, raised) = replay(Path::new(repository));
        commits += times.len();
        alarms += raised;
        println!("{repository}: {raised} of {} commits, median {:.0?}", times.len(), median(times));
    }
    println!("{alarms} of {commits} commits: {:.2}%", 100.0 * alarms as f64 / commits as f64);
}

/// One commit that adds 40 lines to each of five files of 400, in a repository of 1,000.
fn time_usual_change() {
    let scratch = tempfile::tempdir().unwrap();
    let dir = scratch.path();
    git(dir, &["init", "-q"]);
    for (files, lines) in [(1000, 400), (5, 440)] {
        for file in 0..files {
            let line = |n| format!("    let token_{n} = lookup(\"key {file}\", {n}); // passes\n");
            fs::write(dir.join(format!("{file}.rs")), (0..lines).map(line).collect::<String>())
                .unwrap();
        }
        git(dir, &["add", "."]);
        git(dir, &["-c", "user.name=writer", "-c", "user.email=writer", "commit", "-qm", "Work"]);
    }
    let times = (0..RUNS).map(|_| {
        let (time, output) = preflight(dir);
        assert!(output.status.success(), "{output:?}");
        time
    });
    println!("a usual change: median {:.1?} of {RUNS} runs", median(times.collect()));
}

/// Checks each of the newest commits that is no merge, and prints the alarms.
fn replay(repository: &Path) -> (Vec<Duration>, usize) {
    let scratch = tempfile::tempdir().unwrap();
    let dir = scratch.path();
    git(repository, &["clone", "-q", "--bare", "--shared", ".", dir.to_str().unwrap()]);
    let limit = format!("--max-count={COMMITS}");
    let (mut times, mut alarms) = (Vec::new(), 0);
    for commit in git(dir, &["rev-list", "--min-parents=1", "--no-merges", &limit, "HEAD"]).lines()
    {
        fs::write(dir.join("HEAD"), commit).unwrap();
        let (time, output) = preflight(dir);
        times.push(time);
        // A check that cannot run blocks, so it counts too.
        if !output.status.success() {
            alarms += 1;
            let report = [output.stdout, output.stderr].concat();
            for line in String::from_utf8_lossy(&report).lines().take(3) {
                println!("  {} {line}", &commit[..10]);
            }
        }
    }
    (times, alarms)
}

fn preflight(dir: &Path) -> (Duration, Output) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_samovar"));
    command.args(["inspect", "preflight", "--base", "HEAD^"]).arg(dir);
    let start = Instant::now();
    let output = command.output().unwrap();
    (start.elapsed(), output)
}

fn git(dir: &Path, args: &[&str]) -> String {
    let mut command = Command::new("git");
    let output =
        command.args(args).current_dir(dir).env("GIT_CONFIG_GLOBAL", "/dev/null").output().unwrap();
    assert!(output.status.success(), "git {args:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times.get(times.len() / 2).copied().unwrap_or_default()
}
