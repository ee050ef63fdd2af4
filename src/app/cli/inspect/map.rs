//! `samovar inspect map`: ranks a repository's files for a task, as the bot does for its prompt.

use std::{
    cmp::Reverse,
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::Context;
use sha2::{Digest, Sha256};

use crate::{
    adapters::git::Repository,
    services::context::map::{Mention, Ranked, RepoMap, decode},
};

const FILES_SHOWN: usize = 50;
const OUTLINE_BYTES: usize = 8000;
/// For how many repositories the user's cache folder holds a map.
const CACHES_KEPT: usize = 16;

#[derive(clap::Args)]
pub struct Args {
    /// A git repository, or a folder in one
    dir: PathBuf,
    /// Rank the files of this commit, knowing nothing of later ones
    #[arg(long, default_value = "HEAD")]
    rev: String,
    /// The task's text, with its title on the first line
    #[arg(long, value_name = "FILE")]
    query_file: PathBuf,
    /// Keep this repository's cache here instead of in the user's cache folder
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// Neither read nor write a cache
    #[arg(long, conflicts_with = "cache")]
    no_cache: bool,
    /// Print signatures as in the prompt, and whether what the text names exists
    #[arg(long, conflicts_with = "json")]
    outline: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let query = fs::read(&args.query_file)
        .with_context(|| format!("cannot read the query file {}", args.query_file.display()))?;
    let query = decode(&query);
    let repo = Repository::open(&args.dir).await?;
    let commit = repo.rev_parse(&args.rev).await?;
    let cache = if args.no_cache { None } else { args.cache.or_else(|| user_cache(&args.dir)) };
    let map = RepoMap::build(&repo, &commit, cache.as_deref()).await?;
    let mut files = map.rank(&query);
    files.truncate(FILES_SHOWN);

    let report = if args.json {
        format!("{}\n", serde_json::json!({ "files": files }))
    } else if args.outline {
        let mentions: String = map.mentions(&query).iter().map(describe).collect();
        format!("{}\n{mentions}", map.outline(&files, &query, OUTLINE_BYTES))
    } else {
        let row = |(place, file): (_, &Ranked)| format!("{place:2}  {}\n", file.path);
        let rows: String = (1..).zip(&files).map(row).collect();
        format!("{rows}The best {} of {} files.\n", files.len(), map.file_count())
    };
    match io::stdout().write_all(report.as_bytes()) {
        // `| head` has seen enough.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        outcome => outcome.context("cannot write to standard output")?,
    }
    Ok(ExitCode::SUCCESS)
}

fn describe(Mention { name, exists, nearest }: &Mention) -> String {
    match (exists, nearest.is_empty()) {
        (true, _) => format!("found: {name}\n"),
        (false, true) => format!("not found: {name}\n"),
        (false, false) => format!("not found: {name} (nearest: {})\n", nearest.join(", ")),
    }
}

/// Returns the cache for `dir` in the user's cache folder, and removes the oldest other ones.
fn user_cache(dir: &Path) -> Option<PathBuf> {
    let all = dirs::cache_dir()?.join("samovar/map");
    let dir = dir.canonicalize().ok()?;
    // The repository may be the home folder, and no cache is written into a repository.
    if all.starts_with(&dir) {
        return None;
    }
    let own = all.join(hex::encode(&Sha256::digest(dir.as_os_str().as_encoded_bytes())[..8]));
    let mut others: Vec<_> = fs::read_dir(&all).into_iter().flatten().flatten().collect();
    others.retain(|other| other.path() != own);
    others.sort_by_cached_key(|other| Reverse(other.metadata().and_then(|m| m.modified()).ok()));
    for stale in others.iter().skip(CACHES_KEPT - 1) {
        // Another run may have removed it already.
        fs::remove_dir_all(stale.path()).ok();
    }
    Some(own)
}
