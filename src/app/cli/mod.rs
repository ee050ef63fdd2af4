//! The subcommands.

mod control;
pub(super) mod data;
mod inspect;
pub(super) mod log;
#[cfg(test)]
mod tests;

use std::{io::Write, process::ExitCode};

use clap::{CommandFactory, Parser};
use reqwest::Method;

use super::{init, serve};
use crate::{app::doctor, services::store};

const FIRST_STEPS: &str = "\
First steps:
  export ANTHROPIC_API_KEY=...
  samovar init --url https://git.example --repos 'acme/*'
  samovar serve
Then put the label `samovar` on an issue.

Settings come from samovar.toml and from variables such as GITEA_TOKEN. `samovar doctor` checks them.
Exit status: 0 if all is well, 1 if a check found a fault, 2 if the command could not be done.";

/// Turns labelled Gitea and Forgejo issues into verified pull requests.
#[derive(Parser)]
#[command(name = "samovar", bin_name = "samovar", version, after_help = FIRST_STEPS)]
enum Cli {
    /// Set the bot up in Gitea, and write its settings
    Init(init::Args),
    /// Run the bot
    Serve(serve::Args),
    /// Check Gitea, the agent and all else that the bot needs, and name the fix for each fault
    Doctor(control::Server),
    /// List the running server's tasks
    Tasks {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        server: control::Server,
    },
    /// Let running jobs finish, and start no new one
    Pause(control::Server),
    /// Start jobs again
    Resume(control::Server),
    /// Start or stop the night cycle by hand
    Night {
        /// What to do
        switch: control::Switch,
        #[command(flatten)]
        server: control::Server,
    },
    /// List, retry or drop the messages that could not be delivered
    DeadLetters {
        #[command(subcommand)]
        action: Option<control::DeadLetters>,
        #[command(flatten)]
        server: control::Server,
    },
    /// Write all stored data to FILE, also while the server runs
    Export(data::Args),
    /// Fill a new store from an export
    Import(data::Args),
    /// Run one of the bot's checks by hand
    #[command(subcommand)]
    Inspect(inspect::Inspect),
    /// Print a script that completes these commands in a shell
    #[command(after_help = "For bash, add to ~/.bashrc: source <(samovar completions bash)")]
    Completions {
        /// The shell to write it for
        shell: clap_complete::Shell,
    },
}

/// The exit status for "could not do it", since 1 means "did it and found a fault".
const TROUBLE: u8 = 2;

pub fn main() -> ExitCode {
    crate::support::heap::keep_small();
    let cli = Cli::parse();
    let run = async {
        match cli {
            Cli::Init(args) => init::run(args).await,
            Cli::Serve(args) => serve::run(args).await,
            Cli::Doctor(server) => Ok(doctor::run(server.config.as_deref()).await),
            Cli::Tasks { json, server } => server.tasks(json).await,
            Cli::Pause(server) => server.order(Method::POST, &["pause"]).await,
            Cli::Resume(server) => server.order(Method::POST, &["resume"]).await,
            Cli::Night { switch: control::Switch::Start, server } => {
                server.order(Method::POST, &["night", "start"]).await
            }
            Cli::Night { switch: control::Switch::Stop, server } => {
                server.order(Method::POST, &["night", "stop"]).await
            }
            Cli::DeadLetters { action, server } => server.dead_letters(action).await,
            Cli::Export(args) => data::export(args).await,
            Cli::Import(args) => data::import(args).await,
            Cli::Inspect(what) => what.run().await,
            Cli::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "samovar", &mut script);
                std::io::stdout().write_all(&script)?;
                Ok(ExitCode::SUCCESS)
            }
        }
    };
    let outcome = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let outcome = runtime.block_on(run);
        // A long survey of the caches must not hold up the exit.
        runtime.shutdown_timeout(std::time::Duration::from_secs(2));
        outcome
    });
    outcome.unwrap_or_else(|error: anyhow::Error| {
        let of_settings = error.is::<crate::support::settings::Problem>().then_some("bad_settings");
        let code = error.downcast_ref().map(store::Error::code).or(of_settings);
        eprintln!("error: {error:#}{}", code.map(|code| format!(" ({code})")).unwrap_or_default());
        ExitCode::from(TROUBLE)
    })
}
