//! What an ended task lets go of.

use super::*;

#[test]
fn it_keeps_its_status_and_says_nothing() {
    let task = Example::done().after(|task| task.send(Event::Expired));
    assert_eq!((task.status(), &task.outputs.report), (Status::Done, &None));
    task.assert_ignored();
}

#[test]
fn a_task_that_is_open_again_keeps_everything() {
    let before = Example::in_review();
    assert!(before.clone().send(Event::Expired).outputs.report.is_some());
}

#[test]
fn a_retry_afterwards_plans_anew() {
    let mut task = Example::stopped(CRASH);
    task.reply("/cancel").send(Event::Expired).reply("/retry");
    assert_eq!(task.plan_request().previous, None);
}

#[test]
fn a_closed_pull_request_can_still_be_taken_up() {
    let mut task = Example::in_review();
    task.reply("/cancel").send(Event::Expired).reply("/retry");
    assert!(task.task.contract().is_some() && task.task.pull_to_take_up().is_some());
}
