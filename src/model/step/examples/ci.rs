//! Repairs of failed commit statuses.

use super::*;

fn passes(context: &str) -> Event {
    Event::PullRead(HeadStatus { passed: vec![context.into()], ..condition("green") })
}

fn after_two_repairs() -> Example {
    Example::in_review()
        .after(|task| task.ci_fails("a").push_follow_up().ci_fails("b").push_follow_up())
}

#[test]
fn a_failed_status_starts_a_repair() {
    assert_eq!(Example::in_review().ci_fails("a").works_on(), [Request::Repair]);
}

#[test]
fn only_the_tasks_own_open_and_idle_pull_request_is_judged() {
    assert_eq!(Example::following_up().ci_fails("a").push_follow_up().status(), Status::InReview);
    Example::in_review().close_pull().ci_fails("a").assert_ignored();
    let another = HeadStatus { pull: 9, failed: vec!["lint".into()], ..condition("a") };
    Example::in_review().send(Event::PullRead(another)).assert_ignored();
}

#[test]
fn after_two_repairs_in_a_row_it_asks_once() {
    let mut task = after_two_repairs();
    assert_eq!(task.ci_fails("c").said_on(PULL), [Message::CiStaysRed]);
    assert_eq!(
        (task.status(), task.notified()),
        (Status::InReview, vec![News::CiStaysRed { pull: pull(PULL) }])
    );
    task.ci_fails("c").assert_ignored();
}

#[test]
fn retry_starts_another_repair_with_the_hint_and_allows_a_second() {
    let mut task = after_two_repairs();
    assert_eq!(
        task.ci_fails("c").reply_on_pull("/retry See the imports").works_on(),
        [Request::Repair]
    );
    assert_eq!(task.contract().guidance, [note("See the imports")]);
    assert_eq!(task.push_follow_up().ci_fails("d").works_on(), [Request::Repair]);
}

#[test]
fn the_row_ends_when_the_status_that_failed_passes() {
    assert_eq!(
        after_two_repairs().send(passes("lint")).ci_fails("c").works_on(),
        [Request::Repair]
    );
}

#[test]
fn another_status_that_passes_does_not_end_the_row() {
    let mut task = after_two_repairs();
    assert_eq!(task.send(passes("spelling")).ci_fails("c").said_on(PULL), [Message::CiStaysRed]);
}

#[test]
fn the_row_ends_when_a_person_asks_for_something() {
    let mut task = after_two_repairs();
    task.reply_on_pull("/revise More").push_follow_up();
    assert_eq!(task.ci_fails("c").works_on(), [Request::Repair]);
}

#[test]
fn a_pass_leaves_nothing_to_retry() {
    let mut task = after_two_repairs();
    task.ci_fails("c").send(passes("lint")).reply_on_pull("/retry");
    task.assert_refused(not_now("retry", Status::InReview));
}

#[test]
fn a_repair_that_changes_nothing_leaves_the_failure_to_people() {
    let mut task = Example::in_review();
    task.ci_fails("a")
        .answer_without_a_push()
        .assert_notified(News::CiStaysRed { pull: pull(PULL) });
    task.ci_fails("a").assert_ignored();
    assert_eq!(task.reply_on_pull("/retry").works_on(), [Request::Repair]);
}

#[test]
fn a_second_run_that_fails_on_the_same_head_starts_a_repair() {
    let mut task = Example::in_review();
    task.ci_fails("a").answer_without_a_push().send(Event::PullRead(condition("a")));
    assert!(task.ci_fails("a").works_on().contains(&Request::Repair));
}

#[test]
fn a_further_status_that_fails_on_the_same_head_starts_a_repair() {
    let mut task = Example::in_review();
    let both = HeadStatus { failed: vec!["lint".into(), "test".into()], ..condition("a") };
    task.ci_fails("a").answer_without_a_push().send(Event::PullRead(both));
    assert_eq!(task.status(), Status::Queued);
}

#[test]
fn a_repair_that_finds_nothing_red_is_silent_and_the_next_failure_is_new() {
    let mut task = Example::in_review();
    task.ci_fails("a").end(Outcome::FollowedUp { answer: None, delivery: None });
    assert_eq!((task.said_on(PULL), task.notified()), (Vec::new(), Vec::new()));
    assert_eq!(task.ci_fails("a").works_on(), [Request::Repair]);
}

#[test]
fn a_failed_status_resumes_a_failed_follow_up_but_not_one_that_is_over_budget() {
    let mut task = Example::following_up();
    assert_eq!(task.stop(CRASH).ci_fails("a").works_on(), [revise("first"), Request::Repair]);
    Example::following_up().stop(OVER_COST).ci_fails("a").assert_ignored();
}

#[test]
fn a_merge_during_a_repair_needs_no_comment() {
    let mut task = Example::in_review();
    task.ci_fails("a").merge();
    assert_eq!((task.status(), task.said_on(PULL)), (Status::Done, Vec::new()));
}
