//! The spec job: the agent studies a read-only checkout and turns an idea into a description.

use serde_json::json;

use crate::{
    adapters::{agent::Access, embeddings::Embeddings},
    engine::{AgentAnswer, Halt, Job, Phase},
    model::{Guidance, Outcome, Stop},
    services::checks::preflight,
    support::text::{self, visible},
    workflows::study::{
        briefing::{self, Briefing},
        evidence,
    },
};

const SPEC: Phase = Phase { name: "spec", access: Access::ReadOnly, most_turns: 30, schema: None };
const LONGEST: usize = 30_000;

pub async fn run(
    job: &Job,
    guidance: &[Guidance],
    embeddings: Option<&Embeddings>,
) -> Result<Outcome, Halt> {
    let briefing = Briefing::begin(job, guidance).await?;
    let Briefing { workspace, brief, prompt_context, .. } = &briefing;
    let (_, outline) = evidence::gather(job, workspace, brief, embeddings).await;
    let turns = job.turns(&SPEC);
    let prompt =
        prompt_context.render("prompts/spec.md", json!({"outline": outline, "turns": turns}));
    let mut session = briefing::reader(job, workspace).await?;
    let answer = match job.ask((workspace, &mut session), &SPEC, &prompt, &mut None).await? {
        // Hidden text is removed, so that later plans get only what people can see.
        AgentAnswer::Given(answer) => visible::markdown(&preflight::mask(&answer)),
        AgentAnswer::OutOfTurns => return Err(Stop::OutOfTurns { turns }.into()),
        AgentAnswer::Malformed(detail) => return Err(Stop::AgentCrashed { detail }.into()),
    };
    if answer.is_empty() {
        return Err(Stop::AgentCrashed { detail: "It wrote no description.".into() }.into());
    }
    let text = text::clip_middle(&answer, LONGEST);
    Ok(Outcome::Specified(job.store.blobs.save(job.id, &text).await?))
}
