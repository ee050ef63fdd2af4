//! `samovar inspect checks`: runs a folder's set-up and checks as the bot would, on a copy of it.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, bail};
use async_trait::async_trait;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use crate::{
    adapters::{
        git,
        sandbox::{RunFolders, Sandbox},
    },
    app::config::{Config, Environment},
    engine::log::seconds,
    model::report::{
        Check,
        CheckName::{Build, Lint, Test},
    },
    services::{
        checks::{
            preflight,
            project::ProjectFiles,
            suite::Suite,
            verify::{Results, Runner, Until, Watcher},
        },
        environment::{
            Company, Environments, Role,
            secrets::RepoSecret,
            tools::{self, Tools},
        },
        repo_settings::{FILES, RepoSettings},
    },
    support::{files::remove_folder, templates, text::secrets::Secrets},
};

#[derive(clap::Args)]
pub struct Args {
    /// A checkout. Its uncommitted changes count, and it is left as it is
    dir: PathBuf,
    /// A repository's settings to try [default: the checkout's own]
    #[arg(long, value_name = "FILE")]
    settings: Option<PathBuf>,
    /// The server's settings, for the sandbox, the tools and the secrets
    #[arg(long, value_name = "FILE", env = "SAMOVAR_CONFIG")]
    config: Option<PathBuf>,
    /// Give it the secrets and the defaults of this repository [default: that of its remote `origin`]
    #[arg(long, value_name = "OWNER/NAME")]
    repo: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// Shows the commands' output on standard error, and keeps how long each took.
struct Terminal {
    secrets: Secrets,
    times: std::sync::Mutex<Vec<(Check, Duration)>>,
}

pub async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let config = Config::load_without_forge(args.config.as_deref(), &Environment::of_process())?;
    config.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    let dir = args.dir.canonicalize().ok().filter(|it| it.is_dir());
    let dir = dir.with_context(|| format!("{} is no folder", args.dir.display()))?;

    let scratch = tempfile::Builder::new().prefix("samovar-checks-").tempdir()?.keep();
    let report = tokio::select! {
        report = check(&args, config, &dir, &scratch) => report,
        _ = tokio::signal::ctrl_c() => Err(anyhow::anyhow!("interrupted")),
    };
    remove_folder(scratch).await.ok();
    let report = report?;
    let text = if args.json {
        report.to_string()
    } else {
        templates::render("terminal/checks.txt", &report)
    };
    writeln!(io::stdout(), "{text}").context("cannot write to standard output")?;
    Ok(if report["passed"] == true { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn read_settings(args: &Args, config: &Config, full_name: &str) -> anyhow::Result<RepoSettings> {
    let own = || FILES.iter().map(|file| args.dir.join(file)).find(|file| file.exists());
    let read = |file: PathBuf| {
        let bytes = fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?;
        anyhow::Ok((file.display().to_string(), bytes))
    };
    let file = args.settings.clone().or_else(own).map(read).transpose()?;
    let file = file.as_ref().map(|(name, bytes)| (name.as_str(), bytes.as_slice()));
    // No agent runs here, so a name that only the server knows is no mistake.
    let agents =
        args.config.as_ref().map(|_| Vec::from_iter(config.agents.keys().map(String::as_str)));
    Ok(config.defaults.settings(full_name, file, agents.as_deref())?)
}

async fn check(args: &Args, config: Config, dir: &Path, scratch: &Path) -> anyhow::Result<Value> {
    let [checkout, home, session, caches] =
        ["checkout", "home", "session", "caches"].map(|it| scratch.join(it));
    [&checkout, &home, &session].into_iter().try_for_each(fs::create_dir)?;
    let copy = git::copy_working_folder(dir, &checkout).await?;
    let full_name = args.repo.clone().or(copy.full_name).unwrap_or_default();
    let settings = &read_settings(args, &config, &full_name)?;
    let suite =
        Suite::of(&settings.verify, ProjectFiles::read_folder(&checkout, copy.paths, tools::reads));
    let checks = suite.parts.all();
    if let Some(mistake) = suite.parts.missing() {
        bail!("{mistake}");
    } else if checks.is_empty() {
        bail!(
            "there is no check to run: none was detected. Name the commands under [verify], and try them with --settings"
        );
    }
    if !config.runs.secrets.is_empty()
        && !config.runs.secrets.iter().any(|it| it.repos.admit(&full_name))
    {
        eprintln!(
            "warning: none of [secrets] is for this checkout. Name its repository with --repo."
        );
    }

    let secrets = Secrets::new(config.runs.secrets.iter().flat_map(RepoSecret::parts));
    let terminal = Terminal { secrets, times: Default::default() };
    let sandbox = Arc::new(Sandbox::new(&config.sandbox).await?);
    let tools = Tools::new(&std::path::absolute(&config.data_dir)?, config.install_tools);
    let node = Environments::new(tools, config.runs, caches);
    let requirements = node.requirements(&sandbox, (0, &full_name), settings, suite.needs(&checks));
    let environment = Arc::new(requirements.resolve(&|line| terminal.line(line)).await);

    let role = Role::Base(Company::Any);
    let folders =
        RunFolders { checkout, writable: true, home, read: copy.borrowed, ..RunFolders::default() };
    let (turn, stop) = (environment.turn(role).await, CancellationToken::new());
    let mut session = environment.open((role, turn), folders, session, &stop).await?;
    let mut runner = Runner::new(&mut session, &terminal, &terminal.secrets, Until::End);
    runner.set_up(&checks).await?;
    runner.run(&checks, &[Build, Test, Lint]).await?;
    let tools = runner.tools(&checks, &requirements.needs).await?;
    let results = runner.finish().await?;
    session.close().await?;
    Ok(json!({
        "passed": results.failures.is_empty(), "detected": suite.parts.detected, "tools": tools,
        "checks": terminal.describe(&checks, &results),
    }))
}

impl Terminal {
    /// One entry for each check, after one for a service that kept them from running.
    fn describe(&self, checks: &[Check], Results { passed, failures }: &Results) -> Vec<Value> {
        let times = self.times.lock().unwrap();
        let services = failures.iter().map(|it| &it.check).filter(|it| !checks.contains(it));
        let describe = |check: &Check| {
            let failure = failures.iter().find(|it| it.check == *check);
            json!({
                "name": check.name, "folder": check.folder, "command": check.command,
                "passed": passed.iter().any(|it| it.check == *check),
                "seconds": times.iter().find(|(it, _)| it == check).map(|(_, took)| seconds(*took)),
                "failure": failure.map(|it| json!({
                    "ending": it.ending, "class": it.class, "hint": it.hint, "excerpt": it.excerpt,
                    "tests": it.failing_tests,
                })),
            })
        };
        services.chain(checks).map(describe).collect()
    }
}

#[async_trait]
impl Watcher for Terminal {
    fn line(&self, line: &str) {
        let masked = preflight::mask_with(self.secrets.values(), &self.secrets.redact(line));
        writeln!(io::stderr(), "{masked}").ok();
    }

    async fn ended(&self, check: &Check, _: bool, took: Duration) {
        self.times.lock().unwrap().push((check.clone(), took));
    }
}
