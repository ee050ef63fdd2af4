//! Measures the release build of the bot, and prints a table: `cargo bench --bench service`.
//!
//! Words after `--` pick parts. `docs/performance.md` says what each does.

mod at_rest;
mod calls;
mod first_sign;
mod history;
mod load;
mod long_run;
mod measure;
mod nodes;
mod to_pull;
mod webhooks;

use clap::{Parser, ValueEnum};

#[derive(Parser)]
struct Args {
    /// All of them unless some are named
    parts: Vec<Part>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    FirstSign,
    ToPull,
    Webhooks,
    IdlePoll,
    Waiting,
    Flood,
    QuietPulls,
    History,
    LongRun,
    Nodes,
}

#[tokio::main]
async fn main() {
    let Args { parts, .. } = Args::parse();
    println!("| Work | Measured |\n|---|---|");
    for part in if parts.is_empty() { Part::value_variants() } else { &parts } {
        match part {
            Part::FirstSign => first_sign::run().await,
            Part::ToPull => to_pull::run().await,
            Part::Webhooks => webhooks::run().await,
            Part::IdlePoll => at_rest::idle_poll().await,
            Part::Waiting => at_rest::waiting_tasks().await,
            Part::Flood => calls::flood().await,
            Part::QuietPulls => calls::quiet_pulls().await,
            Part::History => history::run().await,
            Part::LongRun => long_run::run().await,
            Part::Nodes => nodes::run().await,
        }
    }
}
