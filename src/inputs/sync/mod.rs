//! Turns what happens in Gitea into events.
//!
//! A webhook and the poll are both only hints that an issue is worth reading. The events come from
//! the issue itself, so a lost, late or repeated hint needs no code of its own.

pub mod arrivals;
mod bookmarks;
mod duplicates;
mod echo;
mod line_comments;
mod opening;
mod outage;
mod poll;
mod read_issue;
mod repo_setup;
mod sweep;
mod timeline;
mod unlabelled;
mod watch;
pub mod webhook;

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use futures::FutureExt;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, broadcast::error::RecvError};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

pub use self::{
    outage::Outage,
    repo_setup::{HOOK_EVENTS, Webhook},
};
use crate::{
    adapters::gitea::Issue,
    model::{Event, Task, TaskId, command::Mistake},
    services::{
        forge::Forge,
        store::{self, Notice, Store},
    },
    support::keyed_semaphore::KeyedSemaphore,
};

const READS_AT_ONCE: usize = 32;
/// A limit for each repository, so that one whose calls hang leaves room for the others.
const READS_PER_REPOSITORY: usize = 4;
/// With this many hints waiting, webhooks are dropped. The poll finds what they were about.
const MOST_HINTS: usize = 2000;
/// After one webhook, the next ones gather for this long, instead of each waking a thread.
const GATHERING: Duration = Duration::from_millis(1);
/// With more hints than this for one issue, its read first waits for `CALM`, to ease Gitea's load.
const STORM: usize = 16;
const CALM: Duration = Duration::from_millis(250);
/// After this many failed reads in a row of one issue, people are told.
const FAILURES_BEFORE_ALERT: u32 = 10;
/// How often to search for repositories and labelled issues that no recent change points to.
const SWEEP_INTERVAL: Duration = Duration::from_mins(15);

/// How often to check whether the grace period of a task without a label has run out.
const GRACE_CHECK: Duration = Duration::from_secs(1);

/// An issue or a pull request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Thread {
    pub repo: u64,
    pub number: u64,
}

impl Thread {
    /// Stands for those of a repository's watched tasks that are due for a look.
    const ANY_WATCHED: u64 = 0;
}

#[derive(Clone)]
pub struct Settings {
    pub poll_interval: Duration,
    /// The most tasks that one repository may have open.
    pub most_open_tasks: u32,
    /// The webhook to install, or `None` if Gitea cannot reach the bot.
    pub webhook: Option<Webhook>,
}

pub struct GiteaSync {
    pub(super) store: Store,
    pub(super) forge: Forge,
    settings: Settings,
    /// Ends the reads that are under way.
    leadership_lost: CancellationToken,
    /// The threads that wait to be read, and how many hints each has had.
    hints: Mutex<HashMap<Thread, usize>>,
    failures: Mutex<HashMap<TaskId, u32>>,
    bookmarks: bookmarks::Bookmarks,
    unlabelled: unlabelled::Unlabelled,
    watch: watch::Watch,
    reads: Semaphore,
    reads_in_repository: KeyedSemaphore<u64>,
    /// Two reads of one task take turns, or the older one could be applied last.
    reads_of_task: KeyedSemaphore<TaskId>,
    openings: KeyedSemaphore<u64>,
}

impl GiteaSync {
    pub fn new(
        store: Store,
        forge: Forge,
        settings: Settings,
        leadership_lost: CancellationToken,
    ) -> Self {
        Self {
            store,
            forge,
            settings,
            leadership_lost,
            hints: Mutex::default(),
            failures: Mutex::default(),
            bookmarks: Default::default(),
            unlabelled: Default::default(),
            watch: Default::default(),
            reads: Semaphore::new(READS_AT_ONCE),
            reads_in_repository: KeyedSemaphore::new(READS_PER_REPOSITORY),
            reads_of_task: KeyedSemaphore::new(1),
            openings: KeyedSemaphore::new(1),
        }
    }

    /// Runs the sync. Sets `ready` once it has polled Gitea and set up the repositories.
    pub async fn run(self: Arc<Self>, ready: Arc<AtomicBool>) {
        let (store, set_up_repos) = (&self.store, CancellationToken::new());
        let mut webhooks = store.hints();
        let receiving = async {
            loop {
                match webhooks.recv().await {
                    Ok(Notice::Hint { repo, number })
                        if self.hints.lock().unwrap().len() < MOST_HINTS =>
                    {
                        self.hint(Thread { repo, number });
                    }
                    Ok(Notice::Status { repo, commit }) => {
                        self.watch
                            .rota()
                            .status_came(repo, |head| watch::commit_number(head) == commit);
                        self.hint(Thread { repo, number: Thread::ANY_WATCHED });
                    }
                    Ok(_) | Err(RecvError::Lagged(_)) => {}
                    Err(RecvError::Closed) => return,
                }
                if webhooks.is_empty() {
                    tokio::time::sleep(GATHERING).await;
                }
            }
        };
        let mut poll = poll::Poll::default();
        let polled = CancellationToken::new();
        let polling = async {
            loop {
                outage::noting(store, &self.forge.gitea, poll.once(&self))
                    .await
                    .then(|| polled.cancel());
                tokio::time::sleep(self.settings.poll_interval).await;
            }
        };
        let watching = async {
            loop {
                for repo in
                    self.watch.next_poll(store, &self.forge, self.settings.poll_interval).await
                {
                    self.hint(Thread { repo, number: Thread::ANY_WATCHED });
                }
                tokio::time::sleep(self.settings.poll_interval).await;
            }
        };
        let ending_graces = async {
            loop {
                tokio::time::sleep(GRACE_CHECK).await;
                for task in self.unlabelled.take_due() {
                    self.hint(Thread { repo: task.repo, number: task.issue });
                }
            }
        };
        let setting_up = async {
            loop {
                let is_done =
                    repo_setup::all(store, &self.forge, self.settings.webhook.as_ref()).await;
                set_up_repos.cancel();
                let soon = self.settings.poll_interval.max(Duration::from_secs(5));
                tokio::time::sleep(if is_done { SWEEP_INTERVAL } else { soon }).await;
            }
        };
        let getting_ready = async {
            tokio::join!(polled.cancelled(), set_up_repos.cancelled());
            ready.store(true, Ordering::Relaxed);
        };
        tokio::join!(receiving, polling, watching, ending_graces, setting_up, getting_ready);
    }

    fn hint(self: &Arc<Self>, thread: Thread) {
        if *self.hints.lock().unwrap().entry(thread).and_modify(|n| *n += 1).or_insert(1) == 1 {
            drop(self.read_issue(thread));
        }
    }

    /// Reads the thread into its task, and returns whether that succeeded. The read is spawned, so
    /// it goes on if nobody awaits it, and a panic in it stops no other.
    pub fn read_issue(self: &Arc<Self>, thread: Thread) -> impl Future<Output = bool> + use<> {
        self.read_listed(thread, None)
    }

    /// The same for a thread that the poll may have `listed`, which can spare most of the read.
    fn read_listed(
        self: &Arc<Self>,
        thread: Thread,
        listed: Option<Issue>,
    ) -> impl Future<Output = bool> + use<> {
        let read = self.clone().read_within_limits(thread, listed.map(Box::new));
        let read = self.leadership_lost.clone().run_until_cancelled_owned(read);
        tokio::spawn(read).map(|result| matches!(result, Ok(Some(true))))
    }

    async fn read_within_limits(
        self: Arc<Self>,
        thread: Thread,
        listed: Option<Box<Issue>>,
    ) -> bool {
        let of_pull = self.store.task_of_pull(thread.repo, thread.number).await;
        let id = TaskId::new(thread.repo, thread.number);
        let id = of_pull.as_ref().ok().copied().flatten().unwrap_or(id);
        let _turn = self.reads_of_task.take(id).await;
        if self.hints.lock().unwrap().get(&thread) > Some(&STORM) {
            tokio::time::sleep(CALM).await;
        }
        let _turns = (self.reads_in_repository.take(id.repo).await, self.reads.acquire().await);
        // A hint that waits keeps its own read, since it may be newer than the listing.
        if let Some(listed) = listed
            && Box::pin(echo::has_no_news(&self, &listed)).await.unwrap_or(false)
        {
            return true;
        }
        self.hints.lock().unwrap().remove(&thread);
        if thread.number == Thread::ANY_WATCHED {
            Box::pin(self.watch.look_at_due(&self.store, &self.forge, id.repo)).await;
            return true;
        }
        let result = match of_pull {
            Ok(_) => {
                Box::pin(read_issue::at(&self, id))
                    .instrument(tracing::info_span!("look", task = %id))
                    .await
            }
            Err(error) => Err(error.into()),
        };
        let Err(error) = result else {
            self.failures.lock().unwrap().remove(&id);
            // What moved the pull request may have been a push.
            if thread.number != id.issue {
                self.watch.rota().stir(id);
            }
            return true;
        };
        tracing::warn!(task = %id, "cannot read the issue; will try again: {error:#}");
        // If the store is what fails, the log above is all that can be done.
        self.count_failure(id, &error).await.ok();
        false
    }

    /// Counts a failed read, and reports to Telegram if an open task's issue stays unreadable.
    async fn count_failure(&self, id: TaskId, error: &anyhow::Error) -> store::Result<()> {
        // The operator hears of a refused token once, and not for each task.
        if !self.forge.is_token_refused()
            && self.store.task(id).await?.as_ref().is_some_and(Task::is_open)
            && *self.failures.lock().unwrap().entry(id).and_modify(|n| *n += 1).or_insert(1)
                == FAILURES_BEFORE_ALERT
        {
            let detail = format!("I cannot read it, and keep trying. {error:#}");
            self.store.apply(id, vec![Event::Undelivered { detail }]).await?;
        }
        Ok(())
    }

    /// Checks the repository's limit of open tasks, and returns the refusal if this task may not
    /// open. The answer holds for as long as the permit is kept.
    pub async fn check_task_limit(
        &self,
        id: TaskId,
    ) -> store::Result<(OwnedSemaphorePermit, Option<Mistake>)> {
        let (turn, store) = (self.openings.take(id.repo).await, &self.store);
        let limit = self.settings.most_open_tasks;
        let is_full = store.open_tasks(id.repo).await? >= limit
            && !store
                .task(id)
                .await?
                .is_some_and(|task| task.is_open() || task.suspended.is_some());
        Ok((turn, is_full.then_some(Mistake::TooManyTasks { limit })))
    }
}
