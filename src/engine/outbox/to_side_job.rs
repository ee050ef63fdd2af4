//! Carries news between a side job's record and its holder's. Each does no harm twice.

use crate::{
    model::{Cancellation, Effect, Event, Task},
    services::store::{self, Store},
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
        _ => return Ok(false),
    };
    store.apply(to, vec![event]).await.map(|_| true)
}
