//! The spec job: the agent studies a read-only checkout and turns an idea into a description.

use super::{evidence, plan::Study};
use crate::{
    adapters::agent::Phase,
    engine::{Halt, Job, job::Answer},
    model::{Guidance, Outcome, Stop},
    services::checks::preflight,
    support::text::{self, visible},
};

const LONGEST: usize = 30_000;

pub async fn run(job: &Job<'_>, guidance: &[Guidance]) -> Result<Outcome, Halt> {
    let Study { workspace, brief, surroundings, .. } = Study::begin(job, guidance).await?;
    let (_, outline) = evidence::gather(job, &workspace, &brief).await;
    let turns = job.turns(Phase::Spec);
    let answer = match job
        .ask(&workspace, Phase::Spec, &surroundings.spec(&outline, turns), &mut None)
        .await?
    {
        // Later plans get only what people can see of it.
        Answer::Given(answer) => visible::markdown(&preflight::mask(&answer)),
        Answer::OutOfTurns => return Err(Stop::OutOfTurns { turns }.into()),
        Answer::Malformed(detail) => return Err(Stop::AgentCrashed { detail }.into()),
    };
    if answer.is_empty() {
        return Err(Stop::AgentCrashed { detail: "It wrote no description.".into() }.into());
    }
    let text = text::clip_middle(&answer, LONGEST);
    Ok(Outcome::Specified(job.bot.store.blobs.save(job.id, &text).await?))
}
