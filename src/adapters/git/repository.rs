//! A read-only view of a repository's objects.

use std::path::{Path, PathBuf};

use super::{
    Error, Oid, Result,
    command::{Git, records},
    lossy,
};

#[derive(Clone, Debug)]
pub struct Repository {
    git_dir: PathBuf,
    pub(super) lfs_objects: PathBuf,
}

/// What a path in a tree is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    File,
    Executable,
    Symlink,
    Submodule,
}

impl Mode {
    const OCTAL: [(Self, &str); 4] = [
        (Self::File, "100644"),
        (Self::Executable, "100755"),
        (Self::Symlink, "120000"),
        (Self::Submodule, "160000"),
    ];

    /// Whether it is a plain file, executable or not.
    pub fn is_file(self) -> bool {
        matches!(self, Self::File | Self::Executable)
    }

    pub(super) fn parse(octal: &str) -> Option<Self> {
        Self::OCTAL.iter().find(|row| row.1 == octal).map(|row| row.0)
    }

    pub(super) fn octal(self) -> &'static str {
        Self::OCTAL[self as usize].1
    }
}

#[derive(Clone, Debug)]
pub struct Entry {
    /// Bytes that are not UTF-8 are replaced, so read the content by `id`.
    pub path: String,
    pub mode: Mode,
    pub id: Oid,
    /// In bytes; 0 for a submodule.
    pub size: u64,
    pub(super) raw_path: Vec<u8>,
}

impl Repository {
    /// Opens the repository that `dir` is, or is in.
    pub async fn open(dir: &Path) -> Result<Self> {
        let output = Git::in_folder(dir, "rev-parse")
            // Git distrusts another user's repository for its settings, and none of them is run.
            .config("safe.directory", "*")
            .args(["--path-format=absolute", "--git-dir", "--git-common-dir"])
            .run()
            .await
            .map_err(|error| error.within(&format!("cannot open {}", dir.display())))?;
        let output = lossy(&output);
        let (own, common) = (output.trim_end_matches('\n').split_once('\n'))
            .ok_or_else(|| Error::unreadable_output("rev-parse"))?;
        Ok(Self::at(own.into(), Path::new(common)))
    }

    pub(super) fn at(git_dir: PathBuf, lfs_home: &Path) -> Self {
        Self { git_dir, lfs_objects: lfs_home.join("lfs/objects") }
    }

    pub(super) fn git_dir(&self) -> &Path {
        &self.git_dir
    }

    /// Without an index git finds no `.gitattributes`, which could hide a diff.
    pub(super) fn git(&self, action: &'static str) -> Git {
        Git::new(&self.git_dir, action).env("GIT_INDEX_FILE", self.git_dir.join("no-index"))
    }

    /// The commit that `rev` names.
    pub async fn resolve(&self, rev: &str) -> Result<Oid> {
        self.peel(rev, "commit").await
    }

    pub async fn tree_of(&self, commit: &Oid) -> Result<Oid> {
        self.peel(commit.as_str(), "tree").await
    }

    async fn peel(&self, rev: &str, kind: &str) -> Result<Oid> {
        let git = self.git("rev-parse").args(["--verify", "--quiet", "--end-of-options"]);
        let output = git.arg(format!("{rev}^{{{kind}}}")).spawn()?.finish(&[0, 1]).await?;
        Oid::parse(output.stdout)
            .map_err(|_| Error::Failed(format!("`{rev}` names no {kind} in this repository")))
    }

    /// Every file, link and submodule of a commit or tree.
    pub async fn list(&self, tree: &Oid) -> Result<Vec<Entry>> {
        self.entries(&["-r", "--long", tree.as_str()]).await
    }

    /// Like [`Self::list`] with every size 0, which spares opening each object.
    pub(super) async fn list_names(&self, tree: &Oid) -> Result<Vec<Entry>> {
        self.entries(&["-r", tree.as_str()]).await
    }

    /// The content of the file at `path`. For a link, that is its target's name.
    pub async fn read(&self, tree: &Oid, path: &str) -> Result<Option<Vec<u8>>> {
        if path.split('/').any(|part| matches!(part, "" | "." | "..")) {
            return Ok(None);
        }
        let entries = self.entries(&[tree.as_str(), "--", path]).await?;
        match entries.iter().find(|entry| entry.mode != Mode::Submodule) {
            Some(file) => {
                self.git("cat-file").args(["blob", file.id.as_str()]).run().await.map(Some)
            }
            None => Ok(None),
        }
    }

    async fn entries(&self, args: &[&str]) -> Result<Vec<Entry>> {
        let output = self.git("ls-tree").args(["-z", "--full-tree"]).args(args).run().await?;
        records(&output)
            .filter(|record| !record.starts_with(b"040000"))
            .map(|record| parse_entry(record).ok_or_else(|| Error::unreadable_output("ls-tree")))
            .collect()
    }
}

/// Reads `<mode> <type> <id> [<size>]\t<path>`.
fn parse_entry(record: &[u8]) -> Option<Entry> {
    let (facts, path) = record.split_at(record.iter().position(|&byte| byte == b'\t')?);
    let mut facts = str::from_utf8(facts).ok()?.split_ascii_whitespace();
    Some(Entry {
        path: lossy(&path[1..]),
        mode: Mode::parse(facts.next()?)?,
        id: Oid::parse(facts.nth(1)?).ok()?,
        size: facts.next().and_then(|size| size.parse().ok()).unwrap_or(0),
        raw_path: path[1..].to_vec(),
    })
}
