//! The jobs (plan, implement and spec), and what they all need.

mod disk;
mod halt;
pub mod housekeeping;
pub mod job;
pub mod log;
mod meter;
pub mod outbox;
pub mod worker;
pub mod workspace;

use std::{sync::Arc, time::Duration};

use tokio_util::sync::CancellationToken;

pub use self::workspace::{clear as clear_workspace, clear_all as clear_workspaces};
pub use self::{disk::Disk, halt::Halt, job::Job, meter::Meter};
use crate::{
    app::bot::Bot,
    model::{self, Outcome, Task, Work},
    workflows::change::{implement, plan, spec},
};

/// How long a job that was called off gets to end its processes and take its work from the checkout.
const GRACE: Duration = Duration::from_secs(10);

/// Does the task's job. Whatever goes wrong, the outcome says what people should be told.
pub async fn run(bot: Arc<Bot>, task: Task, job: model::Job, cancel: CancellationToken) -> Outcome {
    let (meter, disk) = (Meter::new(&bot, task.id, cancel.clone()), Disk::of(&bot));
    let mut last_work = None;
    let work = async {
        disk.require_room()?;
        let started = Job::start(&bot, &task, &job, &meter).await?;
        match &job.work {
            Work::Plan(request) => plan::run(&started, request).await,
            Work::Spec { guidance, .. } => spec::run(&started, guidance).await,
            Work::Implement(contract) => {
                implement::run(&started, contract, &disk, &mut last_work).await
            }
        }
    };
    let overdue = async {
        cancel.cancelled().await;
        tokio::time::sleep(GRACE).await;
    };
    let result = tokio::select! {
        result = Box::pin(work) => result,
        never = meter.keep_time() => match never {},
        never = disk.watch(&meter.stop) => match never {},
        () = overdue => Err(Halt::Interrupted),
    };
    // A full disk may be behind any failure, whatever that says of itself.
    let result = result.map_err(|halt| disk.require_room().err().unwrap_or(halt));
    // First, since it may be this checkout that leaves the store no room.
    workspace::clear(&bot, task.id).await;
    if let Err(error) = meter.settle().await {
        tracing::error!("cannot record what the job has spent: {error}");
    }
    if let Some(checkpoint) = last_work
        && let Err(error) = checkpoint.store_last(&bot.store, task.id, job.number).await
    {
        tracing::error!("cannot save the agent's work: {error}");
    }
    result.unwrap_or_else(|halt| halt.outcome(&bot.secrets, job.postponements))
}
