//! A summary of every task, kept in memory so that a live page need not read them all each time.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;
use tokio::sync::{
    MappedMutexGuard, Mutex, MutexGuard,
    broadcast::{
        Receiver,
        error::{RecvError, TryRecvError},
    },
};

use crate::{
    model::{Priority, SideKind, Status, Task, TaskId},
    services::store::{self, Notice, Store},
};

#[derive(Clone, Serialize, JsonSchema)]
pub struct Summary {
    #[serde(skip)]
    pub id: TaskId,
    /// The repository, as `owner/name`.
    pub repo: String,
    /// The repository's id in Gitea. Unlike its name, this never passes to another repository.
    pub repo_id: u64,
    pub issue: u64,
    /// Set only for a side job.
    pub side_job: Option<SideJobSummary>,
    pub status: Status,
    /// Why it has failed or is blocked.
    pub code: Option<String>,
    /// Whether it goes on only once somebody acts.
    pub waits_for_a_person: bool,
    pub title: String,
    pub url: String,
    pub priority: Priority,
    pub pull: Option<u64>,
    pub cost_usd: f64,
    /// When it was last asked for.
    #[schemars(with = "String")]
    pub since: Timestamp,
    /// The node that is at work on it, and since when.
    #[serde(skip)]
    pub worker: Option<(String, Timestamp)>,
}

#[derive(Clone, Serialize, JsonSchema)]
pub struct SideJobSummary {
    /// With this as the parameter `side_job`, a task's routes give the side job.
    key: String,
    kind: SideKind,
    by: String,
}

impl Summary {
    /// Returns `None` for a task of which nobody has asked anything.
    pub fn of(task: &Task) -> Option<Self> {
        let status = task.status()?;
        let has_stopped = matches!(status, Status::Failed | Status::Blocked);
        Some(Self {
            id: task.id,
            repo: task.issue.repo.clone(),
            repo_id: task.id.repo,
            issue: task.id.issue,
            side_job: task.side_job.as_ref().map(|it| SideJobSummary {
                key: it.key.to_string(),
                kind: it.key.kind,
                by: it.by.clone(),
            }),
            status,
            code: task.history.stopped_by.clone().filter(|_| has_stopped),
            waits_for_a_person: task.waits_for_a_person(),
            title: task.issue.title.clone(),
            url: task.issue.url.clone(),
            priority: task.priority(),
            pull: task.pull.latest().map(|pull| pull.number),
            cost_usd: task.spending.spent.cost.dollars(),
            since: task.since,
            worker: task
                .history
                .worker
                .clone()
                .filter(|_| task.job().is_some_and(|job| job.claimed)),
        })
    }
}

/// The summaries, indexed so that the first page costs the same however long the history is.
#[derive(Default)]
pub struct Lines {
    by_id: BTreeMap<TaskId, Arc<Summary>>,
    by_age: BTreeMap<(Timestamp, TaskId), Arc<Summary>>,
    side_jobs: BTreeMap<TaskId, Arc<Summary>>,
    pub repos: Repos,
}

pub type Repos = BTreeMap<u64, Repo>;

#[derive(Clone, Default)]
pub struct Repo {
    /// The repository's names. There is more than one after a rename.
    pub names: BTreeSet<String>,
    pub tasks: usize,
    has_side_jobs: bool,
}

impl Lines {
    pub fn by_id(&self) -> impl Iterator<Item = &Arc<Summary>> {
        self.by_id.values()
    }

    pub fn newest(&self) -> impl Iterator<Item = &Arc<Summary>> {
        self.by_age.values().rev()
    }

    pub fn side_jobs(&self) -> impl Iterator<Item = &Arc<Summary>> {
        self.side_jobs.values()
    }

    fn set(&mut self, id: TaskId, mut line: Option<Summary>) {
        let repo = self.repos.entry(id.repo).or_default();
        if let Some(line) = line.take_if(|_| id.side.is_some()) {
            repo.has_side_jobs = true;
            self.side_jobs.insert(id, line.into());
        }
        if let Some(old) = self.by_id.remove(&id) {
            self.by_age.remove(&(old.since, id));
            repo.tasks -= 1;
        }
        if let Some(line) = line.map(Arc::new) {
            repo.names.insert(line.repo.clone());
            repo.tasks += 1;
            self.by_age.insert((line.since, id), line.clone());
            self.by_id.insert(id, line);
        }
        if repo.tasks == 0 && !repo.has_side_jobs {
            self.repos.remove(&id.repo);
        }
    }
}

pub struct TaskIndex(Arc<Mutex<Kept>>);

struct Kept {
    lines: Lines,
    notices: Receiver<Notice>,
    /// The tasks that must be read again. `None` means all of them.
    stale: Option<BTreeSet<TaskId>>,
}

impl TaskIndex {
    pub fn new(store: &Store) -> Self {
        let kept = Kept { lines: Lines::default(), notices: store.notices(), stale: None };
        let (kept, mut bell) = (Arc::new(Mutex::new(kept)), store.notices());
        let listener = kept.clone();
        // Drain the notices in the background, or they would overflow while no page is open.
        tokio::spawn(async move {
            while bell.recv().await != Err(RecvError::Closed) {
                listener.lock().await.catch_up();
            }
        });
        Self(kept)
    }

    /// Returns the summaries, updated with every change that this node has been notified of.
    pub async fn read(&self, store: &Store) -> store::Result<MappedMutexGuard<'_, Lines>> {
        let mut kept = self.0.lock().await;
        kept.catch_up();
        let Kept { lines, stale, .. } = &mut *kept;
        match stale {
            // Once more than a quarter is stale, one scan is quicker.
            Some(ids) if ids.len() <= 1 + lines.by_id.len() / 4 => {
                for &id in ids.iter() {
                    lines.set(
                        id,
                        store.task_unless_damaged(id).await?.as_ref().and_then(Summary::of),
                    );
                }
            }
            _ => {
                let tasks = store.select_with_side_jobs(None, |_| true).await?;
                *lines = Lines::default();
                tasks.iter().for_each(|task| lines.set(task.id, Summary::of(task)));
            }
        }
        *stale = Some(BTreeSet::new());
        Ok(MutexGuard::map(kept, |kept| &mut kept.lines))
    }
}

impl Kept {
    fn catch_up(&mut self) {
        loop {
            match self.notices.try_recv() {
                Ok(Notice::Task(id)) => self.stale.iter_mut().for_each(|ids| ids.extend([id])),
                Ok(Notice::Gap) | Err(TryRecvError::Lagged(_)) => self.stale = None,
                Ok(_) => {}
                Err(_) => break,
            }
        }
    }
}
