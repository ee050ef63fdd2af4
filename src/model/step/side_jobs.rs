//! A side job's own record: it runs once, answers once, and tells its holder that it has ended.

use super::*;

impl Step {
    pub(super) fn on_side_job(&mut self, event: Event) {
        match event {
            Event::SideJobStarted { job, holder } if self.task.stage == Stage::Idle => {
                self.start_side_job(job, *holder)
            }
            Event::Cancelled(why) => self.cancel_side_job(why),
            Event::PullClosed { .. } => self.cancel_side_job(Cancellation::PullClosed),
            Event::Job {
                job,
                news:
                    JobUpdate::Ended(
                        outcome @ (Outcome::Planned(_)
                        | Outcome::Replied(_)
                        | Outcome::Reviewed(_)
                        | Outcome::FollowedUp { .. }),
                    ),
            } => self.side_job_ended(job, outcome),
            Event::Job { .. }
            | Event::Relayed(_)
            | Event::Expired
            | Event::HostVisited { .. }
            | Event::Spent(_)
            | Event::Recorded(_)
            | Event::Begun { .. }
            | Event::Undelivered { .. }
            | Event::DeadLetter { .. } => self.on(event),
            _ => {}
        }
    }

    /// It runs with the agent, the limits and the hosts that were set in its thread.
    fn start_side_job(&mut self, job: SideJob, holder: Task) {
        let Task { issue, admitted_as, options, hosts, spending, pull, .. } = holder;
        let url = pull.latest().filter(|pull| pull.number == job.thread).map(|pull| &pull.url);
        self.task.issue = IssueFacts { url: url.unwrap_or(&issue.url).clone(), ..issue };
        (self.task.admitted_as, self.task.options) = (admitted_as, options);
        self.task.hosts.allowed = hosts.allowed;
        // It answers once, so it gives no warning of a limit.
        self.task.spending =
            Spending { budget: spending.budget, warned: true, ..Spending::default() };
        (self.task.since, self.task.side_job) = (job.at, Some(job));
        self.queue(Work::Side { draft: None });
    }

    fn side_job_ended(&mut self, number: u32, outcome: Outcome) {
        let is_current = self.task.job().is_some_and(|job| job.number == number);
        let has_pushed = matches!(&outcome, Outcome::FollowedUp { delivery: Some(it), .. } if it.flow == Flow::Pr);
        // A fix that was cancelled too late has pushed, and people must be told.
        let is_too_late = has_pushed && self.task.status() == Some(Status::Cancelled);
        let Some(job) = self.task.side_job.clone().filter(|_| is_current || is_too_late) else {
            return;
        };
        match outcome {
            // For a fix, the command is the approval.
            Outcome::Planned(draft) => {
                return self.begin(Proposal { number: 1, draft }, job.by, false, Vec::new());
            }
            // Nobody needs to hear that an automatic review had nothing to read.
            Outcome::Replied(_) if job.is_automatic() => {}
            Outcome::Replied(text) => self.say(Message::Answer { text, ends_task: false }),
            Outcome::Reviewed(review) => self.effects.push(Effect::PostReview { review }),
            Outcome::FollowedUp { answer: Some(answer), delivery } => {
                let (report, patches) = delivery.map(|it| (it.report, it.patches)).unzip();
                let files = Vec::from_iter(patches.unwrap_or_default().pop());
                self.keep_patch(&files);
                let message = Message::Fixed { answer: answer.text, report };
                let files = if has_pushed { Vec::new() } else { files };
                self.effects.push(Effect::Say { thread: job.thread, message, files });
            }
            _ => return,
        }
        self.end_side_job(Stage::Done);
    }

    pub(super) fn stop_side_job(&mut self, next: Work, stop: Stop, patch: Option<File>) {
        self.record(TimelineEvent::Stopped { code: stop.code() });
        self.task.history.stopped_by = Some(stop.code());
        self.keep_patch(patch.as_slice());
        let (thread, status) = (self.task.id.issue, stop.status());
        self.say_stopped(thread, Message::SideJobStopped { stop }, patch);
        self.end_side_job(Stage::Stopped { status, over_budget: false, next });
    }

    pub(super) fn cancel_side_job(&mut self, why: Cancellation) {
        let Some(next) = self.task.job().map(|job| job.work.clone()) else { return };
        self.say(Message::SideJobCancelled { why });
        self.end_side_job(Stage::Stopped { status: Status::Cancelled, over_budget: false, next });
    }

    fn end_side_job(&mut self, stage: Stage) {
        self.task.stage = stage;
        self.effects.push(Effect::ReportSideJobEnd);
    }
}
