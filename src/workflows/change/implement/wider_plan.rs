//! Asks people to approve the files that the work turned out to need.

use super::{Assignment, Candidate};
use crate::{
    engine::Halt,
    model::{Draft, Outcome},
    workflows::change::{flow, plan},
};

/// Proposes the same plan with `paths` added, and keeps the work until it is approved.
pub async fn propose(candidate: &mut Candidate<'_>, paths: Vec<String>) -> Result<Outcome, Halt> {
    let Assignment { job, document, brief, starting_point, .. } = candidate.assignment;
    let mut wider = document.clone();
    wider.plan.files_to_touch.extend(paths);
    wider.plan.questions.clear();
    wider.plan.what_changed = candidate.last_account();
    (wider.flow, wider.base) = (flow(job), starting_point.base.clone());
    wider.revision = Some(wider.plan.revision_of(&document.plan, true));
    let checkpoint = Some(candidate.save().await?);
    Ok(Outcome::Planned(Draft { checkpoint, ..plan::draft(job, wider, brief).await? }))
}
