//! Labels that come and go once there is a task, or on a closed issue.

use super::*;

#[test]
fn an_outsiders_label_starts_nothing_and_keeps_nothing_going() {
    let trigger = Trigger::NightLabel;
    let label = [ThreadAction::Triggered { by: outsider(), trigger, in_doubt: false }];
    let refusal = Reply::NotAllowed { permission: Permission::NoWriter, trigger: true };
    Example::unlabelled().act(ISSUE, label.clone()).assert_refused(refusal);
    assert_eq!(
        Example::planning().act(ISSUE, label).unlabel(Trigger::Label).status(),
        Status::Cancelled
    );
}

#[test]
fn a_further_label_does_not_disturb_a_task_under_way() {
    for mut task in [
        Example::planning(),
        Example::awaiting_approval(),
        Example::running(),
        Example::in_review(),
    ] {
        task.label(Trigger::Label).assert_ignored();
        task.label(Trigger::Assignment).assert_ignored();
    }
}

#[test]
fn only_taking_the_last_label_off_cancels() {
    let mut task = Example::planning();
    task.label(Trigger::Assignment).unlabel(Trigger::Label).assert_ignored();
    task.unlabel(Trigger::Assignment);
    assert_eq!(task.said_on(ISSUE), [cancelled(Cancellation::Withdrawn)]);
}

#[test]
fn a_label_that_never_counted_cancels_nothing() {
    Example::unlabelled().reply("/spec").unlabel(Trigger::Label).assert_ignored();
}

#[test]
fn putting_the_label_back_starts_anew_at_the_end_of_the_queue() {
    let mut task = Example::running();
    task.save("work").unlabel(Trigger::Label).wait(10).label(Trigger::Label);
    assert_eq!((task.plan_request(), task.since), (&PlanRequest::default(), task.now));
}

#[test]
fn a_label_on_a_closed_issue_counts_once_it_is_reopened() {
    let mut task = Example::unlabelled();
    task.close_issue().label(Trigger::Label).assert_ignored();
    assert_eq!(task.reopen_issue().plan_request(), &PlanRequest::default());
}

#[test]
fn another_label_after_a_stop_goes_on_from_the_kept_work() {
    let mut task = Example::stopped(CRASH);
    assert_eq!(task.label(Trigger::NightLabel).contract().checkpoint, Some(blob("work")));
}

#[test]
fn the_same_label_after_a_stop_brings_a_new_plan() {
    let mut task = Example::stopped(CRASH);
    assert_eq!(task.label(Trigger::Label).plan_request(), &PlanRequest::default());
}

#[test]
fn a_label_brings_no_new_plan_while_the_pull_request_is_open() {
    Example::following_up().stop(CRASH).label(Trigger::Label).assert_ignored();
}

#[test]
fn a_label_after_the_merge_starts_new_work_with_a_fresh_budget() {
    let mut task = Example::following_up();
    task.spend(4).merge().close_issue().reopen_issue().label(Trigger::Label);
    assert_eq!(task.plan_request(), &PlanRequest::default());
    assert_eq!((task.card().spent, task.card().pull), (Spent::default(), None));
    task.start_job().spend(4).assert_recorded(TimelineEvent::BudgetWarning);
}
