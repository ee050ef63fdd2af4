//! Carries news from one record to another: between a side job and its holder, and from a part to
//! the issue that was split. Each does no harm twice.

use crate::{
    model::{Cancellation, Effect, Event, Task, TaskId},
    services::store::{self, Notice, Store},
};

/// Returns false if the effect is not of this kind.
pub async fn deliver(store: &Store, task: &Task, effect: &Effect) -> store::Result<bool> {
    let (to, event) = match (effect, &task.side_job) {
        (Effect::StartSideJob { job }, _) => {
            (job.id(), Event::SideJobStarted { job: job.clone(), holder: task.clone().into() })
        }
        (Effect::CancelSideJob { job, by }, _) => {
            (*job, Event::Cancelled(Cancellation::Cancelled { by: by.clone() }))
        }
        (Effect::ReportSideJobEnd, Some(job)) => (job.holder, Event::SideJobOver(task.id)),
        (&Effect::ReportPart { parent, state }, _) => {
            (TaskId::new(task.id.repo, parent), Event::PartMoved { issue: task.id.issue, state })
        }
        _ => return Ok(false),
    };
    store.apply(to, vec![event]).await?;
    // No sweep finds a suspended issue without a label, and only a reading brings it back.
    if store.task(to).await?.is_some_and(|it| it.suspended.is_some() && it.split.is_some()) {
        store.announce(Notice::Hint { repo: to.repo, number: to.issue });
    }
    Ok(true)
}
