//! The running check and the time in the status comment.

use super::*;
use crate::model::{
    report::{Check, CheckName},
    samples::check,
};

fn checking(check: Option<Check>) -> JobUpdate {
    JobUpdate::Checking { check, on_base: true }
}

/// The card, if all that the latest event did was to refresh the status comment.
fn refreshed(task: &Example) -> Option<StatusCard> {
    match &task.effects[..] {
        [] => None,
        [Effect::RefreshStatus { card }] => Some(card.clone()),
        effects => panic!("more than a refresh: {effects:#?}"),
    }
}

/// The seconds of a job's first `seconds` at which the comment is edited, if it spends every five.
fn edits_within(task: &mut Example, seconds: u64) -> Vec<u64> {
    let tick = Event::Spent(Spent { cost: Usd::ZERO, time: Duration::from_secs(5) });
    (5..=seconds).step_by(5).filter(|_| refreshed(task.send(tick.clone())).is_some()).collect()
}

#[test]
fn a_check_is_named_while_it_runs_and_the_label_stays() {
    let (mut task, check) = (Example::running(), check(CheckName::Setup));
    let card = refreshed(task.report(checking(Some(check.clone())))).unwrap();
    assert_eq!(
        (card.status, card.checking),
        (Status::Running, Some(RunningCheck { check, on_base: true }))
    );
    assert_eq!(refreshed(task.report(checking(None))).unwrap().checking, None);
    task.report(checking(None)).assert_ignored();
}

#[test]
fn a_long_command_is_clipped() {
    let long = Check { command: "x".repeat(5000), ..check(CheckName::Test) };
    let card = refreshed(Example::running().report(checking(Some(long)))).unwrap();
    assert_eq!(card.checking.unwrap().check.command.chars().count(), 120);
}

#[test]
fn a_job_that_was_cut_short_or_lost_runs_no_check() {
    for news in [JobUpdate::Ended(Outcome::Interrupted), JobUpdate::Claimed] {
        let mut task = Example::running();
        task.report(checking(Some(check(CheckName::Test)))).report(news);
        assert_eq!(task.job().checking, None);
    }
}

#[test]
fn the_time_moves_at_every_tick_and_later_once_a_minute() {
    let expected = Vec::from_iter((10..=120).step_by(10).chain([180, 240]));
    assert_eq!(edits_within(&mut Example::running(), 250), expected);
}

#[test]
fn each_job_begins_at_the_quick_pace_and_no_other_time_edits_the_comment() {
    let mut task = Example::planning();
    edits_within(&mut task, 200);
    assert_eq!(edits_within(task.propose(draft()).post_plan(), 60), [0; 0]);
    assert_eq!(edits_within(task.reply("/approve"), 60), [0; 0]);
    assert_eq!(edits_within(task.start_job(), 20), [10, 20]);
}
