//! Follow-ups that people ask for, with a review or with `/revise`.

use super::*;

fn awaiting_wider_plan() -> Example {
    Example::following_up().after(|task| task.propose(wider_draft()).post_plan())
}

#[test]
fn a_review_that_requests_changes_starts_a_follow_up_with_no_earlier_checkpoint() {
    let mut task = Example::running();
    task.save("work").deliver(Flow::Pr).open_pull(PULL).request_changes(writer());
    assert_eq!(task.works_on(), [Request::Review { id: 1, by: "writer".into() }]);
    assert_eq!((task.card().follows_up, task.card().attempt), (true, Some(1)));
    assert_eq!(task.contract().checkpoint, None);
}

#[test]
fn revise_starts_a_follow_up_from_the_issue_too() {
    assert_eq!(Example::in_review().reply("/revise More").works_on(), [revise("More")]);
}

#[test]
fn an_outsiders_review_starts_nothing_and_gets_no_answer() {
    Example::in_review().request_changes(outsider()).assert_ignored();
}

#[test]
fn the_review_of_a_writer_who_is_no_approver_is_refused() {
    let mut task = Example::in_review();
    let permission = Permission::NoApprover;
    task.request_changes(Person { permission, ..writer() });
    task.assert_refused(Reply::NotAllowed { permission, trigger: false });
}

#[test]
fn a_review_of_a_closed_pull_request_starts_nothing() {
    Example::in_review().close_pull().request_changes(writer()).assert_ignored();
}

#[test]
fn a_pushed_follow_up_refreshes_the_pull_request_answers_once_and_asks_the_reviewer_again() {
    let mut task = Example::in_review();
    task.request_changes(writer()).push_follow_up();
    let report = blob("later report");
    task.assert_did(Effect::UpdatePull { pull: PULL, report: report.clone() });
    task.assert_did(Effect::ShowPatches { pull: PULL, report: report.clone(), files: patches() });
    task.assert_did(Effect::RequestReview { pull: PULL, reviewer: "writer".into() });
    assert_eq!(
        task.said_on(PULL),
        [Message::FollowedUp { answer: blob("answer"), report: Some(report) }]
    );
    assert_eq!(
        task.notified(),
        [News::Updated { known_failures: false, pull: pull(PULL), verified: true }]
    );
    assert_eq!((task.status(), &task.handled.inline_comments), (Status::InReview, &[7].into()));
}

#[test]
fn a_follow_up_that_changes_nothing_only_answers() {
    let mut task = Example::in_review();
    task.request_changes(writer()).answer_without_a_push();
    let message = Message::FollowedUp { answer: blob("answer"), report: None };
    let only = [
        Effect::Say { thread: PULL, message, files: Vec::new() },
        Effect::Record { what: TimelineEvent::Status { status: Status::InReview } },
        Effect::ShowFollowUp { pull: PULL, is_under_way: false },
        Effect::ShowStatus { card: task.card() },
    ];
    assert_eq!(task.effects, only);
}

#[test]
fn feedback_during_a_follow_up_waits_and_shares_the_next_one() {
    let mut task = Example::following_up();
    task.save("work").reply_on_pull("/revise second\n/revise third\n/revise second");
    assert_eq!(task.stage, task.before);
    assert_eq!(task.push_follow_up().works_on(), [revise("second"), revise("third")]);
    assert_eq!(task.contract().checkpoint, None);
}

#[test]
fn a_failed_follow_up_is_told_on_the_pull_request_which_stays_open() {
    let mut task = Example::following_up();
    let said = task.stop(CRASH).said_on(PULL);
    assert!(matches!(said[..], [Message::Stopped { follows_up: true, .. }]), "{said:?}");
    assert_eq!((task.status(), task.pull.is_open()), (Status::Failed, true));
    assert_eq!(task.reply_on_pull("/retry").works_on(), [revise("first")]);
}

#[test]
fn the_next_feedback_resumes_a_failed_follow_up_from_its_work() {
    let mut task = Example::following_up();
    task.save("work").stop(CRASH).reply_on_pull("/revise second");
    assert_eq!(task.works_on(), [revise("first"), revise("second")]);
    assert_eq!(task.contract().checkpoint, Some(blob("work")));
}

#[test]
fn feedback_that_waited_is_taken_up_when_the_follow_up_fails() {
    let mut task = Example::following_up();
    task.reply_on_pull("/revise second").stop(CRASH);
    assert_eq!(task.works_on(), [revise("first"), revise("second")]);
}

#[test]
fn reject_drops_a_failed_follow_up_and_its_work() {
    let mut task = Example::following_up();
    assert_eq!(task.save("work").stop(CRASH).reply_on_pull("/reject").status(), Status::InReview);
    assert_eq!(task.reply_on_pull("/revise second").works_on(), [revise("second")]);
    assert_eq!(task.contract().checkpoint, None);
}

#[test]
fn a_follow_up_that_needs_more_files_points_to_a_wider_plan_on_the_issue() {
    let mut task = Example::following_up();
    assert_eq!(
        task.propose(wider_draft()).said_on(PULL),
        [Message::NeedsMoreFiles { issue: ISSUE }]
    );
    assert_eq!(task.waiting_plan(), Some(2));
}

#[test]
fn an_approved_wider_plan_finishes_the_follow_up_and_holds_for_later_ones() {
    let mut task = awaiting_wider_plan();
    assert_eq!(task.reply_on_pull("/approve").works_on(), [revise("first")]);
    task.push_follow_up().reply_on_pull("/revise second");
    assert_eq!(task.contract().document, blob("wider plan"));
}

#[test]
fn an_edit_of_the_issue_does_not_outdate_the_wider_plan_of_a_follow_up() {
    let mut task = awaiting_wider_plan();
    task.edit_issue().reply("/retry").assert_refused(not_now("retry", Status::AwaitingApproval));
    task.reply("/approve").assert_accepted();
}

#[test]
fn rejecting_a_wider_plan_drops_its_feedback_and_leaves_the_pull_request_open() {
    let mut task = awaiting_wider_plan();
    task.reply("/reject").assert_notified(decided(2, Decision::Rejected));
    assert_eq!(task.status(), Status::InReview);
    assert_eq!(task.reply_on_pull("/revise second").works_on(), [revise("second")]);
}

#[test]
fn revise_replaces_a_wider_plan_with_a_follow_up_under_the_approved_one() {
    let mut task = awaiting_wider_plan();
    task.reply("/revise second").assert_notified(decided(2, Decision::Revised));
    assert_eq!(task.works_on(), [revise("first"), revise("second")]);
    assert_eq!(task.contract().document, blob("plan"));
}

#[test]
fn a_merge_mid_run_ends_the_task_and_says_that_feedback_is_missing_from_it() {
    let mut task = Example::following_up();
    assert_eq!(task.merge().said_on(PULL), [Message::MergedMeanwhile]);
    assert_eq!(task.status(), Status::Done);
    task.push_follow_up().assert_ignored();
}
