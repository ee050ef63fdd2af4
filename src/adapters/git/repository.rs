//! A read-only view of a repository's objects.

use std::path::{Path, PathBuf};

use git2::ErrorCode;

use super::{
    Error, Oid, Result,
    command::Git,
    libgit2, lossy,
    trees::{self, Difference},
};

#[derive(Clone, Debug)]
pub struct Repository {
    git_dir: PathBuf,
    /// What libgit2 opens. In a linked worktree it would miss that the clone is shallow.
    pub(super) common_dir: PathBuf,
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
    /// Whether it is a plain file, executable or not.
    pub fn is_file(self) -> bool {
        matches!(self, Self::File | Self::Executable)
    }

    pub(super) fn octal(self) -> &'static str {
        match self {
            Self::File => "100644",
            Self::Executable => "100755",
            Self::Symlink => "120000",
            Self::Submodule => "160000",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Entry {
    /// The path. Bytes that are not UTF-8 are replaced, so read the content by `id`.
    pub path: String,
    pub mode: Mode,
    pub id: Oid,
    pub(super) raw_path: Vec<u8>,
}

impl Repository {
    /// Opens the repository that `dir` is, or is in.
    pub async fn open(dir: &Path) -> Result<Self> {
        let output = Git::in_folder(dir, "rev-parse")
            // git distrusts another user's repository because settings can run programs. Here none
            // is run.
            .config("safe.directory", "*")
            .args(["--path-format=absolute", "--git-dir", "--git-common-dir"])
            .run()
            .await
            .map_err(|error| error.within(&format!("cannot open {}", dir.display())))?;
        let output = lossy(&output);
        let (own, common) = (output.trim_end_matches('\n').split_once('\n'))
            .ok_or_else(|| Error::unreadable_output("rev-parse"))?;
        Ok(Self { common_dir: common.into(), ..Self::at(own.into(), Path::new(common)) })
    }

    pub(super) fn at(git_dir: PathBuf, lfs_home: &Path) -> Self {
        Self { common_dir: git_dir.clone(), git_dir, lfs_objects: lfs_home.join("lfs/objects") }
    }

    pub(super) fn git_dir(&self) -> &Path {
        &self.git_dir
    }

    /// A call of the `git` program. With no index it finds no `.gitattributes`, which could hide a
    /// diff.
    pub(super) fn git(&self, action: &'static str) -> Git {
        Git::new(&self.git_dir, action).env("GIT_INDEX_FILE", self.git_dir.join("no-index"))
    }

    /// The commit that a person means by `rev` in their own clone. Only the `git` program knows
    /// every way to spell a revision and to store refs.
    pub async fn rev_parse(&self, rev: &str) -> Result<Oid> {
        let git = self.git("rev-parse").args(["--verify", "--quiet", "--end-of-options"]);
        let output = git.arg(format!("{rev}^{{commit}}")).spawn()?.finish(&[0, 1]).await?;
        Oid::parse(output.stdout).map_err(|_| no_commit(rev))
    }

    /// The commit that a ref or an id names in one of the bot's own repositories.
    pub async fn resolve(&self, name: &str) -> Result<Oid> {
        let name = name.to_owned();
        self.in_process(move |repository| {
            match repository.revparse_single(&name).and_then(|object| object.peel_to_commit()) {
                Ok(commit) => Ok(commit.id().into()),
                Err(error) if error.code() == ErrorCode::GenericError => Err(error.into()),
                Err(_) => Err(no_commit(&name)),
            }
        })
        .await
    }

    pub async fn tree_of(&self, commit: &Oid) -> Result<Oid> {
        let commit = commit.raw();
        self.in_process(move |repository| Ok(libgit2::tree(repository, commit)?.id().into())).await
    }

    /// Every file, link and submodule of a commit or tree.
    pub async fn list(&self, tree: &Oid) -> Result<Vec<Entry>> {
        let tree = tree.raw();
        self.in_process(move |repository| entries(repository, tree)).await
    }

    /// The content of the file at `path`. For a link, that is its target's name.
    pub async fn read(&self, tree: &Oid, path: &str) -> Result<Option<Vec<u8>>> {
        let (tree, path) = (tree.raw(), path.to_owned());
        self.in_process(move |repository| {
            let tree = libgit2::tree(repository, tree)?;
            match trees::find(repository, tree, &path)? {
                Some(file) if file.mode != Mode::Submodule => {
                    Ok(Some(repository.find_blob(file.id.raw())?.content().to_vec()))
                }
                _ => Ok(None),
            }
        })
        .await
    }
}

fn no_commit(name: &str) -> Error {
    Error::Failed(format!("`{name}` names no commit in this repository"))
}

fn entries(repository: &git2::Repository, tree: git2::Oid) -> Result<Vec<Entry>> {
    let entry = |Difference { path, new, .. }| {
        new.map(|new| Entry { path: lossy(&path), mode: new.mode, id: new.id, raw_path: path })
    };
    Ok(trees::differences(repository, None, tree)?.into_iter().filter_map(entry).collect())
}
