//! Lets the agent work, and decides whether a failure is worth another attempt.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::{Change, verification::Results};
use crate::{
    adapters::{agent::Phase, git},
    engine::{Halt, job::Answer},
    model::{GaveUp, JobNews, Stop, episode::Setback},
    services::context::prompt::Feedback,
    support::{
        money::Usd,
        text::{self, inert},
    },
};

/// Room for an answer to each point of a long review.
const ACCOUNT_BYTES: usize = 20_000;

impl Change<'_> {
    /// Takes the agent's work into `tree`. Gives what to tell it if there is none to verify yet.
    pub(super) async fn let_agent_work(&mut self) -> Result<Option<Feedback>, Halt> {
        if !self.progress.finished
            && let Some(unfinished) = self.run_agent().await?
        {
            return Ok(Some(unfinished));
        }
        self.require_change()?;
        let paths = self.with_markers().await?;
        Ok((!paths.is_empty()).then_some(Feedback::Markers { paths }))
    }

    async fn run_agent(&mut self) -> Result<Option<Feedback>, Halt> {
        let mut prompt = self.surroundings.implement(
            &self.document,
            self.footing.pull.as_ref().map(|pull| &pull.asked),
            self.tree != self.start_tree,
            self.progress.feedback.as_ref(),
        );
        self.explain_work(&mut prompt).await?;
        self.disk.require_room()?;
        self.progress.excused = false;
        let answer =
            self.job.ask(&self.workspace, Phase::Implement, &prompt, &mut self.conversation).await;

        // Also after a stop, so that the work so far is kept.
        let full_since = self.disk.full_since();
        let taken = self.take_work(full_since).await;
        let goes_on = matches!(answer, Ok(Answer::Given(_) | Answer::OutOfTurns));
        let uncommittable = match taken {
            Ok(left_out) => left_out,
            Err(git::Error::Uncommittable(detail)) if goes_on => Some(detail),
            Err(error) => {
                self.report_unsaved(&error.to_string()).await;
                return Err(match answer {
                    Err(halt @ (Halt::Stop(..) | Halt::Interrupted)) => halt,
                    // Not even a postponement, which could pay for lost work again and again.
                    _ => error.into(),
                });
            }
        };
        if full_since.is_some() {
            self.disk.require_room()?;
        }
        let account = match answer? {
            Answer::Given(account) => self.job.quotable_within(&account, ACCOUNT_BYTES),
            Answer::OutOfTurns => return Ok(Some(Feedback::OutOfTurns)),
            Answer::Malformed(detail) => return Err(Stop::AgentCrashed { detail }.into()),
        };
        if let Some(detail) = uncommittable {
            return Ok(Some(Feedback::Uncommittable { detail }));
        }
        self.progress.accounts.push(account);
        (self.progress.unapplied, self.progress.refused) = Default::default();
        self.progress.finished = true;
        self.save().await?;
        Ok(None)
    }

    /// On a pull request, a merge is a change in itself.
    pub(super) fn require_change(&self) -> Result<(), Halt> {
        let is_unchanged = match self.footing.pull {
            Some(_) => self.tree == self.start_tree && !self.footing.is_merge(),
            None => self.tree == self.old_tree,
        };
        if is_unchanged {
            return Err(Stop::NoChange { answer: self.last_account() }.into());
        }
        Ok(())
    }

    pub(super) fn last_account(&self) -> String {
        self.job.quotable(self.progress.accounts.last().map_or("", String::as_str))
    }

    /// The conflicting files that still have their markers. No check may notice one in a document.
    async fn with_markers(&self) -> Result<Vec<String>, Halt> {
        static MARKER: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"(?m-u)^(?:<{7,}|>{7,}) [0-9a-f]{40}").unwrap());

        let mut paths = Vec::new();
        for path in self.footing.conflicts().iter().chain(&self.progress.conflicts) {
            let content = self.workspace.checkout.repository().read(&self.tree, path).await?;
            paths.extend(content.filter(|content| MARKER.is_match(content)).map(|_| path.clone()));
        }
        Ok(paths)
    }

    pub(super) async fn note_for_memory(&self, results: &Results) -> Result<(), Halt> {
        let short = |words: &str| text::clip(&inert::one_line(words), 300).into();
        let failure = results.as_ref().err().map(|it| Setback {
            class: it.class.clone(),
            hint: short(&it.hint),
            fix: None,
        });
        self.job.report(JobNews::Checked { failure, account: short(&self.last_account()) }).await
    }

    /// Counts a failed attempt, and either prepares the next or gives up.
    pub(super) async fn try_again(&mut self, feedback: Feedback) -> Result<(), Halt> {
        self.failed_attempts += u32::from(!std::mem::take(&mut self.progress.excused));
        let allowed = self.job.meter.record(Usd::ZERO).await?.limits.attempts;
        let why = match (&feedback, &self.progress.feedback) {
            (Feedback::CheckFailed { failure, .. }, _) if failure.hard => GaveUp::Hard,
            (
                Feedback::CheckFailed { failure, .. },
                Some(Feedback::CheckFailed { failure: before, .. }),
            ) if self.failed_attempts > 1
                && (&failure.check, &failure.errors) == (&before.check, &before.errors) =>
            {
                GaveUp::SameError
            }
            _ if self.failed_attempts >= allowed => GaveUp::OutOfAttempts,
            _ => return self.hand_back(feedback).await,
        };
        if !matches!(feedback, Feedback::CheckFailed { .. }) {
            // For the agent to go on from, after a `/retry`.
            (self.progress.finished, self.progress.feedback) = (false, Some(feedback.clone()));
        }
        Err(match feedback {
            Feedback::CheckFailed { failure, base_fails } => {
                Stop::ChecksFailed { failure, why, attempts: self.failed_attempts, base_fails }
            }
            Feedback::Markers { paths } => Stop::Unresolved { paths },
            Feedback::Uncommittable { detail } => Stop::AgentCrashed { detail },
            Feedback::OutOfTurns | Feedback::OutOfScope { .. } => {
                Stop::OutOfTurns { turns: self.job.turns(Phase::Implement) }
            }
        }
        .into())
    }

    /// Gives the folder back to the agent, with its own work and none of the checks' leavings.
    pub(super) async fn hand_back(&mut self, feedback: Feedback) -> Result<(), Halt> {
        let checks_ran = std::mem::take(&mut self.progress.finished);
        self.progress.feedback = Some(feedback);
        self.save().await?;
        self.job.report(JobNews::Running).await?;
        if checks_ran {
            // What the checks installed points into their own cache, which the agent cannot read.
            self.workspace.checkout.unstage(&self.tree).await?;
            self.run_setup_for_agent().await?;
        }
        Ok(())
    }
}
