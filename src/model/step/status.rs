//! What the status comment shows, and when it is worth an edit.

use std::time::Duration;

use super::*;

/// For this long, a job's time is shown anew at every tick. After that, once a minute.
const EAGER: Duration = Duration::from_mins(2);
const TICK: Duration = Duration::from_secs(10);

/// The status at one moment, to compare with a later one.
pub(super) struct Shown {
    card: Option<StatusCard>,
    ticks: u64,
}

impl Step {
    pub(super) fn shown(&self) -> Shown {
        let ran = self.task.job().map_or(Duration::ZERO, |job| job.ran);
        let ticks =
            ran.min(EAGER).as_secs() / TICK.as_secs() + ran.saturating_sub(EAGER).as_secs() / 60;
        Shown { card: self.card(), ticks }
    }

    pub(super) fn show_status(&mut self, before: Shown) {
        let now = self.shown();
        let [was, is] = [&before, &now].map(|it| it.card.as_ref().map(|card| card.status));
        if let Some(status) = is.filter(|_| is != was) {
            self.record(TimelineEvent::Status { status });
        }
        let following_up = [&before, &now].map(Shown::follow_up);
        if following_up[0] != following_up[1] {
            let signs = following_up.into_iter().zip([false, true]);
            let signs = signs.filter_map(|(pull, is_under_way)| {
                Some(Effect::ShowFollowUp { pull: pull?, is_under_way })
            });
            self.effects.extend(signs);
        }
        if now.outline() != before.outline() {
            self.effects
                .push(now.card.map_or(Effect::ClearStatus, |card| Effect::ShowStatus { card }));
        } else if let (Some(card), Some(old)) = (now.card, before.card)
            && (card.checking != old.checking || now.ticks > before.ticks)
        {
            self.effects.push(Effect::RefreshStatus { card });
        }
    }

    pub(super) fn card(&self) -> Option<StatusCard> {
        let job = self.task.job();
        // Before the plan is posted, one more edit would only delay it.
        let base = self.task.base_check().filter(|_| self.task.waiting_plan().is_some());
        Some(StatusCard {
            status: self.task.status().filter(|_| self.task.side_job.is_none())?,
            advice: self.task.advice(),
            answered: self.task.outputs.answer.is_some()
                || self.task.source == Some(Source::Chore) && self.task.outputs.report.is_none(),
            split: self.task.split.clone(),
            attempt: self.task.contract().map(|contract| contract.failed_attempts + 1),
            postponed: job.and_then(|job| match &job.activity {
                Activity::Postponed { until, reason } => Some((*until, reason.clone())),
                _ => None,
            }),
            blockers: match job.map(|job| &job.activity) {
                Some(Activity::Behind { blockers }) => blockers.clone(),
                _ => Vec::new(),
            },
            by_night: self.task.works_by_night(),
            follows_up: self.task.pull.is_open(),
            writes_spec: job.is_some_and(|job| matches!(job.work, Work::Spec { .. })),
            plan: self.task.history.plans,
            pull: self.task.pull.latest().cloned(),
            spent: self.task.spending.spent,
            limits: self.task.spending.limits,
            guessed_prices: self.task.spending.guessed_prices.clone(),
            verify_only: self.verifies_only(),
            checking: job.and_then(|job| job.checking.clone()),
            base: base.and_then(|base| Some((base.branch.clone(), base.verdict()?))),
        })
    }
}

impl Shown {
    /// The pull request on which a follow-up is under way.
    fn follow_up(&self) -> Option<u64> {
        let card = self.card.as_ref().filter(|card| card.follows_up && card.attempt.is_some())?;
        Some(card.pull.as_ref()?.number)
    }

    /// The card without what changes all the time while a job runs.
    fn outline(&self) -> Option<StatusCard> {
        self.card.clone().map(|card| StatusCard { spent: Spent::default(), checking: None, ..card })
    }
}
