//! Takes an issue to a pull request: describes it, plans it, implements it and follows it up.

pub mod fix;
pub mod implement;
pub mod plan;
pub mod spec;

use crate::{engine::Job, model::options::Flow};

/// How the change is to reach people. `direct` is checked again, since the repository's settings
/// may have changed after `/set`.
fn flow(job: &Job) -> Flow {
    match job.task.options.flow {
        Some(Flow::Direct) if job.settings.flow != Flow::Direct => Flow::Pr,
        asked => asked.unwrap_or(job.settings.flow),
    }
}
