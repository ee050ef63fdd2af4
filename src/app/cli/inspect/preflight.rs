//! `samovar inspect preflight`: checks commits as the bot checks its own before a push.

use std::{env, io::Write, path::PathBuf, process::ExitCode};

use anyhow::{Context, anyhow};

use crate::{
    adapters::git::{Identity, Repository},
    services::checks::preflight::{self, Check, Rules},
};

#[derive(clap::Args)]
pub struct Args {
    /// A git repository
    dir: PathBuf,
    /// Check the commits REV..HEAD
    #[arg(long, value_name = "REV")]
    base: String,
    /// Also hold the change to a plan with this file, folder or glob (repeatable)
    #[arg(long, value_name = "PATH")]
    plan: Option<Vec<String>>,
    /// Take the plan as approved by a person
    #[arg(long, requires = "plan")]
    approved: bool,
    /// Also require this author and committer
    #[arg(long, value_name = "NAME <EMAIL>", value_parser = identity)]
    author: Option<Identity>,
    /// Also look for the value of this environment variable (repeatable)
    #[arg(long, value_name = "NAME")]
    secret_env: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let secret = |name| env::var(name).map_err(|_| anyhow!("the variable {name} is not set"));
    let rules = Rules {
        bot: args.author.as_ref(),
        plan: args.plan.as_deref(),
        person_approved: args.approved,
        own_secrets: &args.secret_env.iter().map(secret).collect::<Result<Vec<_>, _>>()?,
    };
    let repo = Repository::open(&args.dir).await?;
    let (base, head) = tokio::try_join!(repo.rev_parse(&args.base), repo.rev_parse("HEAD"))?;
    let mut violations = preflight::check(&repo, &base, &head, &rules).await?;
    // People may edit their own workflows.
    violations.retain(|violation| violation.check != Check::Protected || args.plan.is_some());

    let report = match (args.json, violations.is_empty()) {
        (true, _) => serde_json::json!({ "violations": violations }).to_string(),
        (false, true) => format!("No violations in {}..HEAD.", args.base),
        (false, false) => violations.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"),
    };
    writeln!(std::io::stdout(), "{report}").context("cannot write to standard output")?;
    Ok(if violations.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn identity(text: &str) -> Result<Identity, &'static str> {
    let (name, email) = (text.trim().strip_suffix('>').and_then(|rest| rest.split_once('<')))
        .ok_or("write it as `Name <email>`")?;
    Ok(Identity { name: name.trim().into(), email: email.into() })
}
