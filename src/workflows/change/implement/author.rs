//! The agent's side of the job: its runs, and what it is told before each.

use serde_json::json;

use super::{Assignment, Candidate, feedback::Feedback, set_up};
use crate::{
    adapters::{
        agent::{Access, Conversation},
        git,
    },
    engine::{AgentAnswer, Halt, Phase},
    model::{GaveUp, JobUpdate, Stop, baseline::Baseline, write_up::WriteUp},
    services::{context::prompt::Prompt, store::unless_damaged},
    support::{money::Usd, templates},
    workflows::study::briefing::as_json,
};

const IMPLEMENT: Phase =
    Phase { name: "implement", access: Access::Writable, most_turns: u32::MAX, schema: None };
const ACCOUNT_BYTES: usize = 20_000;

#[derive(Default)]
pub struct Author {
    conversation: Option<Conversation>,
    /// What is known of the base's checks. `None` before the first run.
    baseline: Option<Option<Baseline>>,
    /// Whether the folder is as the agent left it, so that it can go on there.
    has_folder: bool,
    /// Whether the set-up failed in that folder.
    set_up_failed: bool,
}

impl Author {
    pub async fn keep_conversation(&self, Assignment { job, workspace, .. }: &Assignment<'_>) {
        if let Some(conversation) = &self.conversation {
            job.keep_conversation(workspace, &IMPLEMENT, conversation).await;
        }
    }

    /// Has the agent's next run go on in the folder, which no gate has touched.
    pub fn keep_folder(&mut self) {
        self.has_folder = self.baseline.is_some();
    }

    /// Runs the agent, unless the work is finished. Returns feedback if there is nothing to judge.
    pub async fn work_on(
        &mut self,
        candidate: &mut Candidate<'_>,
    ) -> Result<Option<Feedback>, Halt> {
        if candidate.progress().finished {
            return Ok(None);
        }
        let Assignment { job, workspace, environment, .. } = candidate.assignment;
        if self.baseline.is_none() {
            self.baseline = Some(set_up::consult_base(candidate).await?);
        }
        let mut session = match self.has_folder && !environment.requirements.has_servers() {
            true => set_up::as_left(candidate).await?,
            false => {
                let (session, has_failed) = set_up::afresh(candidate).await?;
                self.set_up_failed = has_failed;
                session
            }
        };
        let prompt = self.prompt(candidate).await?;
        job.disk.require_room()?;
        candidate.begin_run();
        let answer =
            job.ask((workspace, &mut session), &IMPLEMENT, &prompt, &mut self.conversation).await;
        // The work is taken even if a service cannot be ended in good order.
        let answer = match session.close().await {
            Err(error) => answer.and(Err(error.into())),
            Ok(()) => answer,
        };
        self.has_folder = true;

        // The work is taken even after a stop, so that it is kept.
        let full_since = job.disk.full_since();
        if answer.as_ref().is_err_and(Halt::is_over_limit) {
            candidate.drop_large_files().await;
        }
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
        if full_since.is_some() && !answer.as_ref().is_err_and(Halt::is_over_limit) {
            job.disk.require_room()?;
        }
        let (write_up, account) = match answer? {
            AgentAnswer::Given(answer) => WriteUp::split(&answer),
            AgentAnswer::OutOfTurns => return Ok(Some(Feedback::OutOfTurns)),
            AgentAnswer::Malformed(detail) => return Err(Stop::AgentCrashed { detail }.into()),
        };
        if let Some(detail) = uncommittable {
            return Ok(Some(Feedback::Uncommittable { detail }));
        }
        let quotable = |words: &str| job.quotable_within(words, ACCOUNT_BYTES);
        candidate.finish_run(quotable(&account), write_up.map(quotable));
        self.has_folder = false;
        candidate.save().await?;
        Ok(None)
    }

    async fn prompt(&self, candidate: &Candidate<'_>) -> Result<Prompt, Halt> {
        let Assignment {
            job,
            document,
            starting_point,
            prompt_context,
            environment,
            conventions,
            ..
        } = candidate.assignment;
        let baseline = self.baseline.iter().flatten().next();
        let (services, variables) = environment.requirements.names_for_agent();
        let tools = baseline.map_or(&environment.toolset.uses, |it| &it.tools);
        let asked = starting_point.pull.as_ref().map(|pull| &pull.asked);
        let earlier = starting_point.earlier_report().map(|it| {
            let description = if it.description.is_empty() { &it.account } else { &it.description };
            let findings = starting_point.earlier_review().map(|review| &review.findings);
            json!({
                "title": it.title, "description": description, "revisions": it.revisions,
                "findings": findings,
            })
        });
        let more = json!({
            "plan": as_json(&document.plan), "evidence": document.evidence, "asked": asked,
            "resumed": candidate.has_edits(), "feedback": candidate.progress().feedback,
            "baseline": baseline, "tools": tools, "services": services, "variables": variables,
            "set_up_failed": self.set_up_failed, "conventions": conventions, "written": earlier,
            "subject_rule": job.settings.commits.subject.as_ref().map(regex::Regex::as_str),
            "is_fix": job.task.side_job.is_some(), "number": job.id.issue,
            "signs_off": job.settings.commits.sign_off.or(conventions.signs_off.then_some(true)),
            "confined": environment.requirements.confines_network(),
        });
        let template = match (asked, &job.task.side_job) {
            (_, Some(_)) => "prompts/fix.md",
            (Some(_), None) => "prompts/follow-up.md",
            (None, None) => "prompts/implement.md",
        };
        let mut prompt = prompt_context.render(template, more);
        let explanation = explain_earlier_work(candidate).await?;
        if !explanation.is_empty() {
            for text in prompt.follow_up.iter_mut().chain([&mut prompt.whole]) {
                text.extend(["\n\n", &explanation]);
            }
        }
        Ok(prompt)
    }
}

/// Sends the work back to the agent. Fails with a stop if another attempt is not allowed, or would
/// be of no use.
pub async fn hand_back(candidate: &mut Candidate<'_>, feedback: Feedback) -> Result<(), Halt> {
    let Assignment { job, contract, .. } = candidate.assignment;
    if contract.verify_only {
        let why = match &feedback {
            Feedback::CheckFailed { failure, .. } if failure.hard => GaveUp::Hard,
            _ => GaveUp::VerifyOnly,
        };
        // After a `/retry` the agent goes on from this.
        if why == GaveUp::VerifyOnly {
            candidate.reopen(feedback.clone());
        }
        return Err(feedback.into_stop(why, 0, job.turns(&IMPLEMENT)).into());
    }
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
    candidate.reopen(feedback);
    candidate.save().await?;
    job.report(JobUpdate::Running).await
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
