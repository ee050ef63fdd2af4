//! One job from its claim to the release of its lease.

use std::panic::AssertUnwindSafe;

use futures::FutureExt;
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use super::{Node, STORE_RETRY};
use crate::{
    engine::JobRunner,
    model::{Event, JobUpdate, Outcome, Stop, Task, TaskId},
    services::store::{self, Lease},
    support::{fence::Fence, heap},
};

pub fn work(
    runner: &JobRunner,
    node: &Node,
    task: &Task,
    number: u32,
    leases: Vec<Lease>,
    cancel: CancellationToken,
) -> impl Future<Output = TaskId> + use<> {
    let (runner, node, id) = (runner.fenced_by(&leases[0]), node.name.clone(), task.id);
    let span = tracing::info_span!("job", task = %id, repo = task.issue.repo, number);
    let job_run = async move {
        let lost = leases.iter().map(|lease| Box::pin(lease.lost().cancelled()));
        let stop_when_lost = async {
            futures::future::select_all(lost).await;
            tracing::warn!("the job's lease is lost");
            cancel.cancel();
            std::future::pending().await
        };
        let ended = tokio::select! {
            ended = AssertUnwindSafe(run_and_report(&runner, node, id, number, leases[0].fence(), cancel.clone())).catch_unwind() => ended,
            never = stop_when_lost => never,
        };
        if let Err(why) =
            ended.map_or(Err("a panic".into()), |it| it.map_err(|error| error.to_string()))
        {
            tracing::warn!("the job has ended unrecorded: {why}");
            tokio::time::sleep(STORE_RETRY).await;
        }
        for lease in &leases {
            lease.release().await;
        }
        heap::trim();
        id
    };
    job_run.instrument(span)
}

async fn run_and_report(
    runner: &JobRunner,
    node: String,
    id: TaskId,
    number: u32,
    fence: Fence,
    cancel: CancellationToken,
) -> store::Result<()> {
    let claimed = Event::Job { job: number, news: JobUpdate::Claimed };
    let begun = Event::Begun { job: number, node, at: jiff::Timestamp::now() };
    let task = runner.store.apply(id, vec![claimed, begun]).await?;
    let Some(job) = task.job().filter(|job| job.number == number).cloned() else { return Ok(()) };
    if task.works_by_night() {
        runner.budgets.night.enter(id).await?;
    }
    let outcome = contained(runner.clone().run(task, job, fence, cancel)).await;
    // A panic would have left the workspace behind.
    runner.workspaces.clear(id).await;
    // Without its outcome on record the job would run, and cost, again.
    let ended = Event::Job { job: number, news: JobUpdate::Ended(outcome) };
    store::retry_until_stored(|| runner.store.apply(id, vec![ended.clone()])).await.map(drop)
}

/// Runs the job so that a panic fails it alone.
async fn contained(job: impl Future<Output = Outcome> + Send + 'static) -> Outcome {
    let stop = Stop::Internal { detail: "the job panicked".into() };
    tokio::spawn(job.in_current_span()).await.unwrap_or(Outcome::Stopped { stop, patch: None })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_is_a_failure_of_that_job_alone() {
        let (broken, sound) = tokio::join!(
            contained(async { panic!("on purpose") }),
            contained(async { Outcome::Interrupted })
        );
        assert!(matches!(broken, Outcome::Stopped { stop: Stop::Internal { .. }, .. }));
        assert!(matches!(sound, Outcome::Interrupted));
    }
}
