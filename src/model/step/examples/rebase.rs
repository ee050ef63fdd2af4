//! Merging the base in, for a conflict or for `/rebase`.

use super::*;

const FOR_A_CONFLICT: Request = Request::Rebase { by: None };

fn conflict(head: &str) -> Event {
    Event::PullRead(HeadStatus { conflicts: Some(true), ..condition(head) })
}

fn asked_for() -> Request {
    Request::Rebase { by: Some(MAINTAINER.into()) }
}

#[test]
fn rebase_starts_a_follow_up() {
    assert_eq!(Example::in_review().reply_on_pull("/rebase").works_on(), [asked_for()]);
}

#[test]
fn a_conflict_is_tried_once_for_each_head() {
    let mut task = Example::in_review();
    assert_eq!(task.send(conflict("a")).works_on(), [FOR_A_CONFLICT]);
    task.stop(CRASH).send(conflict("a")).assert_ignored();
    assert_eq!(task.send(conflict("b")).status(), Status::Queued);
}

#[test]
fn a_conflict_is_new_again_once_it_is_known_to_have_gone() {
    let mut task = Example::in_review();
    task.send(conflict("a")).answer_without_a_push();
    task.send(Event::PullRead(HeadStatus { conflicts: None, ..condition("a") })).assert_ignored();
    task.send(conflict("a")).assert_ignored();
    task.send(Event::PullRead(condition("a"))).send(conflict("a"));
    assert_eq!(task.works_on(), [FOR_A_CONFLICT]);
}

#[test]
fn a_conflict_comes_before_a_failed_status() {
    let both = HeadStatus { conflicts: Some(true), failed: vec!["lint".into()], ..condition("a") };
    assert_eq!(Example::in_review().send(Event::PullRead(both)).works_on(), [FOR_A_CONFLICT]);
}

#[test]
fn a_rebase_shares_no_commit_with_feedback() {
    let mut task = Example::following_up();
    task.reply_on_pull("/revise second\n/rebase\n/revise third");
    assert_eq!(task.push_follow_up().works_on(), [revise("second"), revise("third")]);
    assert_eq!(task.push_follow_up().works_on(), [asked_for()]);
    assert_eq!(task.push_follow_up().status(), Status::InReview);
}

#[test]
fn a_failed_follow_up_keeps_its_work_across_a_rebase() {
    let mut task = Example::following_up();
    task.save("work").stop(CRASH).reply_on_pull("/rebase");
    assert_eq!((task.works_on(), &task.contract().checkpoint), (&[asked_for()][..], &None));
    assert_eq!(task.push_follow_up().reply_on_pull("/retry").works_on(), [revise("first")]);
    assert_eq!(task.contract().checkpoint, Some(blob("work")));
}
