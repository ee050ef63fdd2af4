//! Finds out what the checks do on the base, once for each commit and environment.
//!
//! That begins in the background while the plan is made, in the folder that the implement job will
//! use, so that the job can take over what the set-up has made there.

mod background;
mod trial;

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use jiff::Timestamp;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

pub use self::trial::BaseResult;
use self::trial::{Extent, PATIENCE, Trial};
use super::{Halt, Workspace, Workspaces, checker::Checker};
use crate::{
    adapters::git::{Mirror, Oid},
    model::{
        BaseCheck, BaseState, Event, Task, TaskId,
        report::{Check, CheckName},
    },
    services::{
        environment::{Requirements, RunEnvironment, Snapshot},
        repo_settings::RepoSettings,
        store::Store,
    },
    support::keyed_semaphore::KeyedSemaphore,
};

/// Checks to be run on a commit that holds none of the task's work.
#[derive(Clone)]
pub struct Base {
    pub mirror: Mirror,
    pub branch: String,
    pub commit: Oid,
    /// Whether maintainers vouch for the branch. Only then may its checks fill the base's cache, and
    /// go anywhere from a confined network.
    pub is_trusted: bool,
    pub checks: Vec<Check>,
    /// Those of `checks` that the settings name.
    pub named: Vec<Check>,
    pub requirements: Requirements,
}

pub struct Baselines {
    workspaces: Workspaces,
    /// Fenced by no lease, since a run in the background outlasts the job that began it.
    pub(super) store: Store,
    /// A node has one run in the background at a time.
    background_slot: Semaphore,
    /// Held for a run, by its note's name, so that a second task waits for the result.
    runs: KeyedSemaphore<String>,
    in_background: Mutex<HashMap<TaskId, background::Running>>,
}

/// A base, and the means to run its checks in a job's own workspace.
#[derive(Clone, Copy)]
pub struct InJob<'a> {
    pub checker: &'a Checker,
    pub workspace: &'a Workspace,
    pub base: &'a Base,
    pub environment: &'a Arc<RunEnvironment>,
    /// A failure that may be the machine's is believed only if it was seen after this.
    pub since: Timestamp,
    /// Whether that holds for every failure, as when a person asks for the checks to run again.
    pub doubts_failures: bool,
}

impl Base {
    /// Anyone can name a branch in an issue, and the bot's own branches hold an agent's code.
    pub fn trusts(
        branch: &str,
        default_branch: &str,
        settings: &RepoSettings,
        task: &Task,
    ) -> bool {
        let named = [&settings.base_branch, &task.options.base_branch];
        let is_named = named.into_iter().flatten().any(|it| it.trim() == branch);
        let is_own = ["samovar/", "samovar-issue-"].iter().any(|it| branch.starts_with(it));
        branch == default_branch || is_named && !is_own
    }

    pub fn snapshot(&self, workspace: &Workspace, environment: &RunEnvironment) -> Snapshot {
        environment
            .snapshot(workspace.checkout.path(), (&self.commit, self.is_trusted, &self.checks))
    }

    fn key(&self) -> String {
        self.requirements.key((&self.branch, &self.commit, &self.checks))
    }

    fn note(&self, task: TaskId, environment: &RunEnvironment) -> String {
        format!(
            "base/{}/{}/{}",
            task.repo,
            self.commit,
            environment.key((&self.branch, self.is_trusted, &self.checks))
        )
    }

    fn event(&self, state: BaseState) -> Event {
        let (branch, commit) = (self.branch.clone(), self.commit.to_string());
        Event::BaseChecked(BaseCheck { branch, commit, key: self.key(), state })
    }

    async fn known(
        &self,
        checker: &Checker,
        environment: &RunEnvironment,
        since: Timestamp,
    ) -> Result<Option<BaseResult>, Halt> {
        let stored =
            checker.store.note::<BaseResult>(&self.note(checker.task, environment)).await?;
        if stored.as_ref().is_some_and(|it| it.sets_up_servers) {
            self.requirements.note_servers_of_set_up();
        }
        Ok(stored.filter(|it| it.lasts() || it.finished >= since))
    }
}

impl InJob<'_> {
    /// The result, if no run is needed to know it.
    pub async fn known(&self) -> Result<Option<BaseResult>, Halt> {
        let known = self.base.known(self.checker, self.environment, self.since).await?;
        Ok(known.filter(|it| {
            !self.doubts_failures || it.baseline.failures.is_empty() || it.finished >= self.since
        }))
    }

    async fn run(
        &self,
        extent: Extent,
        hurry: &CancellationToken,
    ) -> Result<Option<BaseResult>, Halt> {
        let Self { checker, workspace, base, environment, .. } = *self;
        let found = Trial { checker, workspace, base, environment, extent, hurry }.run().await?;
        if let Some(result) = &found {
            checker.store.set_note(&base.note(checker.task, environment), result).await?;
        }
        Ok(found)
    }
}

impl Baselines {
    pub fn new(workspaces: Workspaces, store: Store) -> Self {
        let (background_slot, runs) = (Semaphore::new(1), KeyedSemaphore::new(1));
        Self { workspaces, store, background_slot, runs, in_background: Mutex::default() }
    }

    /// Sets the base up for the agent, and returns the result unless the tests take long.
    /// `is_slow` says that a run in the background has just shown that they do.
    pub async fn before_agent(
        &self,
        job: InJob<'_>,
        is_slow: bool,
    ) -> Result<Option<BaseResult>, Halt> {
        let InJob { checker, workspace, base, environment, .. } = job;
        let mut known = job.known().await?;
        let mut own_run = None;
        if known.is_none() && !is_slow {
            let turn = tokio::time::timeout(
                PATIENCE,
                self.runs.take(base.note(checker.task, environment)),
            );
            own_run = checker.wait_for(turn).await?.ok();
            known = job.known().await?;
        }
        let lacks_snapshot = base.checks.iter().any(|check| check.name == CheckName::Setup)
            && environment.requirements.can_use_snapshots()
            && !base.snapshot(workspace, environment).exists()
            && known.as_ref().is_none_or(|it| it.baseline.obstacle().is_none());
        let has_hosts_to_learn = environment.requirements.confines_network() && !is_slow;
        let hurry = CancellationToken::new();
        hurry.cancel();
        if known.is_none() && own_run.is_some() {
            known = job.run(Extent::Everything, &hurry).await?;
        } else if lacks_snapshot || known.is_none() && has_hosts_to_learn {
            known = job.run(Extent::SetUp, &hurry).await?.or(known);
        }
        if let Some(result) = &known {
            let done = BaseState::Done(result.baseline.clone().into());
            checker.tell_task(vec![base.event(BaseState::Pending), base.event(done)]).await;
        }
        Ok(known)
    }

    /// Returns the result, however long the checks take.
    pub async fn require(&self, job: InJob<'_>) -> Result<BaseResult, Halt> {
        if let Some(known) = job.known().await? {
            return Ok(known);
        }
        let note = job.base.note(job.checker.task, job.environment);
        let _own_run = job.checker.wait_for(self.runs.take(note)).await?;
        match job.known().await? {
            Some(known) => Ok(known),
            None => {
                job.run(Extent::Checks, &CancellationToken::new()).await?.ok_or(Halt::Interrupted)
            }
        }
    }

    /// Runs everything again, whatever is known, to see whether an outage strikes the base too.
    pub async fn run_again(&self, job: InJob<'_>) -> Result<BaseResult, Halt> {
        job.run(Extent::Everything, &CancellationToken::new()).await?.ok_or(Halt::Interrupted)
    }
}
