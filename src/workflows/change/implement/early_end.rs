//! What becomes of the work when its job ends early.

use futures::FutureExt;

use super::{Candidate, commits, feedback::Feedback, gates::is_fit_to_show};
use crate::{
    engine::Halt,
    model::{File, Stop},
};

/// Schedules a last checkpoint of the work, and adds a patch to the stop where that may be of use.
pub async fn keep_work(candidate: &mut Candidate<'_>, mut halt: Halt) -> Halt {
    if let Halt::Stop(stop, patch) = &mut halt {
        let failed_check = match &**stop {
            Stop::ChecksFailed { failure, base_fails, .. } => Some((failure.clone(), *base_fails)),
            Stop::BaseFails { failure, .. } => Some((failure.clone(), true)),
            _ => None,
        };
        if stop.is_budget() || failed_check.is_some() {
            *patch = (partial_patch(candidate).await)
                .inspect_err(|fault| tracing::warn!("cannot make a patch: {fault:?}"))
                .unwrap_or_default();
        }
        if !stop.keeps_work() {
            return halt;
        }
        if let Some((failure, base_fails)) = failed_check.filter(|_| candidate.progress().finished)
        {
            candidate.excuse(Feedback::CheckFailed { failure, base_fails });
        }
    }
    let job = candidate.assignment.job;
    match candidate.checkpoint().await {
        Ok(checkpoint) => job.write_after_cleanup(|number| {
            checkpoint.store_last(job.store.clone(), job.id, number).boxed()
        }),
        Err(fault) if !candidate.is_saved() => {
            job.report_unsaved(fault.cause().unwrap_or_default()).await
        }
        Err(_) => {}
    }
    halt
}

async fn partial_patch(candidate: &Candidate<'_>) -> Result<Option<File>, Halt> {
    let assignment = candidate.assignment;
    // What a merge starts from is on no branch, so a patch would apply nowhere.
    if !candidate.has_edits() || assignment.starting_point.is_merge() {
        return Ok(None);
    }
    let commit = commits::for_scanning(candidate).await?;
    if !is_fit_to_show(assignment, &commit).await? {
        return Ok(None);
    }
    let mut patches =
        commits::patches(candidate, assignment.starting_point.guarded_from(), &commit).await?;
    Ok(patches.pop().map(|combined| File { name: "partial.patch".into(), ..combined }))
}
