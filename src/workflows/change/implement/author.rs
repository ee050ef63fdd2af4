//! The agent's side of the job: its set-up, its runs, and what it is told before each.

use serde_json::json;

use super::{
    Assignment, Candidate,
    by_products::MadeBy,
    check_runner::{CheckRunner, Subject, wait_out_outage},
    feedback::Feedback,
    progress::unless_damaged,
};
use crate::{
    adapters::{
        agent::{Access, Conversation},
        git::{self, Ignored},
    },
    engine::{AgentAnswer, Halt, Phase},
    model::{
        GaveUp, JobUpdate, Stop,
        report::{CheckFailure, CheckName},
    },
    services::context::prompt::Prompt,
    support::{money::Usd, templates},
    workflows::change::briefing::as_json,
};

const IMPLEMENT: Phase =
    Phase { name: "implement", access: Access::Writable, most_turns: u32::MAX, schema: None };
const ACCOUNT_BYTES: usize = 20_000;

#[derive(Default)]
pub struct Author {
    conversation: Option<Conversation>,
}

impl Author {
    /// Runs the agent, unless the work is finished. Returns feedback if there is nothing to judge.
    pub async fn work_on(
        &mut self,
        candidate: &mut Candidate<'_>,
    ) -> Result<Option<Feedback>, Halt> {
        if candidate.progress().finished {
            return Ok(None);
        }
        let Assignment { job, workspace, .. } = candidate.assignment;
        let prompt = prompt(candidate).await?;
        job.disk.require_room()?;
        candidate.begin_run();
        let answer = job.ask(workspace, &IMPLEMENT, &prompt, &mut self.conversation).await;

        // The work is taken even after a stop, so that it is kept.
        let full_since = job.disk.full_since();
        let goes_on = matches!(answer, Ok(AgentAnswer::Given(_) | AgentAnswer::OutOfTurns));
        let uncommittable = match candidate.take_from_folder(full_since).await {
            Ok(left_out) => left_out,
            Err(git::Error::Uncommittable(detail)) if goes_on => Some(detail),
            Err(error) => {
                job.report_unsaved(&error.to_string()).await;
                return Err(match answer {
                    Err(halt @ (Halt::Stop(..) | Halt::Interrupted)) => halt,
                    // A postponement could pay for lost work again and again.
                    _ => error.into(),
                });
            }
        };
        if full_since.is_some() {
            job.disk.require_room()?;
        }
        let account = match answer? {
            AgentAnswer::Given(account) => job.quotable_within(&account, ACCOUNT_BYTES),
            AgentAnswer::OutOfTurns => return Ok(Some(Feedback::OutOfTurns)),
            AgentAnswer::Malformed(detail) => return Err(Stop::AgentCrashed { detail }.into()),
        };
        if let Some(detail) = uncommittable {
            return Ok(Some(Feedback::Uncommittable { detail }));
        }
        candidate.finish_run(account);
        candidate.save().await?;
        Ok(None)
    }
}

/// Runs the set-up before the agent's first run, so that it can build and test.
pub async fn set_up(candidate: &mut Candidate<'_>) -> Result<(), Halt> {
    let Assignment { workspace, starting_point, old_tree, .. } = candidate.assignment;
    if candidate.progress().finished {
        return Ok(());
    }
    if candidate.has_edits() {
        workspace.checkout.restore(candidate.tree(), Ignored::Keep).await?;
    }
    // A set-up that fails on unfinished work is the agent's to repair.
    let failure = run_setup(candidate).await?.filter(|_| candidate.tree() == old_tree);
    let Some(failure) = failure else { return Ok(()) };
    wait_out_outage(&failure)?;
    if candidate.assignment.is_to_fix(&failure) {
        candidate.reopen(Feedback::CheckFailed { failure, base_fails: true });
        Ok(())
    } else if failure.hard {
        Err(Stop::ChecksFailed { failure, why: GaveUp::Hard, attempts: 0, base_fails: true }.into())
    } else {
        Err(Stop::BaseFails { failure, branch: starting_point.base.clone() }.into())
    }
}

/// Gives the folder back to the agent, with its own work and none of the checks' by-products. Fails
/// with a stop if another attempt is not allowed, or would be of no use.
pub async fn hand_back(candidate: &mut Candidate<'_>, feedback: Feedback) -> Result<(), Halt> {
    let Assignment { job, workspace, .. } = candidate.assignment;
    if feedback.uses_an_attempt() {
        candidate.count_failure();
        let (failed, allowed) =
            (candidate.failed_attempts(), job.meter.record(Usd::ZERO).await?.limits.attempts);
        if let Some(why) =
            feedback.reason_to_give_up(candidate.progress().feedback.as_ref(), failed, allowed)
        {
            // After a `/retry` the agent goes on from this. A failed check is simply run again.
            if !matches!(feedback, Feedback::CheckFailed { .. }) {
                candidate.reopen(feedback.clone());
            }
            return Err(feedback.into_stop(why, failed, job.turns(&IMPLEMENT)).into());
        }
    }
    let gates_ran = candidate.progress().finished;
    candidate.reopen(feedback);
    candidate.save().await?;
    job.report(JobUpdate::Running).await?;
    if gates_ran {
        // What the checks installed points into their own cache, which the agent cannot read.
        workspace.checkout.unstage(candidate.tree()).await?;
        run_setup(candidate).await?;
    }
    Ok(())
}

/// Runs the set-up in the agent's own space. Returns its failure, if any.
async fn run_setup(candidate: &mut Candidate<'_>) -> Result<Option<CheckFailure>, Halt> {
    let runner = CheckRunner::new(candidate);
    let setup = runner.up_to(CheckName::Setup);
    if setup.is_empty() {
        return Ok(None);
    }
    let folders = candidate.assignment.workspace.for_agent(true)?;
    let results = runner.run(&setup, &folders, Subject::Work).await?;
    candidate.note_by_products(MadeBy::Setup).await?;
    Ok(results.err().map(|failure| *failure))
}

async fn prompt(candidate: &Candidate<'_>) -> Result<Prompt, Halt> {
    let Assignment { document, starting_point, prompt_context, .. } = candidate.assignment;
    let asked = starting_point.pull.as_ref().map(|pull| &pull.asked);
    let more = json!({
        "plan": as_json(&document.plan), "evidence": document.evidence, "asked": asked,
        "resumed": candidate.has_edits(), "feedback": candidate.progress().feedback,
    });
    let template = asked.map_or("prompts/implement.md", |_| "prompts/follow-up.md");
    let mut prompt = prompt_context.render(template, more);
    let explanation = explain_earlier_work(candidate).await?;
    if !explanation.is_empty() {
        for text in prompt.follow_up.iter_mut().chain([&mut prompt.whole]) {
            text.extend(["\n\n", &explanation]);
        }
    }
    Ok(prompt)
}

/// Tells the agent what became of the work so far, where the folder does not show that.
async fn explain_earlier_work(candidate: &Candidate<'_>) -> Result<String, Halt> {
    let (Assignment { job, workspace, starting_point, .. }, progress) =
        (candidate.assignment, candidate.progress());
    let mut patch = None;
    if let Some(blob) = &progress.unapplied
        && let Some(difference) = unless_damaged(job.store.blobs.get(job.id, blob).await)?
    {
        let file = patch.insert(workspace.issue_files().join("earlier-work.patch"));
        tokio::fs::write(file, difference).await?;
    }
    let closed = starting_point.closed.as_ref();
    let conflicts = closed.iter().flat_map(|it| &it.conflicts).chain(&progress.conflicts);
    let context = json!({
        "closed_pull": closed.map(|it| it.number),
        "conflicts": Vec::from_iter(conflicts),
        "patch": patch,
        "refused": progress.refused,
    });
    Ok(templates::render("prompts/earlier-work.md", &context))
}
