//! `samovar inspect`: the bot's own checks, on files that the user names.

mod checks;
mod classify;
mod map;
mod preflight;

use std::process::ExitCode;

#[derive(clap::Subcommand)]
pub enum Inspect {
    /// Run a checkout's set-up and checks as the bot would
    Checks(checks::Args),
    /// Say what a failed command's log on standard input means
    Classify(classify::Args),
    /// Rank a git repository's files for a task
    Map(map::Args),
    /// Check commits for secrets, forbidden names and large files
    Preflight(preflight::Args),
}

impl Inspect {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Self::Checks(args) => checks::run(args).await,
            Self::Classify(args) => classify::run(args).await,
            Self::Map(args) => map::run(args).await,
            Self::Preflight(args) => preflight::run(args).await,
        }
    }
}
