//! How a thread takes side jobs on, and how one runs.

use super::*;

impl Example {
    fn persons_pull() -> Self {
        Self::unlabelled().after(|task| task.read_issue(|issue| issue.is_pull = true))
    }

    fn started(&self) -> Vec<SideJob> {
        self.pick(|it| if let Effect::StartSideJob { job } = it { Some(job) } else { None })
    }

    /// The record of the side job that the latest event has started, with a worker at it.
    fn side_job(&self) -> Self {
        let (job, holder) = (self.started().remove(0), self.task.clone().into());
        let record = Self { task: Task::new(job.id(), self.now), ..self.clone() };
        record.after(|it| it.send(Event::SideJobStarted { job, holder }).start_job())
    }
}

#[test]
fn a_question_leaves_the_task_alone_and_the_next_waits_for_its_answer() {
    let mut task = Example::awaiting_approval();
    let first = task.reply("/ask why?").started().remove(0);
    task.assert_did(Effect::Acknowledge { thread: ISSUE, comment: Some(task.entry) });
    assert_eq!(task.reply("/ask and how?").started(), []);
    assert_eq!(task.send(Event::SideJobOver(first.id())).started()[0].words, "and how?");
    task.send(Event::SideJobOver(first.id())).assert_ignored();
    assert_eq!(task.status(), Status::AwaitingApproval);
}

#[test]
fn a_side_job_starts_once_answers_once_and_shows_no_status() {
    let holder =
        Example::persons_pull().after(|task| task.reply("/set max_attempts=2").reply("/review"));
    let mut job = holder.side_job();
    assert_eq!((&job.effects, job.spending.budget.attempts), (&Vec::new(), Some(2)));
    job.end(Outcome::Reviewed(blob("review")));
    assert_eq!(
        job.effects,
        [Effect::PostReview { review: blob("review") }, Effect::ReportSideJobEnd]
    );

    let again =
        Event::SideJobStarted { job: holder.started().remove(0), holder: holder.task.into() };
    job.send(again).assert_ignored();
    job.end(Outcome::Reviewed(blob("review"))).assert_ignored();
}

#[test]
fn a_fix_needs_no_approval_and_is_told_even_if_it_was_stopped_too_late() {
    let mut holder = Example::persons_pull().after(|task| task.reply("/fix it"));
    let mut job = holder.side_job().after(|job| job.propose(draft()).start_job());
    assert_eq!(job.contract().approver, MAINTAINER);

    holder.reply("/stop").assert_did(Effect::CancelSideJob { job: job.id, by: MAINTAINER.into() });
    job.send(Event::Cancelled(by_maintainer())).assert_did(Effect::ReportSideJobEnd);
    assert!(matches!(job.push_follow_up().said_on(ISSUE)[..], [Message::Fixed { .. }]));
}

#[test]
fn fix_on_its_own_pull_request_is_revise() {
    let task = Example::in_review().after(|task| task.reply_on_pull("/fix more"));
    assert_eq!((task.works_on(), task.started()), (&[revise("more")][..], Vec::new()));
}

#[test]
fn what_cannot_start_is_answered() {
    let needs_pull = |is_closed| Reply::NeedsPull { command: "review".into(), is_closed };
    Example::unlabelled().reply("/review").assert_refused(needs_pull(false));
    Example::persons_pull().close_issue().reply("/review").assert_refused(needs_pull(true));
    Example::persons_pull().reply("/spec").assert_refused(Reply::NoTask);
    let refusal = Reply::NotAllowed { permission: Permission::NoWriter, trigger: false };
    Example::persons_pull().reply_as(outsider(), "/fix it").assert_refused(refusal);

    let mut task = Example::unlabelled();
    (0..11).for_each(|_| _ = task.reply("/ask why?"));
    task.assert_refused(Reply::TooManySideJobs { limit: 10, hourly: false });
    assert_eq!(task.reply("/stop").said_on(ISSUE), [answer(Reply::Dropped { count: 9 })]);
}

#[test]
fn a_program_that_answers_every_answer_is_refused_once_and_then_left_alone() {
    let mut task = Example::unlabelled();
    for _ in 0..40 {
        let job = task.wait(30).reply("/ask why?").started().remove(0);
        task.send(Event::SideJobOver(job.id()));
    }
    task.reply("/ask why?").assert_refused(Reply::TooManySideJobs { limit: 40, hourly: true });
    task.reply("/ask why?").assert_ignored();
    assert_eq!(task.wait(3600).reply("/ask why?").started().len(), 1);
}
