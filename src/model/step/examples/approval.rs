//! An approval is for one plan, as it was posted, of the issue as it was then.

use super::*;

#[test]
fn approve_queues_the_stored_plan_with_the_note() {
    let mut task = Example::awaiting_approval();
    task.reply("/approve Mind the sign").assert_accepted();
    task.assert_recorded(TimelineEvent::PlanApproved { plan: 1, by: MAINTAINER.into() });
    task.assert_notified(decided(1, Decision::Approved));
    assert_eq!((task.card().status, task.card().attempt), (Status::Queued, Some(1)));

    let contract = task.contract();
    assert_eq!((&contract.document, &*contract.approver), (&blob("plan"), MAINTAINER));
    assert_eq!(contract.guidance, [note("Mind the sign")]);
    assert_eq!((contract.automatic, contract.kept), (false, Kept::Nothing));
}

#[test]
fn lgtm_approves_a_plan_that_waits() {
    assert_eq!(Example::awaiting_approval().reply("LGTM").contract().plan, 1);
}

#[test]
fn lgtm_is_chat_when_no_plan_waits() {
    for mut task in [Example::unlabelled(), Example::planning(), Example::in_review()] {
        task.reply("LGTM").assert_ignored();
    }
}

#[test]
fn lgtm_on_the_pull_request_approves_no_wider_plan() {
    let mut task = Example::following_up();
    task.propose(wider_draft()).post_plan().reply_on_pull("LGTM").assert_ignored();
}

#[test]
fn an_approval_before_the_plan_is_posted_approves_nothing() {
    let mut task = Example::planning();
    task.reply("/approve").assert_refused(Reply::ApprovalTooEarly);
    task.propose(draft()).reply("/approve").assert_refused(Reply::ApprovalTooEarly);
    assert_eq!(task.post_plan().status(), Status::AwaitingApproval);
}

#[test]
fn an_approval_written_before_the_plan_and_read_after_it_approves_nothing() {
    let mut task = Example::planning();
    task.propose(draft()).send(Event::PlanPosted { plan: 1, comment: 100 });
    task.reply("/approve").assert_refused(Reply::ApprovalTooEarly);
}

#[test]
fn an_approval_of_the_old_plan_does_not_approve_the_new_one() {
    let mut task = Example::awaiting_approval();
    task.reply("/revise Another way").reply("/approve").assert_refused(Reply::ApprovalTooEarly);
    task.propose(draft()).send(Event::PlanPosted { plan: 1, comment: 1 }).assert_ignored();
    assert_eq!(task.post_plan().waiting_plan(), Some(2));
}

#[test]
fn an_approval_after_the_issue_was_edited_approves_nothing() {
    Example::awaiting_approval().edit_issue().reply("/approve").assert_refused(Reply::TextChanged);
}

#[test]
fn retry_after_the_issue_was_edited_brings_a_new_plan() {
    let mut task = Example::awaiting_approval();
    task.edit_issue().reply("/retry See the edit");
    assert_eq!(task.plan_request().previous, Some(blob("plan")));
    assert_eq!(task.plan_request().guidance, [note("See the edit")]);
}

#[test]
fn questions_without_a_plan_cannot_be_approved() {
    let mut task = Example::planning();
    task.propose(Draft { questions: true, actionable: false, ..draft() }).post_plan();
    task.reply("/approve").assert_refused(Reply::AnswerFirst);
}

#[test]
fn a_plan_with_questions_can_be_approved() {
    let mut task = Example::planning();
    task.propose(Draft { questions: true, ..draft() }).post_plan();
    assert_eq!(task.reply("/approve").contract().plan, 1);
}

#[test]
fn reject_ends_the_task() {
    let mut task = Example::awaiting_approval();
    task.reply("/reject Not now").assert_notified(decided(1, Decision::Rejected));
    assert_eq!(task.said_on(ISSUE), [cancelled(Cancellation::Rejected { by: MAINTAINER.into() })]);
    task.reply("/approve").assert_refused(not_now("approve", Status::Cancelled));
}

#[test]
fn approving_a_wider_plan_goes_on_from_its_finished_work() {
    let mut task = Example::running();
    let contract = task.propose(wider_draft()).post_plan().reply("/approve").contract();
    assert_eq!((contract.plan, &contract.document), (2, &blob("wider plan")));
    assert_eq!((&contract.checkpoint, contract.kept), (&Some(blob("wider work")), Kept::Finished));
}
