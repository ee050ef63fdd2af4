//! A commit's ancestors, with what each one said and changed.

use jiff::Timestamp;

use super::{Oid, Repository, Result, history, lossy, trees};

#[derive(Debug)]
pub struct LogEntry {
    pub id: Oid,
    pub message: String,
    /// The changed paths. A renamed file is here under both names.
    pub paths: Vec<String>,
}

impl Repository {
    /// The newest `limit` commits up to `head` that have exactly one parent. That leaves out the
    /// edge of a shallow clone, which would seem to add every file.
    pub async fn ancestors(&self, head: &Oid, limit: usize) -> Result<Vec<Oid>> {
        let head = head.raw();
        self.in_process(move |repository| newest(repository, head, Walk::Plain, limit, i64::MIN))
            .await
    }

    /// The commits that reached `head` after `since`. Merges count, since what they bring may be
    /// older.
    pub async fn recent(&self, head: &Oid, limit: usize, since: Timestamp) -> Result<Vec<Oid>> {
        let (head, since) = (head.raw(), since.as_second());
        self.in_process(move |repository| {
            let plain = newest(repository, head, Walk::Plain, limit, since)?;
            Ok([plain, newest(repository, head, Walk::Merges, limit, since)?].concat())
        })
        .await
    }

    /// What each commit said, and what it changed against its first parent.
    pub async fn log(&self, commits: &[Oid]) -> Result<Vec<LogEntry>> {
        if commits.is_empty() {
            return Ok(Vec::new());
        }
        let commits: Vec<_> = commits.iter().map(Oid::raw).collect();
        self.in_process(move |repository| {
            commits.into_iter().map(|id| log_entry(repository, id)).collect()
        })
        .await
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Walk {
    /// Commits with one parent, on any side of a merge.
    Plain,
    /// Merges into the branch itself.
    Merges,
}

fn newest(
    repository: &git2::Repository,
    head: git2::Oid,
    kind: Walk,
    limit: usize,
    since: i64,
) -> Result<Vec<Oid>> {
    // Left unsorted, a walk goes newest first. Any sorting would read the whole history beforehand.
    let mut walk = repository.revwalk()?;
    if kind == Walk::Merges {
        walk.simplify_first_parent()?;
    }
    walk.push(head)?;
    let mut found = Vec::new();
    for id in walk {
        let commit = repository.find_commit(id?)?;
        if found.len() == limit || commit.time().seconds() < since {
            break;
        }
        if matches!((kind, commit.parent_count()), (Walk::Plain, 1) | (Walk::Merges, 2..)) {
            found.push(commit.id().into());
        }
    }
    Ok(found)
}

fn log_entry(repository: &git2::Repository, id: git2::Oid) -> Result<LogEntry> {
    let commit = repository.find_commit(id)?;
    let differences = match commit.parent_ids().next() {
        Some(parent) => trees::differences(repository, Some(parent), id)?,
        None => Vec::new(),
    };
    Ok(LogEntry {
        id: id.into(),
        message: history::decode(&commit, commit.message_raw_bytes()),
        paths: differences.iter().map(|difference| lossy(&difference.path)).collect(),
    })
}
