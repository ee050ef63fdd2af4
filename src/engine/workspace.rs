//! The folders of one job. They exist only while it runs.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::Halt;
use crate::{
    adapters::{
        git::{self, Checkout, Mirror, Oid},
        sandbox::Space,
    },
    app::bot::Bot,
    model::TaskId,
    support::folders::remove_folder,
};

pub struct Workspace {
    pub mirror: Mirror,
    pub checkout: Checkout,
    /// The commit without any of the task's work, and its files.
    pub old: Oid,
    pub files: Vec<git::Entry>,
    folder: PathBuf,
    caches: PathBuf,
}

impl Workspace {
    pub async fn create(
        bot: &Bot,
        task: TaskId,
        mirror: Mirror,
        start: &Oid,
        old: Oid,
    ) -> Result<Self, Halt> {
        clear(bot, task).await;
        let folder = root(&bot.config.data_dir).join(task.to_string());
        let checkout =
            mirror.checkout(start, &folder.join("checkout"), &folder.join("git")).await?;
        let files = mirror.repository().list(&old).await?;
        let caches = caches(bot, task.repo);
        let workspace = Self { mirror, checkout, old, files, folder, caches };
        fs::create_dir_all(workspace.issue_files())?;
        Ok(workspace)
    }

    /// Where the agent finds attachments.
    pub fn issue_files(&self) -> PathBuf {
        self.folder.join("issue")
    }

    /// No sandbox has it.
    pub fn map_cache(&self) -> PathBuf {
        self.caches.join("map")
    }

    /// The agent's home lasts for the job, and holds its conversation.
    pub fn for_agent(&self, writable: bool) -> io::Result<Space> {
        let mut space = self.space("agent", writable)?;
        space.read.push(self.issue_files());
        Ok(space)
    }

    /// An empty home each time and a cache apart, so that nothing the agent left can sway a check.
    pub async fn for_checks(&self) -> io::Result<Space> {
        remove_folder(self.folder.join("checks")).await?;
        self.space("checks", true)
    }

    fn space(&self, name: &str, writable: bool) -> io::Result<Space> {
        let (home, temp) =
            (self.folder.join(name).join("home"), self.folder.join(name).join("tmp"));
        let cache = self.caches.join(name);
        [&home, &temp, &cache].into_iter().try_for_each(fs::create_dir_all)?;
        let read = self.checkout.readable();
        Ok(Space { checkout: self.checkout.path().into(), writable, home, temp, cache, read })
    }
}

/// Moves it out of the way, so that nobody waits for thousands of files to go.
pub async fn clear(bot: &Bot, task: TaskId) {
    let folder = root(&bot.config.data_dir).join(task.to_string());
    let doomed = folder.with_file_name(format!("gone-{}", uuid::Uuid::new_v4()));
    match fs::rename(&folder, &doomed) {
        Ok(()) => drop(tokio::spawn(discard(doomed))),
        Err(_) => discard(folder).await,
    }
}

/// Removes what a killed bot left.
pub async fn clear_all(data_dir: &Path) {
    discard(root(data_dir)).await;
}

/// What outlasts the jobs of a repository, until it is pruned. A sandbox gets only its own part.
pub fn caches(bot: &Bot, repo: u64) -> PathBuf {
    bot.config.data_dir.join("caches").join(repo.to_string())
}

fn root(data_dir: &Path) -> PathBuf {
    data_dir.join("work")
}

pub async fn discard(folder: PathBuf) {
    if let Err(error) = remove_folder(folder.clone()).await {
        tracing::warn!("cannot remove {}: {error}", folder.display());
    }
}
