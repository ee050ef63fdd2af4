//! `samovar inspect classify`: says what a log on standard input means.

use std::io::{IsTerminal, Read, Write};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

use crate::support::classify::{Severity, classify};

#[derive(clap::Args)]
pub struct Args {
    /// Print JSON, with the errors' fingerprints and the log's excerpt
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut input = std::io::stdin();
    ensure!(
        !input.is_terminal(),
        "give the log on standard input, as in: cargo test 2>&1 | samovar inspect classify"
    );
    let mut log = Vec::new();
    input.read_to_end(&mut log).context("cannot read the log from standard input")?;

    let diagnosis = classify(&decode(&log));
    let report = match (args.json, diagnosis.severity) {
        (true, _) => serde_json::to_string(&diagnosis)?,
        (false, Severity::Hard) => format!("{} (hard)\n{}", diagnosis.class, diagnosis.hint),
        (false, _) => format!("{} (recoverable)\n{}", diagnosis.class, diagnosis.hint),
    };
    // One write, so that a reader who wants only the first line does not break the pipe.
    std::io::stdout()
        .write_all(format!("{report}\n").as_bytes())
        .context("cannot write to standard output")?;
    Ok(ExitCode::SUCCESS)
}

/// Decodes the log by its byte order mark. Without one, a zero in every other byte means UTF-16.
fn decode(log: &[u8]) -> String {
    let start = &log[..log.len().min(1024)];
    let zeros = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match (zeros(0) > start.len() / 4, zeros(1) > start.len() / 4) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ => UTF_8,
    };
    encoding.decode(log).0.into_owned()
}
