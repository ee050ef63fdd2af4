//! What earlier commits said, and which of today's files they changed.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{
    File,
    bag::Bag,
    kind::{split, stem},
    off_thread,
    words::Splitter,
};
use crate::adapters::git::{Oid, Repository, Result};

/// How many commits back the map looks.
const DEPTH: usize = 3000;
/// A commit that changes more files is a sweep, which says nothing about any of them.
const SWEEP: usize = 40;
const MESSAGE_READ: usize = 1000;

#[derive(Serialize, Deserialize)]
pub struct PastCommit {
    pub words: Bag,
    paths: Vec<String>,
}

/// A past commit with its files, as indexes into the map's files.
pub struct CommitFiles {
    pub commit: Arc<PastCommit>,
    pub files: Vec<usize>,
}

/// The commits that the map learns from.
pub async fn ancestors(repo: &Repository, commit: &Oid) -> Vec<Oid> {
    or_none(repo.ancestors(commit, DEPTH).await)
}

/// The map can do without history, and a partial clone may lack an old commit or tree.
fn or_none<T>(commits: Result<Vec<T>>) -> Vec<T> {
    commits.unwrap_or_else(|error| {
        tracing::warn!(%error, "the repo map goes without history");
        Vec::new()
    })
}

pub async fn read(repo: &Repository, ids: Vec<Oid>) -> Result<Vec<(Oid, PastCommit)>> {
    let log = or_none(repo.log(&ids).await);
    off_thread(move || {
        let mut splitter = Splitter::default();
        let commits = log.into_iter().map(|entry| {
            let message = &entry.message[..entry.message.floor_char_boundary(MESSAGE_READ)];
            let said = Vec::from_iter(message.lines().filter(|line| !line.contains("-by: ")));
            let paths = if entry.paths.len() > SWEEP { Vec::new() } else { entry.paths };
            (entry.id, PastCommit { words: splitter.words(&said.join("\n")), paths })
        });
        commits.collect()
    })
    .await
}

/// The commits that changed any of `files`, in the order given.
pub fn changes(commits: impl Iterator<Item = Arc<PastCommit>>, files: &[File]) -> Vec<CommitFiles> {
    let mut indexes: FxHashMap<_, Option<usize>> = FxHashMap::default();
    for (index, file) in files.iter().enumerate() {
        for alias in aliases(&file.path) {
            indexes.entry(alias).and_modify(|shared| *shared = None).or_insert(Some(index));
        }
    }
    let changes = commits.map(|commit| {
        let find = |path| aliases(path).iter().find_map(|alias| *indexes.get(alias)?);
        let mut files: Vec<_> = commit.paths.iter().map(String::as_str).filter_map(find).collect();
        files.sort_unstable();
        files.dedup();
        CommitFiles { commit, files }
    });
    changes.filter(|change| !change.files.is_empty()).collect()
}

/// What a file is known by, the surest first. It keeps its history when it is moved or ported, as
/// long as no other file goes by the same alias.
fn aliases(path: &str) -> [(u8, &str, &str); 4] {
    let (folder, name) = split(path);
    [(0, folder, name), (1, split(folder).1, name), (2, "", name), (3, folder, stem(path))]
}
