//! Brings what people have said since the plan to the agent, also while it works.

use super::{Candidate, Progress, starting_point::StartingPoint};
use crate::{
    engine::{Halt, Job},
    model::Contract,
    services::context::{brief::Brief, remarks::Remarks},
};

/// How many of a review's points are asked for their attachments, which costs a call each.
const MOST_POINTS: usize = 20;

/// Adds the remarks and the notes to `progress`, and their attachments and those of the reviewers to `brief`.
pub async fn catch_up(
    job: &Job,
    contract: &Contract,
    starting_point: &StartingPoint,
    brief: &mut Brief,
    progress: &mut Progress,
) -> Result<(), Halt> {
    let Remarks { notes, mut assets } = read(job, contract, starting_point, brief).await?;
    // A command's words tend to come after the remarks, and the agent lets the later ones win.
    progress.add_guidance(&[&notes[..], &contract.guidance].concat());
    let repo = job.forge.gitea.repo(&job.repository);
    let points = starting_point.pull.iter().flat_map(|pull| &pull.asked.points);
    for comment in points.filter_map(|point| point.comment.or(point.entry)).take(MOST_POINTS) {
        assets.extend(repo.assets_of(comment).await?);
    }
    Ok(brief.attach(job.sources(), &assets, true).await?)
}

/// Has the job start again if somebody has said more. It then goes on with its work and its
/// conversation.
pub async fn require_nothing_new(candidate: &Candidate<'_>) -> Result<(), Halt> {
    let it = candidate.assignment;
    // On a pull request people talk among themselves, and so do other bots.
    if it.starting_point.pull.is_some() {
        return Ok(());
    }
    let Remarks { notes, .. } = read(it.job, it.contract, &it.starting_point, &it.brief).await?;
    if notes.iter().all(|note| candidate.progress().guidance.contains(note)) {
        return Ok(());
    }
    it.job.log.line("Somebody has commented meanwhile, so the agent goes on.");
    Err(Halt::Interrupted)
}

async fn read(
    job: &Job,
    contract: &Contract,
    starting_point: &StartingPoint,
    brief: &Brief,
) -> Result<Remarks, Halt> {
    let is_rebase = starting_point.pull.is_some() && starting_point.is_merge();
    // `/verify` and a merge may need no agent, and `/fix` has just read its thread.
    if contract.verify_only || is_rebase || job.task.side_job.is_some() {
        return Ok(Remarks::default());
    }
    let mut threads = vec![job.id.issue, job.task.thread()];
    threads.dedup();
    Ok(Remarks::since(brief, job.sources(), &threads).await?)
}
