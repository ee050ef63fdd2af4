//! A commit's ancestors, with what each one said and changed.
//!
//! The `git` program reads these, because libgit2 takes three times as long over a long history.

use jiff::Timestamp;

use super::{Error, Oid, Repository, Result, lossy};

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
        let output = (self.git("rev-list").args(["--min-parents=1", "--max-parents=1"]))
            .args([&format!("--max-count={limit}"), head.as_str(), "--"])
            .run()
            .await?;
        lossy(&output).lines().map(Oid::parse).collect()
    }

    /// The commits that reached `head` after `since`. Merges count, since what they bring may be
    /// older.
    pub async fn recent(&self, head: &Oid, limit: usize, since: Timestamp) -> Result<Vec<Oid>> {
        let mut commits = Vec::new();
        for kind in [["--min-parents=1", "--max-parents=1"], ["--merges", "--first-parent"]] {
            let bounds = [format!("--since={since:.0}"), format!("--max-count={limit}")];
            let output = self
                .git("rev-list")
                .args(kind)
                .args(bounds)
                .args([head.as_str(), "--"])
                .run()
                .await?;
            commits.extend(lossy(&output).lines().map(Oid::parse).collect::<Result<Vec<_>>>()?);
        }
        Ok(commits)
    }

    /// What each commit said, and what it changed against its first parent.
    pub async fn log(&self, commits: &[Oid]) -> Result<Vec<LogEntry>> {
        if commits.is_empty() {
            return Ok(Vec::new());
        }
        let output = (self.git("diff-tree"))
            .args(["--stdin", "--always", "-r", "-z", "--name-only", "--no-renames"])
            .args(["--diff-merges=first-parent", "--encoding=UTF-8", "--format=%x00%H %B"])
            .input(commits.iter().map(|id| format!("{id}\n")).collect::<String>())
            .run()
            .await?;
        (lossy(&output).split("\0\0"))
            .map(|record| parse(record).ok_or_else(|| Error::unreadable_output("diff-tree")))
            .collect()
    }
}

/// Reads `<id> <message>\0\n<path>\0<path>`.
fn parse(record: &str) -> Option<LogEntry> {
    let record = record.trim_matches('\0');
    let (head, paths) = record.split_once("\0\n").unwrap_or((record, ""));
    let (id, message) = head.split_once(' ')?;
    Some(LogEntry {
        id: Oid::parse(id).ok()?,
        message: message.to_owned(),
        paths: paths.split_terminator('\0').map(str::to_owned).collect(),
    })
}
