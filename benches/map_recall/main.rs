//! How often `samovar inspect map` finds the files that a change touched, and which weights would
//! find them more often. `docs/repo-map.md` has the commands and the figures.

mod baseline;
mod cases;
mod commits;
mod fit;
mod issues;
mod map;
mod tables;

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use clap::Parser;

#[derive(Parser)]
struct Args {
    /// Clones whose commits are the cases, as `PATH` or `PATH@REV`
    repositories: Vec<String>,
    /// How many commits to take from each
    #[arg(long, default_value_t = 100)]
    cases: usize,
    /// Real issues in the form of SWE-bench
    #[arg(long, value_name = "FILE", requires = "clones")]
    issues: Option<PathBuf>,
    /// A folder with a clone of each repository of the issues, under its name
    #[arg(long, value_name = "DIR", requires = "issues")]
    clones: Option<PathBuf>,
    /// Which of the issues to take
    #[arg(long, value_enum, default_value = "all")]
    part: issues::Part,
    /// Measure the map as a prompt has it, instead of the ranking
    #[arg(long, conflicts_with = "fit")]
    outline: bool,
    /// Fit the weights to the cases and write them to this file, instead of measuring
    #[arg(long, value_name = "FILE")]
    fit: Option<PathBuf>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let sample = |source: &String| commits::sample(source, args.cases).context(source.clone());
    let commits = args.repositories.iter().map(sample).collect::<Result<Vec<_>>>()?;
    let issues = match args.issues.zip(args.clones) {
        Some((file, clones)) => issues::read(&file, &clones, args.part)?,
        None => Vec::new(),
    };
    if commits.is_empty() && issues.is_empty() {
        println!("Nothing to measure: name some clones, or `--issues`, after `--`.");
    } else if let Some(file) = args.fit {
        fs::write(file, fit::weights_file(&Vec::from_iter(issues.into_iter().chain(commits)))?)?;
    } else if args.outline {
        tables::outlines(&issues)?;
        tables::outlines(&commits)?;
    } else {
        tables::issues(&issues)?;
        tables::commits(&commits)?;
    }
    Ok(())
}
