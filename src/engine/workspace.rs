//! The folders of one job. They exist only while it runs.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::Halt;
use crate::{
    adapters::{
        git::{self, Checkout, Mirror, Oid},
        sandbox::RunFolders,
    },
    model::TaskId,
    support::files::remove_folder,
};

pub struct Workspace {
    pub mirror: Mirror,
    pub checkout: Checkout,
    /// The commit without any of the task's work. `files` lists its files.
    pub old: Oid,
    pub files: Vec<git::Entry>,
    folder: PathBuf,
    caches: PathBuf,
}

/// Makes and removes the workspaces of this node.
#[derive(Clone)]
pub struct Workspaces {
    data_dir: PathBuf,
}

impl Workspaces {
    pub fn new(data_dir: &Path) -> Self {
        Self { data_dir: data_dir.into() }
    }

    pub(super) fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    pub(super) async fn create(
        &self,
        task: TaskId,
        mirror: Mirror,
        start: &Oid,
        old: Oid,
    ) -> Result<Workspace, Halt> {
        self.clear(task).await;
        let folder = self.root().join(task.to_string());
        let checkout =
            mirror.checkout(start, &folder.join("checkout"), &folder.join("git")).await?;
        let files = mirror.repository().list(&old).await?;
        let caches = self.caches(task.repo);
        let workspace = Workspace { mirror, checkout, old, files, folder, caches };
        fs::create_dir_all(workspace.issue_files())?;
        Ok(workspace)
    }

    /// Moves the task's workspace aside, so that nobody waits for thousands of files to go.
    pub(super) async fn clear(&self, task: TaskId) {
        let folder = self.root().join(task.to_string());
        let doomed = folder.with_file_name(format!("gone-{}", uuid::Uuid::new_v4()));
        match fs::rename(&folder, &doomed) {
            Ok(()) => drop(tokio::spawn(discard(doomed))),
            Err(_) => discard(folder).await,
        }
    }

    /// Removes the workspaces that a killed bot left.
    pub async fn clear_all(&self) {
        discard(self.root()).await;
    }

    /// The folder that outlasts a repository's jobs until it is pruned. A sandbox gets only a part.
    pub(super) fn caches(&self, repo: u64) -> PathBuf {
        self.data_dir.join("caches").join(repo.to_string())
    }

    fn root(&self) -> PathBuf {
        self.data_dir.join("work")
    }
}

impl Workspace {
    /// Where the agent finds attachments.
    pub fn issue_files(&self) -> PathBuf {
        self.folder.join("issue")
    }

    /// The cache of the repo map, which no sandbox can reach.
    pub fn map_cache(&self) -> PathBuf {
        self.caches.join("map")
    }

    /// The agent's sandbox folders. Its home lasts for the job, and holds its conversation.
    pub fn for_agent(&self, writable: bool) -> io::Result<RunFolders> {
        let mut folders = self.folders("agent", writable)?;
        folders.read.push(self.issue_files());
        Ok(folders)
    }

    /// The checks' sandbox folders. They get an empty home each time and their own cache, so that
    /// nothing the agent left can sway a check.
    pub async fn for_checks(&self) -> io::Result<RunFolders> {
        remove_folder(self.folder.join("checks")).await?;
        self.folders("checks", true)
    }

    fn folders(&self, name: &str, writable: bool) -> io::Result<RunFolders> {
        let (home, temp) =
            (self.folder.join(name).join("home"), self.folder.join(name).join("tmp"));
        let cache = self.caches.join(name);
        [&home, &temp, &cache].into_iter().try_for_each(fs::create_dir_all)?;
        let read = self.checkout.readable();
        Ok(RunFolders { checkout: self.checkout.path().into(), writable, home, temp, cache, read })
    }
}

pub async fn discard(folder: PathBuf) {
    if let Err(error) = remove_folder(folder.clone()).await {
        tracing::warn!("cannot remove {}: {error}", folder.display());
    }
}
