//! Runs one job's workflow inside its limits, and clears up after it.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use futures::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use super::{
    AgentRunner, Budgets, Halt, Job, Workspaces, baseline::Baselines, budget::Meter, disk::Disk,
};
use crate::{
    model::{self, Outcome, Task},
    services::{
        environment::Environments,
        forge::Forge,
        store::{Lease, Store},
    },
    support::{breaker::Breakers, fence::Fence, templates, text::secrets::Secrets},
};

/// How long a job that was called off gets to end its processes.
const GRACE: Duration = Duration::from_secs(10);
/// How long it gets instead if it has work to save, which is slow in a large checkout.
pub const TIME_TO_SAVE: Duration = Duration::from_mins(2);

/// Does a job's work. The engine is handed this, since it knows no workflow.
pub type Workflow =
    Arc<dyn Fn(Arc<Job>) -> BoxFuture<'static, Result<Outcome, Halt>> + Send + Sync>;

#[derive(Clone)]
pub struct JobRunner {
    pub workflow: Workflow,
    pub store: Store,
    pub forge: Forge,
    pub agents: Arc<AgentRunner>,
    pub budgets: Budgets,
    pub workspaces: Workspaces,
    pub environments: Environments,
    pub baselines: Arc<Baselines>,
    pub secrets: Secrets,
    /// A circuit breaker for each repository's git transfers.
    pub git_breakers: Arc<Breakers<u64>>,
}

impl JobRunner {
    /// Returns a runner that stores and posts nothing once `lease` has passed to another node.
    pub(super) fn fenced_by(&self, lease: &Lease) -> Self {
        let budgets = Budgets { night: self.budgets.night.fenced_by(lease), ..self.budgets };
        let (store, forge) = (self.store.fenced_by(lease), self.forge.fenced(&lease.fence()));
        Self { store, forge, budgets, ..self.clone() }
    }

    /// Does the task's job. Whatever goes wrong, the outcome says what people should be told.
    pub(super) async fn run(
        self,
        task: Task,
        job: model::Job,
        fence: Fence,
        cancel: CancellationToken,
    ) -> Outcome {
        let id = task.id;
        let meter =
            Arc::new(Meter::new(self.store.clone(), self.budgets.clone(), id, cancel.clone()));
        let disk = Arc::new(Disk::new(self.workspaces.data_dir(), &self.store));
        let started = OnceLock::new();
        let work = async {
            disk.require_room()?;
            let job = Job::start(&self, task, &job, fence, meter.clone(), disk.clone()).await?;
            (self.workflow)(started.get_or_init(|| Arc::new(job)).clone()).await
        };
        // A node that has lost the job can store nothing, so it need not wait.
        let saving = || started.get().filter(|job| job.has_unsaved_work() && job.fence.holds());
        let mut is_overdue = false;
        let result = tokio::select! {
            result = Box::pin(work) => result,
            never = meter.keep_time() => match never {},
            never = disk.watch(&meter.stop) => match never {},
            () = overdue(&cancel, || saving().is_some()) => {
                is_overdue = true;
                Err(Halt::Interrupted)
            }
        };
        if is_overdue {
            tracing::warn!("the job did not end in time after it was called off, and was dropped");
            if let Some(job) = saving() {
                let limit = templates::duration(TIME_TO_SAVE);
                job.report_unsaved(&format!("saving took more than {limit}")).await;
            }
        }
        // A full disk may be the real cause of any failure, whatever the error says.
        let result = result.map_err(|halt| {
            disk.require_room().err().filter(|_| !halt.is_over_limit()).unwrap_or(halt)
        });
        // This comes first, since it may be the checkout that leaves the store no room.
        self.workspaces.clear(id).await;
        if let Err(error) = meter.settle().await {
            tracing::error!("cannot record what the job has spent: {error}");
        }
        if let Some(last_write) = started.into_inner().and_then(|job| job.take_last_write())
            && let Err(error) = last_write.await
        {
            tracing::error!("cannot save the agent's work: {error}");
        }
        result.unwrap_or_else(|halt| halt.outcome(&self.secrets, job.postponements))
    }
}

/// Returns once a job that was called off has had its time to end.
async fn overdue(cancel: &CancellationToken, has_work_to_save: impl Fn() -> bool) {
    cancel.cancelled().await;
    tokio::time::sleep(GRACE).await;
    if has_work_to_save() {
        tokio::time::sleep(TIME_TO_SAVE - GRACE).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn only_a_job_with_work_to_save_gets_more_than_the_grace() {
        let cancel = CancellationToken::new();
        cancel.cancel();
        for (has_work_to_save, allowed) in [(false, GRACE), (true, TIME_TO_SAVE)] {
            let start = tokio::time::Instant::now();
            overdue(&cancel, || has_work_to_save).await;
            assert_eq!(start.elapsed().as_secs(), allowed.as_secs());
        }
    }
}
