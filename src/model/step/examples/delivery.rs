//! The three flows, and how a pull request opens and is merged.

use super::*;

fn refused() -> Event {
    Event::PullRefused { stop: Stop::GiteaRefused { detail: "archived".into() } }
}

#[test]
fn a_pushed_change_asks_for_a_pull_request_and_is_not_in_review_yet() {
    let task = Example::publishing();
    task.assert_did(Effect::OpenPull { report: blob("report") });
    task.assert_recorded(TimelineEvent::Patches {
        names: vec!["0001.patch".into(), "combined.patch".into()],
    });
    assert_eq!(task.status(), Status::Verifying);
    assert_eq!(task.outputs.patch, Some(blob("combined.patch")));
}

#[test]
fn an_opened_pull_request_gets_the_patches_and_is_announced() {
    let task = Example::in_review();
    task.assert_did(Effect::ShowPatches { pull: PULL, report: blob("report"), files: patches() });
    task.assert_recorded(TimelineEvent::PullOpened { number: PULL });
    let opened = Message::Opened {
        known_failures: false,
        pull: pull(PULL),
        verified: true,
        replaces: None,
        follows_up: false,
    };
    assert_eq!(task.said_on(ISSUE), [opened]);
    task.assert_notified(News::Opened {
        known_failures: false,
        pull: pull(PULL),
        verified: true,
        spent: Spent::default(),
    });
    task.assert_notified(News::Patch { file: file("combined.patch") });
    assert_eq!((task.card().status, task.card().pull), (Status::InReview, Some(pull(PULL))));
}

#[test]
fn the_approver_is_asked_to_review() {
    let mut task = Example::awaiting_approval();
    task.reply_as(writer(), "/approve").deliver(Flow::Pr).open_pull(PULL);
    task.assert_did(Effect::RequestReview { pull: PULL, reviewer: "writer".into() });
}

#[test]
fn an_answer_about_a_pull_request_that_is_open_already_does_nothing() {
    Example::in_review().open_pull(PULL).assert_ignored();
    Example::in_review().send(refused()).assert_ignored();
}

#[test]
fn a_refused_pull_request_fails_the_task_and_keeps_the_work() {
    let mut task = Example::running();
    task.save("work").deliver(Flow::Pr).send(refused());
    let stop = Stop::GiteaRefused { detail: "archived".into() };
    task.assert_notified(News::Stopped { stop, status: Status::Failed });
    assert_eq!(task.reply("/retry").contract().checkpoint, Some(blob("work")));
}

#[test]
fn a_cancellation_waits_for_the_pull_request_on_its_way_and_closes_it() {
    let mut task = Example::publishing();
    assert_eq!(task.reply("/cancel").said_on(ISSUE), []);
    task.unlabel(Trigger::Label).open_pull(PULL).assert_did(Effect::ClosePull { pull: PULL });
    assert_eq!((task.status(), task.notified()), (Status::Cancelled, Vec::new()));
    let said = task.said_on(ISSUE);
    assert!(matches!(&said[..], [Message::Cancelled { why, .. }] if *why == by_maintainer()));
}

#[test]
fn a_cancellation_holds_if_the_pull_request_on_its_way_is_refused() {
    let mut task = Example::publishing();
    task.reply("/cancel").send(refused());
    assert_eq!(
        (task.status(), task.said_on(ISSUE)),
        (Status::Cancelled, vec![cancelled(by_maintainer())])
    );
    assert_eq!(task.remembered().unwrap().ending, Ending::Cancelled);
}

#[test]
fn merging_makes_the_task_done_and_the_issue_that_it_closes_changes_nothing() {
    let mut task = Example::done();
    task.assert_recorded(TimelineEvent::PullClosed { number: PULL, merged: true });
    assert_eq!((task.card().status, task.said_on(PULL)), (Status::Done, Vec::new()));
    task.merge().assert_ignored();
    task.close_issue().assert_ignored();
}

#[test]
fn a_merge_counts_even_after_a_cancellation() {
    assert_eq!(Example::in_review().close_issue().merge().status(), Status::Done);
}

#[test]
fn the_merge_of_another_pull_request_changes_nothing() {
    Example::in_review().send(Event::PullClosed { number: 9, merged: true }).assert_ignored();
    Example::running().merge().assert_ignored();
}

#[test]
fn a_patch_is_attached_to_the_issue_which_stays_open() {
    let mut task = Example::running();
    let message = Message::Delivered { report: blob("report") };
    task.deliver(Flow::Patch).assert_did(Effect::Say { thread: ISSUE, message, files: patches() });
    task.assert_notified(News::Delivered {
        known_failures: false,
        flow: Flow::Patch,
        verified: true,
    });
    task.assert_notified(News::Patch { file: file("combined.patch") });
    assert_eq!(task.status(), Status::Done);
    assert!(
        !task.effects.iter().any(|it| matches!(it, Effect::CloseIssue | Effect::OpenPull { .. }))
    );
}

#[test]
fn a_direct_push_closes_the_issue() {
    let mut task = Example::running();
    task.deliver(Flow::Direct).assert_did(Effect::CloseIssue);
    assert_eq!(task.status(), Status::Done);
}

#[test]
fn a_direct_push_that_a_cancellation_came_too_late_for_is_announced_once() {
    let mut task = Example::running();
    task.reply("/cancel").deliver(Flow::Direct);
    assert_eq!(task.said_on(ISSUE), [Message::Delivered { report: blob("report") }]);
    assert_eq!(task.status(), Status::Done);
    task.deliver(Flow::Direct).assert_ignored();
}
