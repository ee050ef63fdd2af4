//! `/verify`, which checks kept work again with no agent.

use super::{
    stops::{base_fails, checks_failed},
    *,
};
use crate::model::past_task::FailedCheck;

fn verifying() -> Example {
    Example::stopped(CRASH).after(|task| task.reply("/verify").start_job())
}

/// The checkpoint of the present job, and whether the job only verifies it.
fn work(task: &Example) -> (Option<BlobId>, bool) {
    (task.contract().checkpoint.clone(), task.contract().verify_only)
}

fn advises_verify(task: &Example) -> bool {
    matches!(task.said_on(task.thread())[..], [Message::Stopped { verifiable: true, .. }])
}

#[test]
fn it_takes_up_the_work_of_any_stop_that_has_some() {
    let given_up = [GaveUp::OutOfAttempts, GaveUp::SameError].map(checks_failed);
    for stop in given_up.into_iter().chain([CRASH, OVER_COST, base_fails()]) {
        let mut task = Example::stopped(stop);
        assert!(advises_verify(&task));
        task.reply("/verify").assert_accepted();
        assert_eq!(work(&task), (Some(blob("work")), true));
        assert!(!task.contract().base_failure_known);
    }
    assert_eq!(
        work(Example::running().save("work").reply("/cancel\n/verify")),
        (Some(blob("work")), true)
    );
}

#[test]
fn work_that_was_given_up_outlasts_a_cancellation_but_not_a_retry() {
    let mut task = Example::stopped(checks_failed(GaveUp::SameError));
    assert_eq!(work(task.reply("/cancel\n/verify")), (Some(blob("work")), true));

    let mut task = Example::stopped(checks_failed(GaveUp::SameError));
    assert_eq!(work(task.reply("/retry")), (None, false));
    assert!(!advises_verify(task.stop(CRASH)));
}

#[test]
fn its_job_is_verifying_from_the_start() {
    let card = verifying().card();
    assert_eq!((card.status, card.verify_only), (Status::Verifying, true));
}

#[test]
fn after_a_failure_the_work_stays_for_the_agent_and_teaches_nothing() {
    let mut task = verifying();
    let failure = Some(FailedCheck { class: "test".into(), hint: String::new(), fix: None });
    task.report(JobUpdate::Checked { failure, account: String::new() })
        .stop(checks_failed(GaveUp::VerifyOnly));
    assert!(advises_verify(&task));
    assert_eq!((task.remembered(), task.history.failed_checks.len()), (None, 0));
    assert_eq!(work(task.reply("/retry")), (Some(blob("work")), false));
}

#[test]
fn whatever_follows_its_job_has_the_agent_again() {
    let follow: [fn(&mut Example) -> &mut Example; 7] = [
        |task| task.reply("/cancel\n/retry"),
        |task| task.stop(OVER_COST).reply("/set max_cost_usd=10"),
        |task| task.propose(wider_draft()).post_plan().reply("/approve"),
        |task| task.deliver(Flow::Pr).open_pull(PULL).reply("/revise More"),
        |task| {
            task.deliver(Flow::Pr)
                .send(Event::PullRefused { stop: Stop::GiteaRefused { detail: String::new() } })
                .reply("/retry")
        },
        |task| {
            task.label(Trigger::NightLabel)
                .stop(CRASH)
                .send(Event::NightRetry(Timestamp::UNIX_EPOCH))
        },
        |task| task.stop(CRASH).label(Trigger::Assignment),
    ];
    for (index, events) in follow.into_iter().enumerate() {
        assert!(!verifying().after(events).contract().verify_only, "case {index}");
    }
}

#[test]
fn its_job_has_no_agent_when_it_starts_again() {
    assert!(verifying().reply("/set model=small").contract().verify_only);
    assert!(verifying().end(Outcome::Interrupted).contract().verify_only);
}

#[test]
fn it_does_not_wait_for_the_night() {
    let mut task = Example::running();
    task.label(Trigger::NightLabel).save("work").stop(CRASH);
    assert!(!task.reply("/verify").card().by_night);
}

#[test]
fn it_checks_a_follow_up_again() {
    let mut task = Example::following_up();
    task.save("work").stop(checks_failed(GaveUp::OutOfAttempts)).reply_on_pull("/verify");
    assert_eq!(
        (work(&task), task.works_on()),
        ((Some(blob("work")), true), &[revise("first")][..])
    );
    assert_eq!(work(task.reply_on_pull("/revise second").push_follow_up()), (None, false));
}

#[test]
fn a_stop_does_not_advise_it_if_the_next_follow_up_begins() {
    let mut task = Example::following_up();
    assert!(!advises_verify(task.save("work").reply_on_pull("/revise second").stop(CRASH)));
}

#[test]
fn with_nothing_to_check_it_says_why() {
    use Unverifiable::*;
    for (mut task, cause) in [
        (Example::running().after(|task| task.stop(base_fails())), NothingKept),
        (Example::stopped(NO_CHANGE), NothingKept),
        (Example::planning().after(|task| task.stop(CRASH)), NothingKept),
        (Example::running().after(|task| task.stop(OVER_COST)), OverBudget),
        (
            Example::running().after(|task| task.propose(wider_draft()).reply("/cancel")),
            NotApproved,
        ),
        (Example::in_review().after(Example::close_pull), PullClosed),
    ] {
        assert!(!advises_verify(&task));
        task.reply("/verify").assert_refused(Reply::CannotVerify { cause });
    }
}

#[test]
fn it_does_nothing_for_a_task_that_has_not_stopped() {
    for mut task in
        [Example::awaiting_approval(), Example::running(), Example::in_review(), Example::done()]
    {
        let status = task.status();
        task.reply("/verify").assert_refused(not_now("verify", status));
    }
}
