//! `samovar init`: sets the bot up in Gitea with a person's token, and writes its settings.
//!
//! It looks first, so a second run finds nothing to do. What the token may not do is left as steps
//! for people.

mod files;
mod setup;
mod step;
mod survey;

use std::{
    io::{self, IsTerminal, Write},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::Context;
use secrecy::SecretString;

use self::{setup::Setup, step::Step, survey::Survey};
use super::{config::Environment, doctor};

const AFTER_HELP: &str = "\
It asks for your own access token, or reads SAMOVAR_INIT_TOKEN, and never stores it. For everything
to be done, the token is an admin's, with write access to admin, issue, organization, repository and
user.";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// Gitea's address
    #[arg(long)]
    url: String,
    /// The repositories to serve, such as 'acme/*' or acme/app,acme/lib
    #[arg(long, value_name = "PATTERN")]
    repos: String,
    /// The bot's account. One that exists is used only if it is named here [default: samovar]
    #[arg(long, value_name = "NAME")]
    bot: Option<String>,
    /// Where Gitea and browsers reach the bot [default: this machine, if Gitea is on it too]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// The settings file to write [default: samovar.toml]
    #[arg(long, value_name = "FILE", env = "SAMOVAR_CONFIG")]
    config: Option<PathBuf>,
    /// Go ahead without asking
    #[arg(long)]
    yes: bool,
}

pub async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let environment = Environment::of_process();
    let mut setup = Setup::new(&args, &environment, || token(&environment, &args.url)).await?;
    let Survey { steps, mut by_hand } = Survey::of(&setup).await?;
    println!("Signed in to {} as {}.\n", setup.url, setup.person.login);
    if steps.is_empty() {
        println!("There is nothing to change.");
    } else {
        println!("I will:");
        steps.iter().for_each(|step| println!("- {}", step.describe(&setup)));
        if !args.yes && !is_confirmed()? {
            anyhow::bail!("nothing was changed. Answer yes, or pass --yes");
        }
        by_hand.extend(carry_out(&mut setup, steps).await?);
    }

    let mut remaining = Vec::from_iter(by_hand.iter().map(|step| step.by_hand(&setup)));
    remaining.extend(setup.lines_to_add(&environment)?);
    if !remaining.is_empty() {
        println!("\nThese steps remain:");
        remaining.iter().zip(1..).for_each(|(step, number)| println!("{number}. {step}"));
    }
    if setup.public_url.is_none() {
        println!("\nThe bot polls Gitea. For a webhook, run this again with --public-url.");
    }
    for file in setup.files.open_to_all() {
        println!("\nEvery user of this machine can read {0}. Run `chmod 600 {0}`.", file.display());
    }
    if !setup.has_bot_token() {
        println!("\nThe doctor runs once the bot has its token.");
        return Ok(ExitCode::FAILURE);
    }
    println!("\nThe doctor finds:");
    let verdict = doctor::run(Some(&setup.files.settings)).await;
    if verdict == ExitCode::SUCCESS && remaining.is_empty() {
        let config = args.config.map(|file| format!(" --config {}", file.display()));
        println!("Start the bot with `samovar serve{}`.", config.unwrap_or_default());
        return Ok(verdict);
    }
    Ok(ExitCode::FAILURE)
}

/// Returns the steps that Gitea has refused.
async fn carry_out(setup: &mut Setup, steps: Vec<Step>) -> anyhow::Result<Vec<Step>> {
    let mut refused = Vec::new();
    println!();
    setup.files.prepare()?;
    for step in steps {
        let what = step.describe(setup);
        match step.perform(setup).await {
            Ok(()) => println!("done    {what}"),
            Err(error) if step::is_refusal(&error) => {
                println!("refused {what}: {error}");
                refused.push(step);
            }
            Err(error) => {
                return Err(error)
                    .with_context(|| format!("cannot {what}. Run this again to go on"));
            }
        }
    }
    Ok(refused)
}

fn token(environment: &Environment, url: &str) -> anyhow::Result<SecretString> {
    let token = match environment.get("SAMOVAR_INIT_TOKEN") {
        Some(token) => token.to_owned(),
        None => {
            let page = format!("{}/user/settings/applications", url.trim_end_matches('/'));
            rpassword::prompt_password(format!("Your own access token, from {page}: "))
                .context("cannot ask for your token here. Put it in SAMOVAR_INIT_TOKEN")?
        }
    };
    let token = token.trim();
    anyhow::ensure!(
        !token.is_empty() && token.chars().all(|it| it.is_ascii_graphic()),
        "that is no access token. Copy it again"
    );
    Ok(token.into())
}

fn is_confirmed() -> io::Result<bool> {
    print!("\nGo ahead? [y/N] ");
    io::stdout().flush()?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    if !io::stdin().is_terminal() {
        println!();
    }
    Ok(["y", "yes"].contains(&answer.trim().to_lowercase().as_str()))
}
