//! Time and memory of `samovar inspect map`, beside aider's repo map. Needs GNU `time`.
//!
//! `cargo bench --bench map_speed -- REPOSITORY --aider VENV/bin/python`

use std::{
    ffi::OsStr,
    fs,
    path::{Path, PathBuf},
    process::Command,
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use clap::Parser;

const QUERY: &str = "Webhook is not sent when a label is removed from a pull request\n\n\
    Removing a label in the sidebar works, but `IssueChangeLabels` delivers no payload.\n";

/// Prints the wall and CPU seconds of the map alone, without Python's start and aider's imports.
const AIDER: &str = "
import os, re, subprocess, sys, time, types
import networkx, scipy.sparse  # aider would import these while it is timed
from aider.io import InputOutput
from aider.repomap import RepoMap
names = subprocess.check_output(['git', 'ls-files', '-z'], text=True).split('\\0')[:-1]
model = types.SimpleNamespace(token_count=lambda text: len(text) // 4)
words = set(re.findall(r'\\w+', sys.argv[1]))
wall, cpu = time.perf_counter(), time.process_time()
mapper = RepoMap(root=os.getcwd(), main_model=model, io=InputOutput(yes=True, fancy_input=False))
assert mapper.get_repo_map([], [os.path.abspath(name) for name in names], mentioned_idents=words)
print(time.perf_counter() - wall, time.process_time() - cpu)
";

#[derive(Parser)]
struct Args {
    /// A clone with its history
    repository: Option<PathBuf>,
    /// The Python of an environment that has `aider-chat`
    #[arg(long, value_name = "PYTHON")]
    aider: Option<PathBuf>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

struct Run {
    wall: f64,
    /// The CPU time of the program and its children.
    cpu: f64,
    megabytes: f64,
    printed: String,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let Some(repository) = args.repository else {
        println!("Nothing to measure: name a clone after `--`.");
        return Ok(());
    };
    let scratch = tempfile::tempdir()?;
    let home = scratch.path();
    // aider needs the files, and writes its cache among them.
    let clone = home.join("clone");
    let cloned = Command::new("git").args(["clone", "-q"]).args([&repository, &clone]).status()?;
    ensure!(cloned.success(), "cannot clone {}", repository.display());
    fs::write(home.join("issue"), QUERY)?;
    fs::write(home.join("log"), QUERY.to_owned() + &long_log(&clone)?)?;

    let map = |query: &str, rev: &str, cache: &str| {
        let (query, cache) = (format!("../{query}"), format!("../{cache}"));
        let args = ["inspect", "map", ".", "--query-file", &query, "--rev", rev, "--cache", &cache];
        timed(env!("CARGO_BIN_EXE_samovar"), &args, home)
    };
    println!("| Run | Wall | CPU | Peak memory | Load |\n|---|--:|--:|--:|--:|");
    let cold = median("Cold", |run| map("issue", "HEAD~5", &format!("cache-{run}")))?;
    median("One new commit", |run| map("issue", &format!("HEAD~{}", 4 - run), "cache-0"))?;
    median("Warm", |_| map("issue", "HEAD", "cache-0"))?;
    median("Warm, with a 500 KB query", |_| map("log", "HEAD", "cache-0"))?;
    if let Some(python) = args.aider {
        let mut aider = timed(std::path::absolute(python)?, &["-c", AIDER, QUERY], home)?;
        [aider.wall, aider.cpu] = last_numbers(&aider.printed)?;
        print("aider, cold", &aider);
        let (by_wall, by_cpu) = (aider.wall / cold.wall, aider.cpu / cold.cpu);
        println!("\nCold, samovar is {by_wall:.1} times as fast, and {by_cpu:.1} by CPU time.");
    }
    println!("{}", cold.printed.lines().last().unwrap_or_default());
    Ok(())
}

/// Real text with many different words and paths.
fn long_log(clone: &Path) -> Result<String> {
    let log = Command::new("git").args(["log", "-n3000", "--stat"]).current_dir(clone).output()?;
    Ok(String::from_utf8_lossy(&log.stdout[..log.stdout.len().min(500_000)]).into_owned())
}

/// Prints and gives the middle one of five runs.
fn median(name: &str, run: impl Fn(usize) -> Result<Run>) -> Result<Run> {
    let mut runs = (0..5).map(run).collect::<Result<Vec<_>>>()?;
    runs.sort_by(|a, b| a.wall.total_cmp(&b.wall));
    print(name, &runs[2]);
    Ok(runs.swap_remove(2))
}

fn print(name: &str, Run { wall, cpu, megabytes, .. }: &Run) {
    // Wall times mean little on a busy machine.
    let loads = fs::read_to_string("/proc/loadavg").unwrap_or_default();
    let load = loads.split(' ').next().unwrap_or_default();
    println!("| {name} | {wall:.2} s | {cpu:.2} s | {megabytes:.0} MB | {load} |");
}

fn timed(program: impl AsRef<OsStr>, args: &[&str], home: &Path) -> Result<Run> {
    let mut command = Command::new("time");
    command.args(["-f", "\n%U %S %M"]).arg(program).args(args).current_dir(home.join("clone"));
    command.env_clear().env("PATH", std::env::var_os("PATH").unwrap_or_default());
    command.env("HOME", home).env("AIDER_ANALYTICS", "false").env("AIDER_CHECK_UPDATE", "false");
    let start = Instant::now();
    let output = command.output().context("cannot run GNU time")?;
    let wall = start.elapsed().as_secs_f64();
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{errors}");
    let [user, system, kibibytes] = last_numbers(&errors)?;
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    Ok(Run { wall, cpu: user + system, megabytes: kibibytes * 1024.0 / 1e6, printed })
}

fn last_numbers<const N: usize>(text: &str) -> Result<[f64; N]> {
    let line = text.lines().last().unwrap_or_default();
    let numbers: Vec<_> = line.split(' ').map_while(|word| word.parse().ok()).collect();
    numbers.try_into().ok().with_context(|| format!("expected {N} numbers, got `{line}`"))
}
