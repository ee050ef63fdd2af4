//! What workers report: progress, stale results, postponements and losses.

use super::*;

fn postponed() -> Outcome {
    Outcome::Postponed { until: Timestamp::MAX, reason: "busy".into() }
}

fn postpone(task: &mut Example, times: usize) -> Status {
    for _ in 0..times {
        task.start_job().end(postponed());
    }
    task.status()
}

/// A claim of a job that is claimed already means that its worker has died.
fn lose(task: &mut Example, times: usize) -> Status {
    for _ in 0..times {
        task.report(JobUpdate::Claimed);
    }
    task.status()
}

#[test]
fn the_status_follows_the_agent_and_the_checks() {
    let mut task = Example::running();
    assert_eq!(task.card().status, Status::Running);
    assert_eq!(task.report(JobUpdate::Verifying).card().status, Status::Verifying);
    assert_eq!(task.report(JobUpdate::Running).card().status, Status::Running);
}

#[test]
fn a_failed_attempt_starts_the_next_and_leaves_a_checkpoint() {
    let mut task = Example::running();
    let card = task.report(JobUpdate::Verifying).save("work").card();
    assert_eq!((card.status, card.attempt), (Status::Running, Some(2)));
    assert_eq!(task.contract().checkpoint, Some(blob("work")));
}

#[test]
fn a_checkpoint_within_an_attempt_changes_no_status() {
    let mut task = Example::running();
    task.save("work").report(JobUpdate::Verifying).save("more work");
    assert_eq!((task.status(), &task.effects), (Status::Verifying, &Vec::new()));
}

#[test]
fn the_node_is_recorded_for_the_present_job_only() {
    let mut task = Example::approved();
    let begun = |job| Event::Begun { job, node: "node".into(), at: Timestamp::MAX };
    task.send(begun(1)).assert_ignored();
    task.send(begun(2)).assert_recorded(TimelineEvent::JobStarted { job: 2, node: "node".into() });
    assert_eq!(task.history.worker, Some(("node".into(), Timestamp::MAX)));
}

#[test]
fn each_run_of_the_agent_is_recorded_and_the_latest_thirty_stay_with_the_task() {
    let mut task = Example::running();
    for job in 1..=31 {
        let (phase, agent, seconds, turns, cost_usd, finished) = Default::default();
        let ran = TimelineEvent::AgentRan(Attempt {
            model: None,
            job,
            phase,
            agent,
            seconds,
            turns,
            cost_usd,
            finished,
        });
        task.send(Event::Recorded(ran.clone())).assert_recorded(ran);
    }
    assert!(task.history.attempts.iter().map(|attempt| attempt.job).eq(2..=31));
}

#[test]
fn the_plan_of_a_job_that_was_replaced_is_dropped() {
    let mut task = Example::planning();
    let news = JobUpdate::Ended(Outcome::Planned(draft()));
    task.reply("/revise Another way").send(Event::Job { job: 1, news }).assert_ignored();
}

#[test]
fn a_cancelled_job_opens_no_pull_request_and_reports_no_failure() {
    let mut task = Example::running();
    task.reply("/cancel").deliver(Flow::Pr).assert_ignored();
    task.deliver(Flow::Patch).assert_ignored();
    task.stop(CRASH).assert_ignored();
}

#[test]
fn an_outcome_that_does_not_fit_the_job_is_dropped() {
    for (mut task, outcome) in [
        (Example::planning(), Outcome::Delivered(delivery(Flow::Pr))),
        (Example::following_up(), Outcome::Delivered(delivery(Flow::Pr))),
        (Example::planning(), Outcome::FollowedUp { answer: Some(answered()), delivery: None }),
        (Example::running(), Outcome::FollowedUp { answer: Some(answered()), delivery: None }),
        (Example::running(), Outcome::Specified(blob("spec"))),
    ] {
        assert_eq!(task.end(outcome).effects, []);
    }
}

#[test]
fn an_interrupted_job_goes_back_to_the_queue_with_its_work_and_is_no_loss() {
    let mut task = Example::running();
    assert_eq!(task.save("work").end(Outcome::Interrupted).card().status, Status::Queued);
    assert_eq!(task.contract().checkpoint, Some(blob("work")));
    assert_eq!(task.start_job().job().losses, 0);
}

#[test]
fn a_postponed_job_says_until_when_and_uses_no_attempt() {
    let mut task = Example::running();
    let card = task.end(postponed()).card();
    assert_eq!((card.status, card.attempt), (Status::Queued, Some(1)));
    assert_eq!(card.postponed, Some((Timestamp::MAX, "busy".into())));
    task.assert_recorded(TimelineEvent::BackOff { until: Timestamp::MAX, reason: "busy".into() });
}

#[test]
fn a_job_fails_after_thirty_postponements() {
    let mut task = Example::approved();
    assert_eq!(postpone(&mut task, 30), Status::Queued);
    assert_eq!(postpone(&mut task, 1), Status::Failed);
    let stop = Stop::Unavailable { detail: "busy".into() };
    task.assert_notified(News::Stopped { stop, status: Status::Failed });
}

#[test]
fn changed_files_or_a_finished_attempt_reset_the_count_of_postponements() {
    for (advanced, failed_attempts, status) in
        [(true, 0, Status::Queued), (false, 1, Status::Queued), (false, 0, Status::Failed)]
    {
        let mut task = Example::approved();
        postpone(&mut task, 30);
        let (checkpoint, kept) = (blob("work"), Kept::Unfinished);
        task.report(JobUpdate::Progress { failed_attempts, checkpoint, kept, advanced });
        assert_eq!(postpone(&mut task, 1), status);
    }
}

#[test]
fn a_job_that_is_lost_five_times_in_a_row_is_set_aside() {
    let mut task = Example::running();
    assert_eq!(lose(&mut task, 4), Status::Running);
    task.assert_recorded(TimelineEvent::JobLost);
    assert_eq!(lose(&mut task, 1), Status::Failed);
    task.assert_notified(News::Stopped {
        stop: Stop::SetAside { losses: 5 },
        status: Status::Failed,
    });
}

#[test]
fn progress_or_an_orderly_end_breaks_the_row_of_losses() {
    for news in [progress("work"), JobUpdate::Ended(Outcome::Interrupted)] {
        let mut task = Example::running();
        lose(&mut task, 4);
        assert_eq!(task.report(news).job().losses, 0);
    }
}
