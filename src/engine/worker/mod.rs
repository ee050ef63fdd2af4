//! The pool: runs up to `workers` jobs at once, stops those that are called off, and drains.

mod presence;
mod shift;

use std::{collections::HashMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::{
    app::bot::Bot,
    inputs::night,
    model::{Task, TaskId},
    services::store::{self, Lease, Next, Room},
    support::money::Usd,
};

const STORE_RETRY: Duration = Duration::from_secs(1);

struct Pool {
    bot: Arc<Bot>,
    /// From now on no job starts.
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

/// Returns after `drain`, once no job runs.
pub async fn run(bot: Arc<Bot>, drain: CancellationToken, abort: CancellationToken) {
    let leave = CancellationToken::new();
    let presence = tokio::spawn(presence::keep(bot.clone(), leave.clone()));
    let (mut changes, mut token_refused) = (bot.store.changes(), bot.gitea.token_refused());
    let mut pool = Pool { bot, drain, abort, running: HashMap::new(), jobs: JoinSet::new() };
    while !pool.drain.is_cancelled() || !pool.running.is_empty() {
        let is_draining = pool.drain.is_cancelled();
        let due = pool.tend().await.unwrap_or_else(|error| {
            tracing::error!("cannot read the queue; will try again: {error}");
            Some(STORE_RETRY)
        });
        let wait = due.into_iter().chain(pool.bot.store.heartbeat()).min();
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
    /// Gives the time until a postponed job is due.
    async fn tend(&mut self) -> store::Result<Option<Duration>> {
        let bot = self.bot.clone();
        let night = night::allowance(&bot).await?;
        for (&id, Running { number, cancel, .. }) in &self.running {
            let task = bot.store.task(id).await?;
            if night.is_none() && task.as_ref().is_some_and(Task::works_by_night)
                || task.as_ref().and_then(Task::job).is_none_or(|job| job.number != *number)
            {
                cancel.cancel();
            }
        }
        while self.has_room() && !bot.store.is_paused().await? {
            let running = self.running.keys().copied().collect();
            let (room, now) =
                (Room { running, by_night: night > Some(Usd::ZERO) }, Timestamp::now());
            match bot.store.claim_job(&room, now).await? {
                Next::Claimed(task, leases) => self.start(&task, leases),
                Next::NoneBefore(due) => return Ok(Some(now.duration_until(due).unsigned_abs())),
                Next::None => break,
            }
        }
        Ok(None)
    }

    fn has_room(&self) -> bool {
        !self.drain.is_cancelled()
            && !*self.bot.gitea.token_refused().borrow()
            && self.running.len() < self.bot.config.workers
            && !self.running.values().any(|job| job.alone)
    }

    fn start(&mut self, task: &Task, leases: Vec<Lease>) {
        let Some(job) = task.job() else { return };
        let (number, cancel) = (job.number, self.abort.child_token());
        self.jobs.spawn(shift::work(&self.bot, task, number, leases, cancel.clone()));
        self.running.insert(task.id, Running { number, alone: job.is_suspect(), cancel });
    }
}
