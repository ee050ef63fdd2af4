//! What a worker's updates on its job do to the task.

use jiff::Timestamp;

use super::*;
use crate::support::text;

/// With the workflow's back-off, this allows about four hours of a service being down.
const MOST_POSTPONEMENTS: u32 = 30;
/// A job that takes the process down this often in a row is set aside.
const MOST_LOSSES: u32 = 5;
/// Without a limit, a task that fails at no cost would report every night for ever.
const MOST_NIGHT_RETRIES: usize = 3;
const ATTEMPTS_KEPT: usize = 30;
/// Caps the guessed prices that a task keeps, since an agent can name any number of models.
const MOST_GUESSES: usize = 5;
/// How much of a running check's command the status comment shows.
const LONGEST_COMMAND: usize = 120;

impl Step {
    pub(super) fn begun(&mut self, job: u32, node: String, at: Timestamp) {
        if self.task.job().is_some_and(|it| it.number == job) {
            self.task.history.worker = Some((node.clone(), at));
            self.record(TimelineEvent::JobStarted { job, node });
        }
    }

    pub(super) fn noted(&mut self, what: TimelineEvent) {
        if let (TimelineEvent::AgentRan(attempt), attempts) =
            (&what, &mut self.task.history.attempts)
        {
            attempts.push(attempt.clone());
            attempts.drain(..attempts.len().saturating_sub(ATTEMPTS_KEPT));
        }
        self.record(what);
    }

    pub(super) fn job_update(&mut self, number: u32, news: JobUpdate) {
        let verifies_only = self.verifies_only();
        let job = match (&mut self.task.stage, &news) {
            (Stage::Working { job }, _) if job.number == number => job,
            // The job was cancelled too late: it has pushed to the base, and people must be told.
            (_, JobUpdate::Ended(Outcome::Delivered(delivery)))
                if delivery.flow == Flow::Direct
                    && self.task.outputs.report.as_ref() != Some(&delivery.report) =>
            {
                return self.finish(delivery.clone());
            }
            (_, JobUpdate::Progress { checkpoint, kept, .. }) => {
                return self.keep_last_work(number, checkpoint, *kept);
            }
            // The job was called off, and the comment about that has promised that the work is kept.
            (Stage::Stopped { .. } | Stage::Working { .. }, JobUpdate::NotSaved(why)) => {
                return self.say_not_saved(Some(why.clone()));
            }
            _ => return,
        };
        // A worker that vanished or was cut short has not said that its check is over.
        job.checking.take_if(|_| matches!(news, JobUpdate::Claimed | JobUpdate::Ended(_)));
        match (&news, &mut job.work) {
            (JobUpdate::Ended(_), _) => (job.claimed, job.losses) = (false, 0),
            (JobUpdate::Claimed, Work::Implement(contract)) => {
                (contract.last_job, job.unsaved) = (Some(number), None);
            }
            _ => {}
        }
        match news {
            JobUpdate::Claimed if !job.claimed => job.claimed = true,
            JobUpdate::Claimed => {
                job.losses += 1;
                let (work, losses) = (job.work.clone(), job.losses);
                self.record(TimelineEvent::JobLost);
                if losses >= MOST_LOSSES {
                    self.stop(work, Stop::SetAside { losses }, None);
                }
            }
            JobUpdate::Started { limits, guessed_price } => {
                job.activity = if verifies_only { Activity::Verifying } else { Activity::Running };
                (self.task.spending.limits, self.task.spending.exhausted) = (Some(limits), None);
                self.task.spending.guessed_prices = Vec::from_iter(guessed_price);
            }
            JobUpdate::PricesGuessed(guesses) => {
                let known = &mut self.task.spending.guessed_prices;
                for guess in guesses {
                    if known.len() < MOST_GUESSES && !known.contains(&guess) {
                        known.push(guess);
                    }
                }
            }
            JobUpdate::Running => job.activity = Activity::Running,
            JobUpdate::Verifying => job.activity = Activity::Verifying,
            JobUpdate::Checking { check, on_base } => {
                job.checking = check.filter(|_| job.is_running()).map(|mut check| {
                    check.command = text::clip(&check.command, LONGEST_COMMAND).into();
                    RunningCheck { check, on_base }
                });
            }
            JobUpdate::Checked { failure, account } => {
                self.record(failure.clone().map_or(TimelineEvent::ChecksPassed, |it| {
                    TimelineEvent::CheckFailed { class: it.class, hint: it.hint }
                }));
                // Checks that pass can evidently run.
                self.task.outputs.base.take_if(|it| failure.is_none() && it.obstacle().is_some());
                // Without the agent, what has changed is the settings: no fix to remember.
                if !verifies_only {
                    self.checked(failure, account);
                }
            }
            JobUpdate::Asked(remarks) => self.asked(remarks),
            JobUpdate::Progress { failed_attempts, checkpoint, kept, advanced } => {
                if advanced {
                    (job.postponements, job.losses) = (0, 0);
                }
                if let Work::Implement(contract) = &mut job.work {
                    if failed_attempts > contract.failed_attempts {
                        (job.activity, job.postponements) = (Activity::Running, 0);
                    }
                    contract.failed_attempts = failed_attempts;
                    (contract.checkpoint, contract.kept) = (Some(checkpoint), kept);
                }
            }
            JobUpdate::Drafted(draft) => {
                if let Work::Side { draft: kept } = &mut job.work {
                    (*kept, job.postponements, job.losses) = (Some(draft), 0, 0);
                }
            }
            JobUpdate::NotSaved(why) => job.unsaved = Some(why),
            JobUpdate::Ended(Outcome::Interrupted) => {
                job.activity = Activity::Queued;
                let unsaved = job.unsaved.take();
                self.say_not_saved(unsaved);
            }
            JobUpdate::Ended(Outcome::Postponed { until, reason }) => {
                job.postponements += 1;
                if job.postponements > MOST_POSTPONEMENTS {
                    let work = job.work.clone();
                    self.stop(work, Stop::Unavailable { detail: reason }, None);
                } else {
                    job.activity = Activity::Postponed { until, reason: reason.clone() };
                    let unsaved = job.unsaved.take();
                    self.record(TimelineEvent::BackOff { until, reason });
                    self.say_not_saved(unsaved);
                }
            }
            JobUpdate::Ended(Outcome::Stopped { stop, patch }) => {
                let work = job.work.clone();
                self.stop(work, stop, patch);
            }
            JobUpdate::Ended(Outcome::Planned(draft)) => {
                let is_split = matches!(&job.work, Work::Plan(request) if request.in_parts);
                self.propose(Draft { awaits_split: is_split && !draft.actionable, ..draft })
            }
            JobUpdate::Ended(Outcome::Behind { blockers }) => {
                job.activity = Activity::Behind { blockers: blockers.clone() };
                self.say(Message::Behind { blockers });
            }
            JobUpdate::Ended(Outcome::Specified(text)) => {
                let Work::Spec { then, .. } = job.work.clone() else { return };
                self.task.outputs.spec = Some(text.clone());
                self.say(Message::Spec { text, plans: then.is_some() });
                self.task.stage = Stage::Idle;
                then.into_iter().for_each(|request| self.queue(Work::Plan(request)));
            }
            JobUpdate::Ended(Outcome::Replied(text)) => {
                let work = job.work.clone();
                if self.may_close_as_chore(&work) {
                    return self.close_chore(Some(text), String::new());
                }
                (self.task.stage, self.task.outputs.answer) = (Stage::Done, Some(text.clone()));
                self.say(Message::Answer { text, ends_task: true });
                self.tell(News::NeedsNoChange);
            }
            // Only a side job reviews.
            JobUpdate::Ended(Outcome::Reviewed(_)) => {}
            JobUpdate::Ended(Outcome::Delivered(delivery)) => match job.work.clone() {
                Work::Implement(contract) if !self.task.pull.is_open() => {
                    self.publish(contract, delivery)
                }
                _ => {}
            },
            JobUpdate::Ended(Outcome::FollowedUp { answer, delivery }) => {
                if let Work::Implement(contract) = job.work.clone() {
                    self.followed_up(contract, answer, delivery);
                }
            }
        }
    }

    fn say_not_saved(&mut self, why: Option<String>) {
        if let Some(why) = why {
            self.say_on_pull(Message::NotSaved { why });
        }
    }

    /// A cancelled job saves its work as it ends. That counts unless another job has begun on the
    /// same contract.
    fn keep_last_work(&mut self, job: u32, checkpoint: &BlobId, kept: Kept) {
        let Task { stage, pull, .. } = &mut self.task;
        let review = match pull {
            PullState::Open { review, .. } => Some(review),
            PullState::Closed { unanswered, .. } => unanswered.as_mut(),
            PullState::None => None,
        };
        let present = match stage {
            Stage::Working { job: Job { work: Work::Implement(contract), .. } }
            | Stage::Stopped { next: Work::Implement(contract), .. } => Some(contract),
            _ => None,
        };
        let follow_ups = review.into_iter().flat_map(|it| &mut it.unfinished);
        let mut contracts = present.into_iter().chain(follow_ups.map(|(_, contract)| contract));
        if let Some(contract) = contracts.find(|contract| contract.last_job == Some(job)) {
            (contract.checkpoint, contract.kept) = (Some(checkpoint.clone()), kept);
        }
    }

    pub(super) fn unblocked(&mut self) {
        if let Stage::Working { job: Job { activity: activity @ Activity::Behind { .. }, .. } } =
            &mut self.task.stage
        {
            *activity = Activity::Queued;
        }
    }

    pub(super) fn night_retry(&mut self, night: Timestamp) {
        let Task { triggers, history: History { night_retries, .. }, pull, .. } = &self.task;
        if let Stage::Stopped { status: Status::Failed, next: Work::Implement(contract), .. } =
            &self.task.stage
            && triggers.contains(&Trigger::NightLabel)
            && !pull.is_open()
            && !night_retries.contains(&night)
            && night_retries.len() < MOST_NIGHT_RETRIES
        {
            // Only a person can make mending the base part of the task.
            let contract = Contract { base_failure_known: false, ..contract.clone() };
            self.task.history.night_retries.push(night);
            // The retry queues behind the tasks that have not had their first try.
            self.task.since = self.task.since.max(night);
            self.queue(Work::Implement(contract));
        }
    }

    pub(super) fn spend(&mut self, more: Spent) {
        self.task.spending.spent.cost += more.cost;
        self.task.spending.spent.time += more.time;
        if let Stage::Working { job } = &mut self.task.stage
            && job.is_running()
        {
            job.ran += more.time;
        }
        let spent = self.task.spending.spent;
        // Past the limit no warning is needed: the task stops and says why.
        if let Some(limits) = self.task.spending.limits
            && self.task.job().is_some()
            && !self.task.spending.warned
            && spent.nears(limits)
            && !spent.reaches(limits)
        {
            self.task.spending.warned = true;
            self.record(TimelineEvent::BudgetWarning);
            self.say_on_pull(Message::NearLimit { spent, limits });
            self.tell(News::NearLimit { spent, limits });
        }
    }

    pub(super) fn plan_posted(&mut self, plan: u32, comment: u64) {
        let checks_cannot_run = self.task.base_check().is_some_and(|it| it.obstacle().is_some());
        if let Stage::AwaitingApproval { proposal, posted: posted @ None, obstacle_told, .. } =
            &mut self.task.stage
            && proposal.number == plan
        {
            (*posted, *obstacle_told) = (Some(comment), checks_cannot_run);
            let Draft { headline, questions, actionable, .. } = proposal.draft.clone();
            self.record(TimelineEvent::PlanPosted { plan });
            self.tell(News::PlanWaits {
                plan,
                headline,
                questions,
                actionable,
                comment,
                checks_cannot_run,
            });
        }
    }

    pub(super) fn propose(&mut self, draft: Draft) {
        self.task.history.plans += 1;
        self.task.outputs.plan = Some(draft.document.clone());
        let approval = self.approval_for(&draft);
        let proposal = Proposal { number: self.task.history.plans, draft };
        self.effects.push(Effect::PostPlan { proposal: proposal.clone(), approval });
        if self.task.pull.is_open() {
            self.say_on_pull(Message::NeedsMoreFiles { issue: self.task.id.issue });
        }
        match (approval, self.task.auto.clone()) {
            (Approval::Skipped, Some(auto)) => self.begin(proposal, auto.by, true, Vec::new()),
            _ => {
                self.task.stage = Stage::AwaitingApproval {
                    proposal,
                    posted: None,
                    approval,
                    obstacle_told: false,
                    hinted: false,
                }
            }
        }
    }
}
