//! What a task leaves in its repository's memory.

use super::*;
use crate::model::past_task::{FailedCheck, Remark};

fn failed(class: &str, hint: &str) -> FailedCheck {
    FailedCheck { class: class.into(), hint: hint.into(), fix: None }
}

fn checked(failure: Option<FailedCheck>, account: &str) -> JobUpdate {
    JobUpdate::Checked { failure, account: account.into() }
}

fn remark(number: usize) -> Remark {
    Remark { path: None, text: number.to_string() }
}

fn ending(task: &Example) -> Option<Ending> {
    task.remembered().map(|finish| finish.ending)
}

#[test]
fn a_merged_task_is_remembered_with_its_plan_its_pull_request_and_its_cost() {
    let finish = TaskEnd {
        ending: Ending::Merged { changes_asked: false },
        document: Some(blob("plan")),
        approved: true,
        pull: Some(PULL),
        report: Some(blob("report")),
        failed_checks: Vec::new(),
        remarks: Vec::new(),
        spent: Spent { cost: usd(1), time: Duration::ZERO },
    };
    assert_eq!(Example::in_review().spend(1).merge().remembered(), Some(finish));
}

#[test]
fn each_way_to_end_is_remembered_as_what_it_is() {
    let stopped = |code: &str, of_the_work| Ending::Stopped { code: code.into(), of_the_work };
    let changes_asked = false;
    assert_eq!(
        ending(Example::running().deliver(Flow::Direct)),
        Some(Ending::Merged { changes_asked })
    );
    assert_eq!(ending(Example::running().deliver(Flow::Patch)), Some(Ending::Patched));
    assert_eq!(ending(Example::in_review().close_pull()), Some(Ending::Closed { changes_asked }));
    assert_eq!(ending(Example::running().reply("/cancel")), Some(Ending::Cancelled));
    assert_eq!(ending(&Example::stopped(NO_CHANGE)), Some(stopped("no_change", true)));
    assert_eq!(ending(&Example::stopped(CRASH)), Some(stopped("agent_crashed", false)));
}

#[test]
fn a_rejected_plan_is_remembered_as_not_approved() {
    let finish = Example::awaiting_approval().reply("/reject").remembered().unwrap();
    assert_eq!(
        (finish.ending, finish.document, finish.approved),
        (Ending::Rejected, Some(blob("plan")), false)
    );
}

#[test]
fn cancelling_a_stopped_task_leaves_the_memory_of_its_stop() {
    assert_eq!(ending(Example::stopped(NO_CHANGE).reply("/cancel")), None);
}

#[test]
fn neither_a_failed_follow_up_nor_a_failed_spec_is_remembered() {
    assert_eq!(ending(Example::following_up().stop(NO_CHANGE)), None);
    assert_eq!(ending(Example::unlabelled().reply("/spec").stop(CRASH)), None);
}

#[test]
fn work_that_was_not_delivered_is_not_remembered_with_an_earlier_pull_request() {
    let finish =
        Example::in_review().close_pull().reply("/retry").stop(CRASH).remembered().unwrap();
    assert_eq!((finish.pull, finish.report), (None, None));
}

#[test]
fn a_failed_check_is_recorded_and_remembered_with_what_fixed_it() {
    let mut task = Example::running();
    task.report(checked(Some(failed("syntax", "line 3")), "Wrote it"));
    task.assert_recorded(TimelineEvent::CheckFailed {
        class: "syntax".into(),
        hint: "line 3".into(),
    });
    task.report(checked(None, "Added a colon")).assert_recorded(TimelineEvent::ChecksPassed);
    task.report(checked(None, "Tidied up"));
    let fixed = FailedCheck { fix: Some("Added a colon".into()), ..failed("syntax", "line 3") };
    assert_eq!(task.deliver(Flow::Patch).remembered().unwrap().failed_checks, [fixed]);
}

#[test]
fn a_failure_counts_once_and_is_fixed_only_when_its_class_is_gone() {
    let mut task = Example::running();
    for (class, hint) in [("syntax", "a"), ("syntax", "a"), ("syntax", "b"), ("test", "c")] {
        task.report(checked(Some(failed(class, hint)), hint));
    }
    let fixed = FailedCheck { fix: Some("c".into()), ..failed("syntax", "b") };
    assert_eq!(task.history.failed_checks, [failed("syntax", "a"), fixed, failed("test", "c")]);
}

#[test]
fn the_latest_ten_failed_checks_are_kept() {
    let mut task = Example::running();
    let failures = Vec::from_iter((0..12).map(|hint| failed("test", &hint.to_string())));
    for failure in &failures {
        task.report(checked(Some(failure.clone()), ""));
    }
    assert_eq!(task.history.failed_checks, failures[2..]);
}

#[test]
fn new_work_on_a_done_issue_starts_without_the_old_failed_checks() {
    let mut task = Example::running();
    task.report(checked(Some(failed("test", "a")), "")).deliver(Flow::Patch).label(Trigger::Label);
    assert_eq!(task.history.failed_checks, []);
}

#[test]
fn what_reviewers_ask_is_remembered_at_once() {
    let finish =
        Example::following_up().report(JobUpdate::Asked(vec![remark(1)])).remembered().unwrap();
    assert_eq!((finish.ending, finish.remarks), (Ending::InReview, vec![remark(1)]));
}

#[test]
fn the_latest_ten_remarks_are_kept_each_once() {
    let mut task = Example::following_up();
    task.report(JobUpdate::Asked((0..10).map(remark).collect()));
    task.report(JobUpdate::Asked(vec![remark(5), remark(10)]));
    assert_eq!(task.history.remarks, [1, 2, 3, 4, 6, 7, 8, 9, 5, 10].map(remark));
}
