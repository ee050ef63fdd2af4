//! The folders of one job. They exist only while it runs.

use std::{
    collections::HashSet,
    fs, io,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use super::Halt;
use crate::{
    adapters::{
        agent::Access,
        git::{self, Checkout, Mirror, Oid},
        sandbox::RunFolders,
    },
    model::TaskId,
    services::environment::{Role, Session},
    support::files::remove_folder,
};

const AGENTS_HOME: &str = "agents-home";
const SCRATCH: &str = "session";

pub struct Workspace {
    pub mirror: Mirror,
    pub checkout: Checkout,
    /// The commit without any of the task's work. `files` lists its files.
    pub old: Oid,
    pub files: Vec<git::Entry>,
    folder: PathBuf,
    caches: PathBuf,
    /// Whether the home holds the agent's conversation.
    is_agents_home: AtomicBool,
}

/// Makes and removes the workspaces of this node.
#[derive(Clone)]
pub struct Workspaces {
    data_dir: PathBuf,
    /// The tasks whose folder for writing is in use by a run in the background.
    lent: Arc<Mutex<HashSet<TaskId>>>,
}

/// The use of a task's folder for writing, outside any job.
pub(super) struct Loan<'a> {
    workspaces: &'a Workspaces,
    task: TaskId,
}

/// What to check out.
pub struct Commits<'a> {
    pub start: &'a Oid,
    /// The base branch, and its commit that has none of the task's work.
    pub base: &'a str,
    pub old: &'a Oid,
}

impl Workspaces {
    pub fn new(data_dir: &Path) -> Self {
        Self { data_dir: data_dir.into(), lent: Arc::default() }
    }

    pub(super) fn data_dir(&self) -> &Path {
        &self.data_dir
    }

    pub(super) async fn create(
        &self,
        task: TaskId,
        access: Access,
        mirror: Mirror,
        Commits { start, base, old }: Commits<'_>,
    ) -> Result<Workspace, Halt> {
        let folder = self.folder(task, access);
        remove_soon(&folder).await;
        let checkout =
            mirror.checkout(start, &folder.join("checkout"), &folder.join("git")).await?;
        checkout.name_branches(base, old).await?;
        let files = mirror.repository().list(old).await?;
        let (old, caches, is_agents_home) = (old.clone(), self.caches(task.repo), false.into());
        let workspace = Workspace { mirror, checkout, old, files, folder, caches, is_agents_home };
        [workspace.issue_files(), workspace.home()].iter().try_for_each(fs::create_dir_all)?;
        Ok(workspace)
    }

    pub(super) fn lend(&self, task: TaskId) -> Loan<'_> {
        self.lent.lock().unwrap().insert(task);
        Loan { workspaces: self, task }
    }

    /// Removes the workspace of the task's job.
    pub(super) async fn clear(&self, task: TaskId) {
        remove_soon(&self.folder(task, Access::ReadOnly)).await;
        if !self.lent.lock().unwrap().contains(&task) {
            remove_soon(&self.folder(task, Access::Writable)).await;
        }
    }

    /// Removes the workspaces that a killed bot left.
    pub async fn clear_all(&self) {
        discard(self.root()).await;
    }

    /// The folder that outlasts a repository's jobs until it is pruned. A sandbox gets only a part.
    pub(super) fn caches(&self, repo: u64) -> PathBuf {
        self.all_caches().join(repo.to_string())
    }

    pub fn all_caches(&self) -> PathBuf {
        self.data_dir.join("caches")
    }

    /// A task's folder for writing is always the same, since what a set-up installs refers to it.
    fn folder(&self, task: TaskId, access: Access) -> PathBuf {
        self.root().join(match access {
            Access::ReadOnly => format!("{task}-read"),
            Access::Writable => task.to_string(),
        })
    }

    fn root(&self) -> PathBuf {
        self.data_dir.join("work")
    }
}

impl Loan<'_> {
    pub async fn check_out(
        &self,
        mirror: Mirror,
        base: &str,
        commit: &Oid,
    ) -> Result<Workspace, Halt> {
        let commits = Commits { start: commit, base, old: commit };
        self.workspaces.create(self.task, Access::Writable, mirror, commits).await
    }

    pub async fn give_back(self) {
        remove_soon(&self.workspaces.folder(self.task, Access::Writable)).await;
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.workspaces.lent.lock().unwrap().remove(&self.task);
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

    /// The home of every run. Its path stays the same, since what a set-up installs refers to it.
    pub fn home(&self) -> PathBuf {
        self.folder.join("home")
    }

    /// Where the agent's home is now. It is set aside while checks run.
    pub(super) fn agents_home(&self) -> PathBuf {
        Some(self.folder.join(AGENTS_HOME)).filter(|it| it.exists()).unwrap_or_else(|| self.home())
    }

    /// Empties the home, so that nothing the agent left can sway a check. The agent's is set aside.
    pub fn fresh_home(&self) -> io::Result<()> {
        match self.is_agents_home.swap(false, Relaxed) {
            true => fs::rename(self.home(), self.folder.join(AGENTS_HOME))?,
            false => move_away(&self.home())?,
        }
        fs::create_dir(self.home())
    }

    /// Makes the home the agent's, and adds to it what the agent had there before.
    pub async fn give_home_to_agent(&self, session: &Session) -> io::Result<()> {
        let earlier = self.folder.join(AGENTS_HOME);
        if !self.is_agents_home.swap(true, Relaxed) && earlier.exists() {
            session.add_to_home(&earlier).await?;
            move_away(&earlier)?;
        }
        Ok(())
    }

    /// The folders that a session of that role starts from.
    pub(super) fn folders(&self, role: Role) -> RunFolders {
        let mut read = self.checkout.readable();
        read.extend(matches!(role, Role::Author | Role::Reader).then(|| self.issue_files()));
        let (checkout, writable) = (self.checkout.path().into(), role != Role::Reader);
        RunFolders { checkout, writable, home: self.home(), read, ..RunFolders::default() }
    }

    /// Whether any command may have run in the checkout.
    pub fn has_had_session(&self) -> bool {
        self.folder.join(SCRATCH).exists()
    }

    /// An empty folder for the next session, in place of the last one's.
    pub(super) fn scratch(&self) -> io::Result<PathBuf> {
        let folder = self.folder.join(SCRATCH);
        if folder.exists() {
            move_away(&folder)?;
        }
        fs::create_dir(&folder).map(|()| folder)
    }
}

/// Moves the folder aside and removes it there, so that nobody waits for thousands of files to go.
fn move_away(folder: &Path) -> io::Result<()> {
    let doomed = folder.with_file_name(format!("gone-{}", uuid::Uuid::new_v4()));
    fs::rename(folder, &doomed).map(|()| drop(tokio::spawn(discard(doomed))))
}

async fn remove_soon(folder: &Path) {
    if move_away(folder).is_err_and(|error| error.kind() != io::ErrorKind::NotFound) {
        discard(folder.into()).await;
    }
}

pub async fn discard(folder: PathBuf) {
    if let Err(error) = remove_folder(folder.clone()).await {
        tracing::warn!("cannot remove {}: {error}", folder.display());
    }
}
