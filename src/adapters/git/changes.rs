//! What differs between two commits or trees.

use super::{
    Error, Mode, Oid, Repository, Result,
    command::{Git, records},
    lossy,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// Bytes that are not UTF-8 are replaced.
    pub path: String,
    pub kind: ChangeKind,
    pub old: Option<Version>,
    pub new: Option<Version>,
    pub(super) raw_path: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    Added,
    /// In content, mode or type.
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

impl Change {
    /// The path, after the old one if it is a rename.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        let from = match &self.kind {
            ChangeKind::Renamed { from } => Some(from.as_str()),
            _ => None,
        };
        from.into_iter().chain([self.path.as_str()])
    }
}

impl Repository {
    pub async fn changes(&self, from: &Oid, to: &Oid) -> Result<Vec<Change>> {
        parse(self.diff_tree(from, to).arg("--find-renames")).await
    }

    /// Like [`Self::changes`], with a rename as a deletion and an addition.
    pub(super) async fn changes_by_path(&self, from: &Oid, to: &Oid) -> Result<Vec<Change>> {
        parse(self.diff_tree(from, to).arg("--no-renames")).await
    }

    /// Every file of a commit that has no parent, as an addition.
    pub async fn first_changes(&self, commit: &Oid) -> Result<Vec<Change>> {
        parse(self.git("diff-tree").args(["-r", "--root", "--no-commit-id", commit.as_str()])).await
    }

    /// A unified diff, for reading.
    pub async fn diff(&self, from: &Oid, to: &Oid) -> Result<String> {
        Ok(lossy(&self.diff_tree(from, to).args(["--patch", "--find-renames"]).run().await?))
    }

    pub(super) fn diff_tree(&self, from: &Oid, to: &Oid) -> Git {
        self.git("diff-tree")
            .args(["-r", "--no-ext-diff", "--no-textconv", "--ignore-submodules=none"])
            .args([from.as_str(), to.as_str()])
    }
}

async fn parse(diff_tree: Git) -> Result<Vec<Change>> {
    let output = diff_tree.args(["--raw", "--no-abbrev", "-z"]).run().await?;
    let mut records = records(&output);
    let mut changes = Vec::new();
    while let Some(facts) = records.next() {
        let change = parse_change(&lossy(facts), &mut records);
        changes.push(change.ok_or_else(|| Error::unreadable_output("diff-tree"))?);
    }
    Ok(changes)
}

/// Reads `:<mode> <mode> <id> <id> <status>` and the one or two paths after it.
fn parse_change<'a>(facts: &str, paths: &mut impl Iterator<Item = &'a [u8]>) -> Option<Change> {
    let facts: Vec<_> = facts.strip_prefix(':')?.split(' ').collect();
    let [old_mode, new_mode, old_id, new_id, status] = facts[..] else { return None };
    let version = |mode, id| Some(Version { mode: Mode::parse(mode)?, id: Oid::parse(id).ok()? });
    let kind = match status.chars().next()? {
        'A' => ChangeKind::Added,
        'D' => ChangeKind::Deleted,
        'R' => ChangeKind::Renamed { from: lossy(paths.next()?) },
        _ => ChangeKind::Modified,
    };
    let path = paths.next()?;
    let (old, new) = (version(old_mode, old_id), version(new_mode, new_id));
    Some(Change { path: lossy(path), kind, old, new, raw_path: path.to_vec() })
}
