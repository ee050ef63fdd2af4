//! Replays past commits of real projects through the bot, with no settings, and prints a table:
//! `cargo bench --bench replay -- CLONE COMMIT…`. `docs/testing.md` describes it.

mod commit;
mod host;
mod plain;
mod row;
mod task;

use std::{fs, panic::AssertUnwindSafe, path::PathBuf, process::ExitCode, time::Duration};

use clap::{CommandFactory, Parser, error::ErrorKind};
use futures::FutureExt;
use kit::World;

use commit::Commit;
use row::Row;
use task::Task;

#[derive(Parser)]
#[command(name = "replay")]
struct Args {
    /// A clone or a git folder, and the commit to replay. Repeat the pair for more projects
    #[arg(value_name = "CLONE COMMIT")]
    pairs: Vec<String>,
    /// Also time one plain run of the set-up, build and tests
    #[arg(long)]
    plain: bool,
    /// Save each project's comments, pull request and logs here
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// Share this folder of installed tools among the projects
    #[arg(long, value_name = "DIR")]
    tools: Option<PathBuf>,
    /// A server setting, such as `sandbox.mode=landlock`
    #[arg(long, value_name = "KEY=VALUE", value_parser = setting)]
    set: Vec<(String, toml::Value)>,
    /// Give a project up after this long. The bot itself would wait hours for a registry
    #[arg(long, default_value = "45m", value_parser = humantime::parse_duration)]
    give_up: Duration,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn setting(text: &str) -> Result<(String, toml::Value), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE")?;
    Ok((key.into(), value.parse().unwrap_or_else(|_| value.into())))
}

#[tokio::main]
async fn main() -> ExitCode {
    let args = Args::parse();
    let (pairs, []) = args.pairs.as_chunks::<2>() else {
        Args::command().error(ErrorKind::WrongNumberOfValues, "each clone needs a commit").exit()
    };
    if pairs.is_empty() {
        // A bare `cargo bench` comes here too, and should go on to the other benchmarks.
        println!("Name a clone and a commit: cargo bench --bench replay -- CLONE COMMIT");
        return ExitCode::SUCCESS;
    }

    println!("{}", Row::header(args.plain));
    let mut verified = 0;
    for [clone, revision] in pairs {
        let mut row = Row::new(commit::project_name(clone), revision);
        // The kit reports trouble by panicking, which must not cost the other projects their turn.
        let run = AssertUnwindSafe(replay(&args, clone, revision, &mut row)).catch_unwind();
        if let Err(panic) = run.await {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            row.broke(text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic"));
        }
        println!("{}", row.line(args.plain));
        verified += usize::from(row.is_verified);
    }
    println!("\n{verified} of {} reached a verified pull request.", pairs.len());
    if verified == pairs.len() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

async fn replay(args: &Args, clone: &str, revision: &str, row: &mut Row) {
    let commit = Commit::read(clone, revision).await;
    row.commit = commit.id[..10].into();
    let world = World::before_start().await;
    world.bot.set("tools.install", true);
    world.agent.let_through(&world.bot);
    args.set.iter().for_each(|(key, value)| world.bot.set(key, value.clone()));
    if let Some(tools) = &args.tools {
        fs::create_dir_all(tools).and(fs::create_dir_all(world.bot.data_dir())).unwrap();
        let link = world.bot.data_dir().join("tools");
        std::os::unix::fs::symlink(tools.canonicalize().unwrap(), link).unwrap();
    }

    let task = Task::open(&world, &commit).await;
    if tokio::time::timeout(args.give_up, task.finish(row)).await.is_err() {
        row.outcome = format!("given up after {}", humantime::format_duration(args.give_up));
    }
    let kept = args.keep.as_ref().map(|it| it.join(format!("{}-{}", row.name, row.commit)));
    if let Some(folder) = &kept {
        task.save(folder).await;
    }
    world.bot.stop().await;
    if args.plain {
        row.plain = Some(plain::time(&world, &commit, kept.as_deref()).await);
    }
}
