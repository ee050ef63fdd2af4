//! The changed lines between two commits or trees.

use git2::{DiffLineType, DiffOptions};

use super::{ChangeKind, FileChange, Mode, Oid, Repository, Result, Version, changes, lossy};

/// A larger file is not loaded, and has no hunks, as if it were binary.
const LARGEST_TEXT: usize = 64 << 20;

pub struct FileDiff {
    /// The path before the change. It differs from `path` only in a rename.
    pub old_path: String,
    pub path: String,
    /// Whether the path is gone, or a link or a submodule has replaced its file.
    pub is_deleted: bool,
    pub hunks: Vec<Hunk>,
}

pub struct Hunk {
    /// The line that starts with `@@`.
    pub header: String,
    /// Each line without its sign and its line break.
    pub lines: Vec<(LineKind, String)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LineKind {
    Kept,
    Removed,
    Added,
    /// git's remark that the line before has no line break.
    Remark,
}

impl Hunk {
    /// The line above the hunk that git takes for the enclosing function.
    pub fn heading(&self) -> &str {
        self.header.split_once(" @@ ").map_or("", |(_, heading)| heading)
    }
}

impl Repository {
    /// Diffs two commits or trees. It compares raw contents, so no `.gitattributes` hides a change.
    pub async fn diff(&self, from: &Oid, to: &Oid) -> Result<Vec<FileDiff>> {
        let (from, to) = (from.raw(), to.raw());
        self.in_process(move |repository| {
            let changes = changes::with_renames(repository, from, to)?;
            changes.into_iter().map(|change| file_diff(repository, change)).collect()
        })
        .await
    }
}

fn file_diff(repository: &git2::Repository, change: FileChange) -> Result<FileDiff> {
    let hunks = match (content(repository, &change.old)?, content(repository, &change.new)?) {
        (Some(old), Some(new)) => {
            let mut options = DiffOptions::new();
            options.indent_heuristic(true);
            hunks(&git2::Patch::from_buffers(&old, None, &new, None, Some(&mut options))?)?
        }
        _ => Vec::new(),
    };
    let is_file = |side: &Option<Version>| side.as_ref().is_some_and(|it| it.mode.is_file());
    let old_path = change.paths().next().unwrap_or_default().to_owned();
    Ok(FileDiff {
        old_path,
        is_deleted: change.kind == ChangeKind::Deleted
            || is_file(&change.old) && !is_file(&change.new),
        path: change.path,
        hunks,
    })
}

/// Reads one side of a change. An absent file is empty, and one that is too large is `None`.
fn content(repository: &git2::Repository, version: &Option<Version>) -> Result<Option<Vec<u8>>> {
    let Some(file) = version.as_ref().filter(|it| it.mode != Mode::Submodule) else {
        return Ok(Some(Vec::new()));
    };
    if repository.odb()?.read_header(file.id.raw())?.0 > LARGEST_TEXT {
        return Ok(None);
    }
    Ok(Some(repository.find_blob(file.id.raw())?.content().to_vec()))
}

pub(super) fn hunks(patch: &git2::Patch) -> Result<Vec<Hunk>> {
    let text = |line: &[u8]| lossy(line).trim_matches(['\r', '\n']).to_owned();
    let line = |hunk, at| {
        let line = patch.line_in_hunk(hunk, at)?;
        let kind = match line.origin_value() {
            DiffLineType::Context => LineKind::Kept,
            DiffLineType::Deletion => LineKind::Removed,
            DiffLineType::Addition => LineKind::Added,
            _ => LineKind::Remark,
        };
        Ok((kind, text(line.content())))
    };
    let hunk = |index| {
        let (hunk, length) = patch.hunk(index)?;
        let lines = (0..length).map(|at| line(index, at)).collect::<Result<_>>()?;
        Ok(Hunk { header: text(hunk.header()), lines })
    };
    (0..patch.num_hunks()).map(hunk).collect()
}
