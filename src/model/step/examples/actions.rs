//! The commands that a page may offer.

use super::*;

#[test]
fn they_follow_the_stage() {
    assert_eq!(Example::awaiting_approval().actions(), ["approve", "revise", "reject", "cancel"]);
    assert!(Example::stopped(CRASH).actions().contains(&"retry"));
    assert_eq!(Example::done().actions(), [""; 0]);
}

#[test]
fn nothing_takes_up_a_deleted_issue() {
    let mut task = Example::stopped(CRASH);
    task.send(Event::Cancelled(Cancellation::IssueGone));
    assert_eq!(task.actions(), [""; 0]);
}
