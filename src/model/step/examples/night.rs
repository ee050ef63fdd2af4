//! Which work waits for the night, and which gets another try there.

use super::{stops::base_fails, *};

fn approved() -> Example {
    Example::labelled(Trigger::NightLabel)
        .after(|task| task.propose(draft()).post_plan().reply("/approve"))
}

fn start_of(night: i64) -> Timestamp {
    Timestamp::UNIX_EPOCH + SignedDuration::from_hours(24 * night)
}

fn night(number: i64) -> Event {
    Event::NightRetry(start_of(number))
}

#[test]
fn the_work_waits_for_the_night_but_planning_and_follow_ups_do_not() {
    assert!(!Example::labelled(Trigger::NightLabel).card().by_night);
    let mut task = approved();
    assert!(task.card().by_night);
    assert!(!task.deliver(Flow::Pr).open_pull(PULL).reply("/revise More").card().by_night);
}

#[test]
fn swapping_the_label_has_the_task_run_now() {
    let card = approved().label(Trigger::Label).unlabel(Trigger::NightLabel).card();
    assert_eq!((card.status, card.by_night), (Status::Queued, false));
}

#[test]
fn a_failed_task_gets_one_more_try_in_each_of_three_nights() {
    let mut task = approved();
    task.stop(CRASH);
    for number in 1..=3 {
        assert_eq!(task.send(night(number)).status(), Status::Queued);
        task.stop(CRASH).send(night(number)).assert_ignored();
    }
    task.send(night(4)).assert_ignored();
}

#[test]
fn another_try_keeps_the_work_and_queues_behind_first_tries() {
    let mut task = approved();
    task.save("work").stop(CRASH).send(night(1));
    assert_eq!((&task.contract().checkpoint, task.since), (&Some(blob("work")), start_of(1)));
}

#[test]
fn another_try_does_not_take_on_a_failing_base() {
    assert!(!approved().stop(base_fails()).send(night(1)).contract().base_failure_known);
}

#[test]
fn only_failed_work_of_the_night_gets_another_try() {
    approved().stop(OVER_COST).send(night(1)).assert_ignored();
    approved().reply("/cancel").send(night(1)).assert_ignored();
    Example::stopped(CRASH).send(night(1)).assert_ignored();
    Example::labelled(Trigger::NightLabel).stop(CRASH).send(night(1)).assert_ignored();
    Example::following_up().label(Trigger::NightLabel).stop(CRASH).send(night(1)).assert_ignored();
}
