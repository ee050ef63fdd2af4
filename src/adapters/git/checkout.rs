//! One task's files, from the first checkout to the push.

use std::{
    collections::{BTreeSet, HashSet},
    fs,
    path::{Path, PathBuf},
};

use tokio::sync::Mutex;

use super::{
    Error, Ignored, Mirror, Oid, Patch, Repository, Result, Touched,
    error::At,
    patches,
    push::Push,
    submodule::WorktreeWithSubmodules,
    survey,
    worktree::{Worktree, edit_index},
};

/// A task's working folder. Call `snapshot` and `restore` only while no other process works in it.
#[derive(Debug)]
pub struct Checkout {
    worktrees: WorktreeWithSubmodules,
    index: Mutex<()>,
}

impl Checkout {
    pub(super) async fn create(
        mirror: &Mirror,
        commit: &Oid,
        folder: &Path,
        private: &Path,
    ) -> Result<Self> {
        let (folder, private) = (empty_folder(folder)?, empty_folder(private)?);
        let top = Worktree::create(mirror.clone(), commit.clone(), folder, private).await?;
        Ok(Self { worktrees: WorktreeWithSubmodules::gather(top, 0).await?, index: Mutex::new(()) })
    }

    pub fn path(&self) -> &Path {
        &self.worktrees.top.folder
    }

    /// What the sandbox must let the agent's git read.
    pub fn readable(&self) -> Vec<PathBuf> {
        [self.worktrees.alternates(), vec![self.repository().git_dir().join("objects")]].concat()
    }

    pub(super) fn top(&self) -> &Worktree {
        &self.worktrees.top
    }

    /// The mirror's objects, with this checkout's snapshots and commits.
    pub fn repository(&self) -> &Repository {
        &self.worktrees.top.repository
    }

    /// The tree of the files as they are. Ignored files are left out unless the checked-out commit
    /// has them, and a repository that the agent nested counts as plain files.
    /// The files `left_out` count as absent, and are not read.
    pub async fn snapshot_without(&self, left_out: &BTreeSet<String>) -> Result<Oid> {
        let _index = self.index.lock().await;
        self.forget_interruption().await?;
        self.worktrees.snapshot(left_out).await
    }

    #[cfg(test)]
    pub async fn snapshot(&self) -> Result<Oid> {
        self.snapshot_without(&BTreeSet::new()).await
    }

    /// Like [`Self::snapshot_without`], but also leaves out what no commit can hold, such as a pipe
    /// or a change in a submodule. It is for keeping unfinished work, not for judging it.
    pub async fn salvage_without(&self, left_out: &BTreeSet<String>) -> Result<Oid> {
        let _index = self.index.lock().await;
        self.forget_interruption().await?;
        self.worktrees.top.salvage(left_out).await
    }

    /// What commands have done to a checkout of `tree`. It reads no new file and stores nothing,
    /// since what they leave may be huge or hold a secret.
    pub async fn touched(&self, tree: &Oid) -> Result<Touched> {
        let _index = self.index.lock().await;
        self.worktrees.top.touched(tree).await
    }

    /// Makes the folder exactly `tree`, and resets its submodules. The agent's `.git` stays.
    pub async fn restore(&self, tree: &Oid, ignored: Ignored) -> Result<()> {
        let _index = self.index.lock().await;
        self.forget_interruption().await?;
        self.worktrees.restore(tree, ignored).await
    }

    /// Removes the index lock that a cancelled call may have left behind.
    async fn forget_interruption(&self) -> Result<()> {
        survey::remove(vec![self.repository().git_dir().join("index.lock")]).await
    }

    pub async fn overlay(&self, onto: &Oid, from: &Oid, paths: &[String]) -> Result<Oid> {
        self.repository().overlay(onto, from, paths).await
    }

    /// Sets `branch` to `commit` if the server still has it at `lease`; with `None`, if it has no
    /// such branch. Repeating a push that went through succeeds.
    ///
    /// `still_wanted` is asked at the last moment, after any LFS upload.
    pub async fn push_if(
        &self,
        still_wanted: impl Fn() -> bool,
        commit: &Oid,
        branch: &str,
        lease: Option<&Oid>,
    ) -> Result<()> {
        let Worktree { mirror, repository, commit: base, .. } = &self.worktrees.top;
        Push { mirror, work: repository, base, commit, branch, lease }.run_if(still_wanted).await
    }

    /// One patch for each commit of `base..head`, then `combined.patch` with them all.
    pub async fn patches(&self, base: &Oid, head: &Oid) -> Result<Vec<Patch>> {
        patches::series(self.repository(), base, head).await
    }
}

impl Repository {
    /// Returns the tree `onto`, with `paths` (files or folders) as `from` has them or lacks them.
    pub async fn overlay(&self, onto: &Oid, from: &Oid, paths: &[String]) -> Result<Oid> {
        let scratch = tempfile::tempdir_in(self.git_dir()).at(self.git_dir())?;
        let git = |action| self.git(action).env("GIT_INDEX_FILE", scratch.path().join("index"));
        let changes = self.changes_by_path(onto, from).await?;
        let paths: HashSet<_> = paths.iter().map(Path::new).collect();
        let edits = (changes.iter())
            .filter(|change| Path::new(&change.path).ancestors().any(|it| paths.contains(it)))
            .map(|change| (&change.raw_path[..], change.new.clone()));
        git("read-tree").arg(onto.as_str()).run().await?;
        edit_index(git("update-index"), onto, edits.collect()).await?;
        git("write-tree").oid().await
    }
}

fn empty_folder(path: &Path) -> Result<PathBuf> {
    fs::create_dir_all(path).at(path)?;
    if fs::read_dir(path).at(path)?.next().is_some() {
        return Err(Error::Failed(format!("cannot check out: {} is not empty", path.display())));
    }
    fs::canonicalize(path).at(path)
}
