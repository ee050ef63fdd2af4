//! Turns `/fix` on somebody's pull request into a plan, with no agent. An implement job follows.

use super::plan;
use crate::{
    engine::{Halt, Job},
    model::{
        Outcome, SideJob, Stop,
        options::Flow,
        plan::{Plan, PlanDocument},
    },
    services::{checks::preflight, forge},
    workflows::study::{Code, Thread, evidence},
};

pub async fn plan(job: &Job, asked: &SideJob) -> Result<Outcome, Halt> {
    let detail = "a fix was asked for on an issue".into();
    let Code { mirror, base, head, old, .. } =
        Code::of_pull(job).await?.ok_or(Stop::Internal { detail })?;
    let Thread { issue, brief, on_line } = Thread::read(job, asked).await?;
    let changes = mirror.repository().changes(&old, &head).await?;
    let mut files_to_touch = Vec::from_iter(changes.into_iter().map(|change| change.path));
    files_to_touch.retain(|path| !preflight::is_protected(path));
    let summary = match on_line {
        Some(comment) => {
            let what = if asked.words.is_empty() { "Address the comment" } else { &asked.words };
            format!("{what} ({}, line {})", comment.path, comment.line())
        }
        None if asked.words.is_empty() => "Address the review".into(),
        None => asked.words.clone(),
    };
    let document = PlanDocument {
        plan: Plan { summary: job.secrets.redact(&summary), files_to_touch, ..Plan::default() },
        brief: job.store.blobs.save(job.id, &brief).await?,
        text: forge::text_digest(&issue),
        base,
        checks: Vec::new(),
        checks_detected: false,
        checks_off: job.task.options.skips_checks(),
        tools: Vec::new(),
        outside_parts: Vec::new(),
        partly_verified: false,
        flow: Flow::Pr,
        left_out: Vec::new(),
        revision: None,
        evidence: evidence::recall(job, &brief).await,
        handovers: job.handovers(),
    };
    Ok(Outcome::Planned(plan::store(job, &document, &brief).await?))
}
