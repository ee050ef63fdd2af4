//! Waiting for the issues that this one depends on.

use super::*;

#[test]
fn a_task_waits_for_its_blockers_says_so_and_goes_on_when_they_are_closed() {
    for mut task in [Example::planning(), Example::running()] {
        let (blockers, work) = (vec!["#8".to_owned()], task.job().work.clone());
        task.end(Outcome::Behind { blockers: blockers.clone() });
        assert_eq!((task.card().status, &task.card().blockers), (Status::Queued, &blockers));
        assert_eq!(task.said_on(ISSUE), [Message::Behind { blockers }]);
        assert!(task.needs_polling());

        assert!(task.send(Event::Unblocked).card().blockers.is_empty());
        assert_eq!((&task.job().activity, &task.job().work), (&Activity::Queued, &work));
    }
}

#[test]
fn closed_blockers_change_nothing_for_a_task_that_does_not_wait_for_them() {
    Example::running().send(Event::Unblocked).assert_ignored();
    Example::stopped(OVER_COST).send(Event::Unblocked).assert_ignored();
}

#[test]
fn spec_and_follow_ups_wait_for_no_blocker() {
    assert!(Example::planning().waits_for_blockers() && Example::approved().waits_for_blockers());
    assert!(!Example::unlabelled().reply("/spec").waits_for_blockers());
    assert!(!Example::following_up().waits_for_blockers());
}
