//! Runs the agent once, counts the cost, and decides what its result means for the job.

use std::time::Instant;

use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

use super::{
    Job,
    conversation::{Prompted, SavedConversation},
};
use crate::{
    adapters::{
        agent::{self, Access, Conversation, Failure, Wait},
        sandbox::RunFolders,
    },
    engine::{Halt, Workspace, log},
    model::{Attempt, JobUpdate, Stop, TimelineEvent, report::Handover},
    services::{
        context::prompt::Prompt,
        environment::{Session, secrets::Scope},
    },
    support::{
        money::{GuessedPrice, Usd},
        templates, text,
    },
};

/// The most steps of one agent run that go on the timeline. The log has them all.
const MOST_STEPS: usize = 100;

/// One kind of run of the agent. Each workflow defines its own.
pub struct Phase {
    /// What the agent finds in `SAMOVAR_PHASE`.
    pub name: &'static str,
    pub access: Access,
    /// A cap on the turns that the task allows.
    pub most_turns: u32,
    /// The JSON Schema of the answer, where that is not prose.
    pub schema: Option<fn() -> serde_json::Value>,
}

/// The results of an agent run that do not end the job.
pub enum AgentAnswer {
    Given(String),
    OutOfTurns,
    Malformed(String),
}

impl Job {
    /// Runs the agent once. It continues `conversation`, or one saved when this job was
    /// interrupted.
    pub async fn ask(
        &self,
        (workspace, session): (&Workspace, &mut Session),
        phase: &Phase,
        prompt: &Prompt,
        conversation: &mut Option<Conversation>,
    ) -> Result<AgentAnswer, Halt> {
        let entered = session.enter(Scope::All, &mut |line| self.log.line(line)).await;
        let folders = self.checker().believe(session, entered).await?;
        let before = self.meter.record(Usd::ZERO).await?;
        let redact = |text: &String| self.secrets.redact(text);
        let whole = redact(&prompt.whole);
        let saved = SavedConversation::of(self, workspace, phase, &whole);
        let resume = match conversation {
            Some(earlier) => prompt.follow_up.as_ref().map(|it| (earlier.clone(), redact(it))),
            None => saved.restore().await,
        };
        let is_restored = conversation.is_none() && resume.is_some();
        let (pauses, waits) = mpsc::unbounded_channel();
        let request = agent::Request {
            access: phase.access,
            prompt: whole.clone(),
            resume,
            schema: phase.schema.map(|schema| schema()),
            max_turns: self.turns(phase),
            allowance: self.meter.allowance(&before)?,
            // The meter ends it sooner, at a limit that `/set` can still move.
            timeout: self.meter.budgets.ceilings.time,
            env: vec![
                ("SAMOVAR_PHASE".into(), phase.name.into()),
                ("SAMOVAR_REPO".into(), self.repository.full_name.clone()),
                ("SAMOVAR_ISSUE".into(), self.id.issue.to_string()),
                ("SAMOVAR_MAX_TURNS".into(), self.turns(phase).to_string()),
            ],
            waits: pauses,
        };
        let outcome = self
            .run_metered(
                (&folders, &session.stop),
                phase,
                request,
                waits,
                before.limits.cost.is_some(),
            )
            .await?;
        tracing::info!(phase = phase.name, outcome.agent, outcome.turns, cost = %outcome.cost, "the agent has ended");
        let interrupted = outcome.result.as_ref().is_err_and(Failure::is_interruption);
        match (interrupted, &outcome.conversation, &*conversation) {
            (false, ..) => saved.remove().await,
            (true, Some(advanced), _) => saved.save(advanced, Prompted::Yes).await,
            (true, None, Some(earlier)) => saved.save(earlier, Prompted::No).await,
            // The model never answered, so what was saved before still holds.
            (true, None, None) => {}
        }
        *conversation = outcome.conversation;
        self.report_guesses(outcome.guessed_prices).await;
        for agent::PassedOver { agent: from, fallback: to, reason, .. } in outcome.passed_over {
            self.agent.handovers.lock().unwrap().add(Handover {
                from,
                to,
                why: self.safe_to_post(&reason),
            });
        }
        let (breakers, name) = (&self.agent.runner.breakers, &self.agent.name);
        match &outcome.result {
            // One model's `Retry-After` need not hold for another, so only this job obeys it.
            Err(Failure::Busy { detail, .. }) => {
                breakers.failed(name.clone(), self.safe_to_post(detail), None)
            }
            _ => breakers.succeeded(name),
        }

        if let Some(overuse) = session.overuse().await {
            return Err(Stop::from(overuse).into());
        }
        match outcome.result {
            Ok(answer) => Ok(AgentAnswer::Given(redact(&answer))),
            Err(Failure::OutOfTurns) => Ok(AgentAnswer::OutOfTurns),
            Err(Failure::BadAnswer { detail }) => {
                Ok(AgentAnswer::Malformed(self.safe_to_post(&detail)))
            }
            Err(Failure::Stopped | Failure::OutOfTime) => Err(self.meter.why_stopped().await),
            Err(Failure::OutOfBudget) => Err(self.meter.out_of_money(&before).await),
            Err(Failure::Busy { retry_after, detail }) => {
                Err(Halt::Postpone { after: retry_after, reason: self.safe_to_post(&detail) })
            }
            Err(Failure::Refused { detail }) => {
                Err(Stop::AgentRefused { detail: self.safe_to_post(&detail) }.into())
            }
            // The saved conversation is removed by now, so the next run starts afresh.
            Err(Failure::Crashed { .. }) if is_restored && outcome.turns == 0 => {
                let reason = "the agent could not take up its conversation again".into();
                Err(Halt::Postpone { after: None, reason })
            }
            Err(Failure::Crashed { detail }) => {
                Err(Stop::AgentCrashed { detail: self.safe_to_post(&detail) }.into())
            }
        }
    }

    /// Asks for an answer that `read` must accept, and has an unusable one mended once. `wanted`
    /// names the answer and its fields. The inner error says what is still wrong, fit to be posted.
    pub async fn ask_for<T>(
        &self,
        (workspace, session): (&Workspace, &mut Session),
        phase: &Phase,
        prompt: &Prompt,
        (wanted, fields): (&str, &str),
        read: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Result<T, String>, Halt> {
        let judge = |answer| match answer {
            AgentAnswer::Given(answer) => read(&answer).map_err(|problem| (answer, problem)),
            AgentAnswer::Malformed(problem) => Err((String::new(), problem)),
            AgentAnswer::OutOfTurns => Err((String::new(), "it ran out of turns".into())),
        };
        let mut conversation = None;
        let first = self.ask((workspace, session), phase, prompt, &mut conversation).await?;
        let (answer, problem) = match judge(first) {
            Ok(usable) => return Ok(Ok(usable)),
            Err(unusable) => unusable,
        };
        let render = |prompt: Option<&str>| {
            let answer = text::clip_middle(&answer, 20_000);
            let context = serde_json::json!({
                "prompt": prompt, "answer": answer, "problem": problem, "wanted": wanted, "fields": fields,
            });
            templates::render("prompts/repair.md", &context)
        };
        let repair = Prompt { whole: render(Some(&prompt.whole)), follow_up: Some(render(None)) };
        let second = self.ask((workspace, session), phase, &repair, &mut conversation).await?;
        Ok(judge(second).map_err(|(_, problem)| self.safe_to_post(&problem)))
    }

    async fn report_guesses(&self, guesses: Vec<GuessedPrice>) {
        let masked = |it: GuessedPrice| GuessedPrice { model: self.safe_to_post(&it.model), ..it };
        if !guesses.is_empty() {
            let news = JobUpdate::PricesGuessed(guesses.into_iter().map(masked).collect());
            // An error is ignored, since the run's own result must still be handled.
            self.report(news).await.ok();
        }
    }

    /// Runs the agent and records its cost as it accrues, since other tasks share the daily budget.
    async fn run_metered(
        &self,
        (folders, stop): (&RunFolders, &CancellationToken),
        phase: &Phase,
        request: agent::Request,
        mut waits: mpsc::UnboundedReceiver<Wait>,
        priced: bool,
    ) -> Result<agent::Outcome, Halt> {
        let stop = stop.child_token();
        let (spent, mut so_far) = watch::channel(Usd::ZERO);
        let began = Instant::now();
        let ((taken, mut steps), mut steps_left) = (mpsc::unbounded_channel(), MOST_STEPS);
        let run = self.agent.program.run(&self.sandbox, folders, request, &stop, &spent, |line| {
            self.log.line(line);
            if let Some((tool, subject)) = log::step(line).filter(|_| steps_left > 0) {
                steps_left -= 1;
                let subject = self.quotable_within(subject, 300);
                taken.send(TimelineEvent::AgentStep { tool: tool.into(), subject }).ok();
            }
        });
        let mut run = std::pin::pin!(run);
        let mut recorded = Usd::ZERO;
        loop {
            let mut news = Vec::new();
            let (cost, outcome) = tokio::select! {
                _ = steps.recv_many(&mut news, MOST_STEPS) => {
                    self.note(news).await;
                    continue;
                }
                Some(Wait { pause, reason }) = waits.recv() => {
                    self.meter.stopwatch.pause_for(pause);
                    let news = format!("{} Trying again in {pause:.0?}.", self.safe_to_post(&reason));
                    tracing::warn!("{news}");
                    self.log.line(&news);
                    continue;
                }
                outcome = &mut run => (outcome.cost, Some(outcome)),
                _ = so_far.changed() => (Usd::ZERO, None),
            };
            let cost =
                if priced { cost.max(*so_far.borrow_and_update()).max(recorded) } else { recorded };
            let reading = self.meter.record(cost.saturating_sub(recorded)).await;
            recorded = cost;
            match outcome {
                Some(outcome) => {
                    news.extend(std::iter::from_fn(|| steps.try_recv().ok()));
                    news.push(TimelineEvent::AgentRan(Attempt {
                        job: self.number,
                        phase: phase.name.into(),
                        agent: outcome.agent.clone(),
                        model: outcome.model.clone(),
                        seconds: log::seconds(began.elapsed()),
                        turns: outcome.turns,
                        cost_usd: cost.dollars(),
                        finished: outcome.result.is_ok(),
                    }));
                    self.note(news).await;
                    return Ok(outcome);
                }
                None if reading.and_then(|it| self.meter.allowance(&it)).is_err() => stop.cancel(),
                None => {}
            }
        }
    }
}
