//! A file that was committed against its own attributes (CRLF under `text`, say) comes back changed
//! though nobody touched it. This tells such files from edited ones.

use std::{
    collections::HashSet,
    fs::File,
    io::{self, BufRead, BufReader},
    path::Path,
};

use super::{
    Oid, Result, Version,
    error::At,
    survey::{RawPath, below},
    worktree::{Worktree, edit_index},
};

/// The index as it was when the files were first written.
pub(super) const FIRST_INDEX: &str = "first-index";

impl Worktree {
    /// Returns `tree`, which the index holds, with the old content for each such file.
    pub(super) async fn without_conversions(&self, tree: Oid) -> Result<Oid> {
        let changes = self.repository.changes_by_path(&self.commit, &tree).await?;
        let mut suspects = Vec::new();
        for change in changes {
            if let (Some(old), Some(new)) = (change.old, change.new)
                && old.mode.is_file()
                && new.mode.is_file()
            {
                suspects.push((change.raw_path, Version { mode: new.mode, id: old.id }));
            }
        }
        let paths = suspects.iter().map(|(path, _)| path.clone()).collect();
        let untouched = self.as_first_written(paths).await?;
        if untouched.is_empty() {
            return Ok(tree);
        }
        suspects.retain(|(path, _)| untouched.contains(path));
        let edits = suspects.iter().map(|(path, old)| (&path[..], Some(old.clone()))).collect();
        edit_index(self.git("update-index"), &self.commit, edits).await?;
        self.git("write-tree").oid().await
    }

    /// Those of the commit's `files` that still hold the bytes that the checkout gave them.
    pub(super) async fn as_first_written(&self, files: Vec<RawPath>) -> Result<HashSet<RawPath>> {
        if files.is_empty() {
            return Ok(HashSet::new());
        }
        let dir = self.repository.git_dir();
        let originals = tempfile::tempdir_in(dir).at(dir)?;
        (self.git("checkout-index").work_tree(originals.path()))
            .env("GIT_INDEX_FILE", dir.join(FIRST_INDEX))
            .args(["-z", "--stdin"])
            .records(&files)
            .run()
            .await?;
        let folder = self.folder.clone();
        super::blocking(move || {
            let same =
                |path: &[u8]| same_bytes(&below(originals.path(), path), &below(&folder, path));
            Ok(files.into_iter().filter(|path| same(path).unwrap_or(false)).collect())
        })
        .await
    }
}

fn same_bytes(one: &Path, other: &Path) -> io::Result<bool> {
    let (mut one, mut other) =
        (BufReader::new(File::open(one)?), BufReader::new(File::open(other)?));
    loop {
        let (left, right) = (one.fill_buf()?, other.fill_buf()?);
        let length = left.len().min(right.len());
        if length == 0 || left[..length] != right[..length] {
            return Ok(left == right);
        }
        one.consume(length);
        other.consume(length);
    }
}
