//! The state machine. This file dispatches events, and queues, cancels and stops a task's work.

mod asking;
mod base;
mod commands;
#[cfg(test)]
mod examples;
mod expiry;
mod follow_ups;
mod jobs;
mod listening;
mod memory;
mod parts;
mod people;
#[cfg(test)]
mod properties;
mod pulls;
mod side_jobs;
mod status;
mod verify;
mod visibility;

use super::{
    budget::{Budget, Spent},
    options::Flow,
    past_task::{Ending, FailedCheck, Remark},
    review::Review,
    *,
};

/// Decides what `event` does to `task`, and what must be said and done about it.
pub fn step(task: Task, event: Event) -> (Task, Vec<Effect>) {
    // An edit would only stir up a thread that has long been quiet.
    let is_silent = matches!(event, Event::Expired);
    let mut step = Step { task, effects: Vec::new(), actor: None, refusal: None };
    let (before, waited, as_part) = (step.shown(), step.task.waiting_plan(), step.task.as_part());
    match step.task.id.side {
        Some(_) => step.on_side_job(event),
        None => step.on(event),
    }
    if let Some(plan) = waited
        .filter(|plan| step.task.waiting_plan() != Some(*plan) && step.task.suspended.is_none())
    {
        step.tell_decision(plan);
    }
    // The status is shown last, so that whoever sees a label also finds its comment.
    if !is_silent {
        step.show_status(before);
    }
    step.report_part(as_part);
    let has_stopped = matches!(step.task.status(), Some(Status::Failed | Status::Blocked));
    if !has_stopped && step.task.suspended.is_none() {
        step.task.outputs.stop = None;
    }
    step.effects.extend(step.refusal.map(|reply| Effect::Refuse { reply }));
    (step.task, step.effects)
}

struct Step {
    task: Task,
    effects: Vec<Effect>,
    /// Whose command this step carries out.
    actor: Option<String>,
    /// Why a command from the dashboard does nothing, if so.
    refusal: Option<Reply>,
}

impl Step {
    fn on(&mut self, event: Event) {
        match event {
            Event::IssueRead { issue, admitted } => self.issue_read(issue, admitted),
            Event::AccessLost => self.suspend(),
            Event::EntryRead { thread, entry, at, acts } => {
                self.entry_read(thread, entry, at, acts)
            }
            Event::PostRead { thread, id, at, acts } => self.post_read(thread, id, at, acts),
            Event::TypoSettled { comment, is_mended } => self.typo_settled(comment, is_mended),
            Event::SideJobOver(id) => self.side_job_over(id),
            Event::SideJobStarted { .. } => {}
            Event::Opened(source) => self.task.source = Some(source),
            Event::PartOpened { index, issue } => self.part_opened(index, issue),
            Event::PartRefused { issue, stop } => self.part_refused(issue, stop),
            Event::PartMoved { issue, state } => self.part_moved(issue, state),
            Event::Expired => self.expire(),
            Event::Relayed(relay) => self.relayed(relay),
            Event::Unblocked => self.unblocked(),
            Event::NightRetry(night) => self.night_retry(night),
            Event::BaseChecked(base) => self.base_checked(base),
            Event::PullRead(condition) => self.judge_condition(condition),
            Event::Withdrawn(trigger) => self.withdrawn(trigger),
            Event::AutoRevoked => self.task.auto = None,
            Event::Cancelled(why) => {
                if why == Cancellation::IssueGone {
                    (self.task.issue.open, self.task.issue.is_gone) = (false, true);
                }
                self.cancel(why)
            }
            Event::Job { job, news } => self.job_update(job, news),
            Event::HostVisited { host, visit } => self.task.hosts.visit(host, visit),
            Event::Spent(more) => self.spend(more),
            Event::Recorded(what) => self.noted(what),
            Event::Begun { job, node, at } => self.begun(job, node, at),
            Event::PlanPosted { plan, comment } => self.plan_posted(plan, comment),
            Event::PullOpened(pull) => self.pull_opened(pull),
            Event::PullRefused { stop } => self.pull_refused(stop),
            Event::PullClosed { number, merged } => self.pull_closed(number, merged),
            Event::Undelivered { detail } => self.tell(News::Undelivered { detail }),
            Event::DeadLetter { handle, code, reason, tell } => {
                self.record(TimelineEvent::DeadLetter { code });
                if tell {
                    self.tell(News::DeadLetter { handle, reason });
                }
            }
        }
    }

    fn queue(&mut self, mut work: Work) {
        match &mut work {
            // The new plan gets a result of its own, and must not show an outdated one meanwhile.
            Work::Plan(_) => {
                (self.task.outputs.base, self.task.outputs.answer, self.task.split) =
                    (None, None, None)
            }
            Work::Implement(contract) => contract.given_up = None,
            Work::Spec { .. } | Work::Side { .. } => {}
        }
        self.task.history.jobs += 1;
        let (number, activity) = (self.task.history.jobs, Activity::Queued);
        let (postponements, claimed, losses, unsaved, checking, ran, continues) =
            Default::default();
        let job = Job {
            number,
            work,
            activity,
            postponements,
            claimed,
            losses,
            unsaved,
            checking,
            ran,
            continues,
        };
        self.task.stage = Stage::Working { job };
    }

    /// Ends whatever is under way. A task that has ended already stays as it is.
    fn cancel(&mut self, why: Cancellation) {
        let ending = match (&self.task.stage, &why) {
            _ if self.task.pull.is_open() => Some(Ending::Closed { changes_asked: false }),
            // The memory already has the stop, which says more than a cancellation.
            (Stage::Stopped { .. } | Stage::InParts, _) => None,
            (_, Cancellation::Rejected { .. }) => Some(Ending::Rejected),
            _ => Some(Ending::Cancelled),
        };
        self.keep_follow_up_work();
        let (mut closed_pull, mut review) = (None, None);
        if let PullState::Open { pull, review: open } = self.task.pull.clone() {
            self.record(TimelineEvent::PullClosed { number: pull.number, merged: false });
            closed_pull = (why != Cancellation::PullClosed).then(|| pull.clone());
            let unanswered = open.clone().closed(pull.number);
            self.task.pull = PullState::Closed { pull, unanswered, starts_over: false };
            review = Some(open);
        }
        let next = match (&mut self.task.stage, review) {
            (_, Some(review)) => Work::Implement(review.contract),
            (
                Stage::Idle
                | Stage::InReview
                | Stage::Done
                | Stage::Stopped { status: Status::Cancelled, .. },
                _,
            ) => return,
            (Stage::InParts, _) => self.instead_of_parts(),
            (Stage::Publishing { cancelled, .. }, _) => {
                cancelled.get_or_insert(why);
                return;
            }
            (Stage::Working { job: Job { work, .. } } | Stage::Stopped { next: work, .. }, _) => {
                work.clone()
            }
            (Stage::AwaitingApproval { proposal: Proposal { draft, .. }, .. }, _) => {
                let holds_work =
                    draft.checkpoint.is_some() && !matches!(why, Cancellation::Rejected { .. });
                Work::Plan(PlanRequest {
                    previous: Some(draft.document.clone()),
                    widened: holds_work.then(|| draft.clone().into()),
                    in_parts: draft.awaits_split,
                    guidance: Vec::new(),
                })
            }
        };
        if let Some(ending) = ending {
            self.remember(ending, &next);
        }
        let is_running = self.task.job().is_some_and(|job| job.claimed);
        let begun =
            matches!(next, Work::Implement(_)) && is_running || next.kept() != Kept::Nothing;
        let next = next.with_all_attempts().with_agent();
        self.task.stage = Stage::Stopped { status: Status::Cancelled, over_budget: false, next };
        self.effects.extend(closed_pull.iter().map(|pull| Effect::ClosePull { pull: pull.number }));
        let takes_up = self.task.pull_to_take_up().map(|(number, _)| number);
        self.say(Message::Cancelled { why, closed_pull, takes_up, begun });
    }

    fn stop(&mut self, work: Work, stop: Stop, patch: Option<File>) {
        if self.task.side_job.is_some() {
            return self.stop_side_job(work, stop, patch);
        }
        if let Stop::NoChange { answer } = &stop
            && self.may_close_as_chore(&work)
        {
            return self.close_chore(None, answer.clone());
        }
        self.task.spending.exhausted = stop.is_budget().then(|| stop.clone());
        let work = work.with_agent();
        let mut next = match &stop {
            stop if stop.is_budget() => work,
            stop if stop.keeps_work() => work.with_all_attempts(),
            Stop::ChecksFailed { .. } => work.given_up(),
            _ => work.restarted(),
        };
        let (kept, unsaved) = (next.kept(), self.task.job().and_then(|job| job.unsaved.clone()));
        if let (Work::Implement(contract), Stop::BaseFails { failure, .. }) = (&mut next, &stop) {
            contract.base_failure_known |= !base_check::is_inconclusive(failure);
        }
        let follows_up = self.task.pull.is_open();
        // A failed `/verify` teaches nothing, and must not replace what the stop before it taught.
        if !follows_up && !matches!(stop, Stop::ChecksFailed { why: GaveUp::VerifyOnly, .. }) {
            self.remember(stop.ending(), &next);
        }
        self.record(TimelineEvent::Stopped { code: stop.code() });
        self.task.history.stopped_by = Some(stop.code());
        self.keep_patch(patch.as_slice());
        let (status, planning) = (stop.status(), !matches!(next, Work::Implement(_)));
        self.task.stage = Stage::Stopped { status, over_budget: stop.is_budget(), next };
        // Feedback that waits is taken up at once, and then the task is no longer stopped.
        let goes_on =
            !stop.is_budget() && self.task.pull.review().is_some_and(|it| !it.waiting.is_empty());
        let message = Message::Stopped {
            stop: stop.clone(),
            planning,
            follows_up,
            spent: self.task.spending.spent,
            kept,
            unsaved,
            verifiable: self.task.is_verifiable() && !goes_on,
        };
        self.say_stopped(self.task.thread(), message, patch);
        self.tell(News::Stopped { stop, status });
        self.take_up_requests();
    }

    fn say_stopped(&mut self, thread: u64, message: Message, patch: Option<File>) {
        self.task.outputs.stop = Some(message.clone().into());
        self.effects.push(Effect::Say { thread, message, files: patch.into_iter().collect() });
    }

    /// An agent also changes nothing when it has undone a failed try, or could not reach a host.
    fn may_close_as_chore(&self, work: &Work) -> bool {
        self.task.source == Some(Source::Chore)
            && !self.task.pull.is_open()
            && !self.task.hosts.has_refusals()
            && work.contract().is_none_or(|contract| contract.failed_attempts == 0)
    }

    /// Ends a chore that has nothing to do. That is no news, so Telegram hears nothing.
    fn close_chore(&mut self, answer: Option<BlobId>, words: String) {
        self.task.stage = Stage::Done;
        self.say(Message::NothingToDo { answer, words });
        self.effects.push(Effect::CloseIssue);
    }

    /// Says in Telegram what has become of the plan that waited.
    fn tell_decision(&mut self, plan: u32) {
        let is_rejection = |effect: &Effect| {
            matches!(
                effect,
                Effect::Say {
                    message: Message::Cancelled { why: Cancellation::Rejected { .. }, .. },
                    ..
                }
            )
        };
        let (decision, by) = match (self.task.contract(), &self.task.stage) {
            (Some(contract), _) if contract.plan == plan => {
                (Decision::Approved, Some(contract.approver.clone()))
            }
            (_, Stage::InParts) => (Decision::Approved, self.actor.clone()),
            (_, Stage::Working { .. }) => (Decision::Revised, self.actor.clone()),
            (_, Stage::InReview) => (Decision::Rejected, self.actor.clone()),
            _ if self.effects.iter().any(is_rejection) => (Decision::Rejected, self.actor.clone()),
            _ => (Decision::Cancelled, self.actor.clone()),
        };
        self.tell(News::PlanDecided { plan, decision, by });
    }

    fn say(&mut self, message: Message) {
        self.effects.push(Effect::Say { thread: self.task.id.issue, message, files: Vec::new() });
    }

    fn record(&mut self, what: TimelineEvent) {
        self.effects.push(Effect::Record { what });
    }

    /// Keeps the patches among the task's outputs. The last of them is the combined one.
    fn keep_patch(&mut self, patches: &[File]) {
        let Some(combined) = patches.last() else { return };
        (self.task.outputs.patch, self.task.outputs.patches) =
            (Some(combined.content.clone()), patches.into());
        let names = patches.iter().map(|file| file.name.clone()).collect();
        self.record(TimelineEvent::Patches { names });
    }

    fn tell(&mut self, news: News) {
        self.effects.push(Effect::Tell { news });
    }
}
