//! The ways to call a task off.

use super::*;

#[test]
fn cancel_before_any_work_says_who_asked() {
    for mut task in [Example::planning(), Example::awaiting_approval(), Example::approved()] {
        assert_eq!(task.reply("/cancel").said_on(ISSUE), [cancelled(by_maintainer())]);
        assert_eq!(task.card().status, Status::Cancelled);
    }
}

#[test]
fn cancel_says_that_work_had_begun() {
    for mut task in [Example::running(), Example::stopped(CRASH)] {
        let said = task.reply("/cancel").said_on(ISSUE);
        assert!(matches!(said[..], [Message::Cancelled { begun: true, .. }]), "{said:?}");
    }
}

#[test]
fn telegram_hears_that_the_waiting_plan_was_cancelled() {
    Example::awaiting_approval().reply("/cancel").assert_notified(decided(1, Decision::Cancelled));
    let by_nobody = News::PlanDecided { plan: 1, decision: Decision::Cancelled, by: None };
    Example::awaiting_approval().close_issue().assert_notified(by_nobody);
}

#[test]
fn closing_the_issue_cancels_once_and_reopening_it_starts_nothing() {
    let mut task = Example::planning();
    assert_eq!(task.close_issue().said_on(ISSUE), [cancelled(Cancellation::IssueClosed)]);
    task.close_issue().assert_ignored();
    assert_eq!(task.reopen_issue().card().advice, Advice::Retry);
    assert_eq!((task.effects.len(), &task.stage), (1, &task.before));
}

#[test]
fn closing_an_issue_that_has_no_task_does_nothing() {
    Example::unlabelled().close_issue().assert_ignored();
}

#[test]
fn a_task_whose_issue_is_gone_is_cancelled() {
    let mut task = Example::planning();
    task.send(Event::Cancelled(Cancellation::IssueGone));
    assert_eq!(task.said_on(ISSUE), [cancelled(Cancellation::IssueGone)]);
}

#[test]
fn each_cancellation_closes_the_pull_request_and_offers_its_work() {
    for (task, why) in [
        (Example::in_review().after(|task| task.reply("/cancel")), by_maintainer()),
        (Example::in_review().after(Example::close_issue), Cancellation::IssueClosed),
        (Example::in_review().after(|task| task.unlabel(Trigger::Label)), Cancellation::Withdrawn),
    ] {
        task.assert_did(Effect::ClosePull { pull: PULL });
        task.assert_recorded(TimelineEvent::PullClosed { number: PULL, merged: false });
        let (closed_pull, takes_up) = (Some(pull(PULL)), Some(PULL));
        assert_eq!(
            task.said_on(ISSUE),
            [Message::Cancelled { why, closed_pull, takes_up, begun: false }]
        );
    }
}

#[test]
fn closing_the_pull_request_cancels_the_task_even_mid_run() {
    for mut task in [Example::in_review(), Example::following_up()] {
        let said = task.close_pull().said_on(ISSUE);
        assert!(matches!(
            said[..],
            [Message::Cancelled { why: Cancellation::PullClosed, closed_pull: None, .. }]
        ));
        assert!(!task.effects.contains(&Effect::ClosePull { pull: PULL }));
        assert_eq!(task.status(), Status::Cancelled);
        task.close_pull().assert_ignored();
    }
}
