//! From a label to a plan that waits, and `/revise` and `/spec` on the way.

use super::*;

fn specified() -> Outcome {
    Outcome::Specified(blob("spec"))
}

#[test]
fn each_label_and_an_assignment_queue_a_plan() {
    for trigger in [Trigger::Label, Trigger::AutoLabel, Trigger::NightLabel, Trigger::Assignment] {
        let mut task = Example::unlabelled();
        task.wait(10).label(trigger);
        assert_eq!(task.plan_request(), &PlanRequest::default());
        assert_eq!((task.card().status, task.since), (Status::Queued, task.now));
        task.assert_recorded(TimelineEvent::Status { status: Status::Queued });
    }
}

#[test]
fn reading_an_unlabelled_issue_starts_nothing() {
    let task = Example::unlabelled();
    task.assert_ignored();
    assert_eq!(task.stage, Stage::Idle);
}

#[test]
fn a_worker_that_begins_the_plan_shows_as_planning() {
    let card = Example::planning().card();
    assert_eq!((card.status, card.attempt, card.limits), (Status::Planning, None, Some(LIMITS)));
}

#[test]
fn a_plan_is_posted_before_the_label_says_that_it_waits() {
    let mut task = Example::planning();
    task.propose(draft());
    let proposal = Proposal { number: 1, draft: draft() };
    assert_eq!(task.effects[0], Effect::PostPlan { proposal, approval: Approval::Needed });
    assert_eq!(task.effects.last(), Some(&Effect::ShowStatus { card: task.card() }));
    assert_eq!((task.card().status, task.card().plan), (Status::AwaitingApproval, 1));
    assert_eq!(task.outputs.plan, Some(blob("plan")));
}

#[test]
fn telegram_hears_of_a_plan_once_when_it_has_been_posted() {
    let mut task = Example::planning();
    assert_eq!(task.propose(draft()).notified(), []);

    task.post_plan().assert_recorded(TimelineEvent::PlanPosted { plan: 1 });
    let (headline, comment) = (draft().headline, task.entry);
    task.assert_notified(News::PlanWaits {
        plan: 1,
        headline,
        questions: false,
        actionable: true,
        comment,
        checks_cannot_run: false,
    });
    task.post_plan().assert_ignored();
}

#[test]
fn the_plans_comment_in_the_timeline_counts_as_its_posting() {
    let mut task = Example::planning();
    task.propose(draft()).act(ISSUE, [ThreadAction::PlanPosted { plan: 1 }]);
    task.reply("/approve").assert_accepted();
}

#[test]
fn revise_brings_a_new_plan_from_the_one_that_waits() {
    let mut task = Example::awaiting_approval();
    task.reply("/revise Keep it brief").assert_notified(decided(1, Decision::Revised));
    assert_eq!(task.plan_request().previous, Some(blob("plan")));
    assert_eq!(task.plan_request().guidance, [note("Keep it brief")]);
    assert_eq!(task.propose(draft()).waiting_plan(), Some(2));
}

#[test]
fn revise_while_planning_starts_the_plan_again_with_every_note() {
    let mut task = Example::planning();
    task.reply("/revise One").start_job().reply("/revise Two");
    assert_eq!((task.status(), task.job().number), (Status::Queued, 3));
    assert_eq!(task.plan_request().guidance, [note("One"), note("Two")]);
}

#[test]
fn revise_after_a_stop_brings_a_new_plan_from_the_approved_one() {
    let mut task = Example::stopped(CRASH);
    assert_eq!(task.reply("/revise Another way").plan_request().previous, Some(blob("plan")));
}

#[test]
fn spec_describes_an_unlabelled_issue_and_leaves_no_status() {
    let mut task = Example::unlabelled();
    assert!(task.reply("/spec Think of zero").card().writes_spec);
    assert_eq!(task.job().work, Work::Spec { guidance: vec![note("Think of zero")], then: None });

    task.end(specified()).assert_did(Effect::ClearStatus);
    assert_eq!(task.said_on(ISSUE), [Message::Spec { text: blob("spec"), plans: false }]);
    assert_eq!((&task.stage, &task.outputs.spec), (&Stage::Idle, &Some(blob("spec"))));
}

#[test]
fn spec_on_a_labelled_issue_is_followed_by_a_new_plan() {
    let mut task = Example::awaiting_approval();
    task.reply("/spec").end(specified());
    assert_eq!(task.said_on(ISSUE), [Message::Spec { text: blob("spec"), plans: true }]);
    assert_eq!(task.plan_request().previous, Some(blob("plan")));
}

#[test]
fn spec_after_the_label_was_taken_off_is_followed_by_no_plan() {
    let mut task = Example::awaiting_approval();
    task.unlabel(Trigger::Label).reply("/spec").end(specified());
    assert_eq!(task.stage, Stage::Idle);
}

#[test]
fn a_label_during_spec_brings_a_plan_after_it() {
    let mut task = Example::unlabelled();
    task.reply("/spec").label(Trigger::Label).end(specified());
    assert_eq!(task.plan_request(), &PlanRequest::default());
}

#[test]
fn spec_on_a_closed_issue_starts_nothing() {
    Example::unlabelled().close_issue().reply("/spec").assert_refused(Reply::NoTask);
}
