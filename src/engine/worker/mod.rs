//! The pool: runs up to `workers` jobs at once, stops those that are called off, and drains.

mod presence;
mod run_job;

use std::{collections::HashMap, time::Duration};

use jiff::Timestamp;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::JobRunner;
use crate::{
    model::{Task, TaskId},
    services::store::{self, Capacity, Lease, NextJob},
    support::money::Usd,
};

const STORE_RETRY: Duration = Duration::from_secs(1);

/// This process, among those that share a store.
#[derive(Clone)]
pub struct Node {
    /// Distinguishes this node from the others, and outlasts a restart.
    pub name: String,
    /// How many jobs it runs at once.
    pub workers: usize,
}

struct Pool {
    runner: JobRunner,
    node: Node,
    /// Once this fires, no new job starts.
    drain: CancellationToken,
    /// Sends the running jobs back to the queue.
    abort: CancellationToken,
    /// A task stays here until its job has wound down, so that its next job never overlaps it.
    running: HashMap<TaskId, Running>,
    jobs: JoinSet<TaskId>,
}

struct Running {
    number: u32,
    alone: bool,
    cancel: CancellationToken,
}

/// Runs the pool. Returns once `drain` has fired and no job is left running.
pub async fn run(
    runner: JobRunner,
    node: Node,
    drain: CancellationToken,
    abort: CancellationToken,
) {
    runner.environments.clear_leftovers().await;
    drain.run_until_cancelled(runner.baselines.resume(&runner, &node.name)).await;
    let leave = CancellationToken::new();
    let presence = tokio::spawn(presence::keep(runner.store.clone(), node.clone(), leave.clone()));
    let (mut changes, mut token_refused) =
        (runner.store.changes(), runner.forge.gitea.token_refused());
    let mut pool =
        Pool { runner, node, drain, abort, running: HashMap::new(), jobs: JoinSet::new() };
    while !pool.drain.is_cancelled() || !pool.running.is_empty() {
        let is_draining = pool.drain.is_cancelled();
        let due = pool.fill_workers().await.unwrap_or_else(|error| {
            tracing::error!("cannot read the queue; will try again: {error}");
            Some(STORE_RETRY)
        });
        let wait = due.into_iter().chain(pool.runner.store.heartbeat()).min();
        tokio::select! {
            _ = changes.changed() => {}
            _ = token_refused.changed() => {}
            Some(Ok(task)) = pool.jobs.join_next() => drop(pool.running.remove(&task)),
            () = tokio::time::sleep(wait.unwrap_or_default()), if wait.is_some() => {}
            () = pool.drain.cancelled(), if !is_draining => {}
        }
    }
    leave.cancel();
    tokio::time::timeout(STORE_RETRY, presence).await.ok();
}

impl Pool {
    /// Cancels the jobs that were called off and starts queued ones. Returns the time until a
    /// postponed job is due.
    async fn fill_workers(&mut self) -> store::Result<Option<Duration>> {
        let store = self.runner.store.clone();
        let night = self.runner.budgets.night.allowance().await?;
        for (&id, Running { number, cancel, .. }) in &self.running {
            let task = store.task_unless_damaged(id).await?;
            if night.is_none() && task.as_ref().is_some_and(Task::works_by_night)
                || task.as_ref().and_then(Task::job).is_none_or(|job| job.number != *number)
            {
                cancel.cancel();
            }
        }
        while self.has_room() && !store.is_paused().await? {
            let running = self.running.keys().copied().collect();
            let (capacity, now) =
                (Capacity { running, by_night: night > Some(Usd::ZERO) }, Timestamp::now());
            match store.claim_job(&capacity, now).await? {
                NextJob::Claimed(task, leases) => self.start(&task, leases),
                NextJob::NoneBefore(due) => {
                    return Ok(Some(now.duration_until(due).unsigned_abs()));
                }
                NextJob::None => break,
            }
        }
        Ok(None)
    }

    fn has_room(&self) -> bool {
        !self.drain.is_cancelled()
            && !self.runner.forge.is_token_refused()
            && self.running.len() < self.node.workers
            && !self.running.values().any(|job| job.alone)
    }

    fn start(&mut self, task: &Task, leases: Vec<Lease>) {
        let Some(job) = task.job() else { return };
        let (number, cancel) = (job.number, self.abort.child_token());
        self.jobs.spawn(run_job::work(
            &self.runner,
            &self.node,
            task,
            number,
            leases,
            cancel.clone(),
        ));
        self.running.insert(task.id, Running { number, alone: job.is_suspect(), cancel });
    }
}
