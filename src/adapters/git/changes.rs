//! What differs between two commits or trees.

use super::{Mode, Oid, Repository, Result, lossy, renames, trees};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileChange {
    /// The path, with bytes that are not UTF-8 replaced.
    pub path: String,
    pub kind: ChangeKind,
    pub old: Option<Version>,
    pub new: Option<Version>,
    pub(super) raw_path: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    Added,
    /// The content, mode or type has changed.
    Modified,
    Deleted,
    Renamed {
        from: String,
    },
}

/// One side of a change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    pub mode: Mode,
    pub id: Oid,
}

impl FileChange {
    /// The changed path. For a rename, the old one comes first.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        let from = match &self.kind {
            ChangeKind::Renamed { from } => Some(from.as_str()),
            _ => None,
        };
        from.into_iter().chain([self.path.as_str()])
    }
}

impl Repository {
    pub async fn changes(&self, from: &Oid, to: &Oid) -> Result<Vec<FileChange>> {
        let (from, to) = (from.raw(), to.raw());
        self.in_process(move |repository| with_renames(repository, from, to)).await
    }

    /// Like [`Self::changes`], with a rename as a deletion and an addition.
    pub(super) async fn changes_by_path(&self, from: &Oid, to: &Oid) -> Result<Vec<FileChange>> {
        let (from, to) = (from.raw(), to.raw());
        self.in_process(move |repository| by_path(repository, Some(from), to)).await
    }

    /// Every file of a commit that has no parent, as an addition.
    pub async fn first_changes(&self, commit: &Oid) -> Result<Vec<FileChange>> {
        let commit = commit.raw();
        self.in_process(move |repository| by_path(repository, None, commit)).await
    }
}

pub(super) fn with_renames(
    repository: &git2::Repository,
    from: git2::Oid,
    to: git2::Oid,
) -> Result<Vec<FileChange>> {
    renames::join(repository, [from, to], by_path(repository, Some(from), to)?)
}

fn by_path(
    repository: &git2::Repository,
    from: Option<git2::Oid>,
    to: git2::Oid,
) -> Result<Vec<FileChange>> {
    let change = |trees::Difference { path, old, new }| {
        let kind = match (&old, &new) {
            (None, _) => ChangeKind::Added,
            (_, None) => ChangeKind::Deleted,
            _ => ChangeKind::Modified,
        };
        FileChange { path: lossy(&path), kind, old, new, raw_path: path }
    };
    Ok(trees::differences(repository, from, to)?.into_iter().map(change).collect())
}
