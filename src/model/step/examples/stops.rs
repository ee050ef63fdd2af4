//! What a stop says, and what it keeps for `/retry`.

use super::*;
use crate::model::report::{Check, CheckFailure, CheckName};

fn failure() -> CheckFailure {
    let check = Check { name: CheckName::Test, command: "make test".into(), folder: String::new() };
    let (ending, cut_short, class, hard, hint, finding, excerpt, errors) = Default::default();
    CheckFailure {
        check,
        ending,
        cut_short,
        class,
        hard,
        hint,
        finding,
        excerpt,
        errors,
        tests: None,
        failing_tests: Default::default(),
        port_in_use: false,
        refused_hosts: Vec::new(),
        is_named_lint: false,
    }
}

pub(super) fn checks_failed(why: GaveUp) -> Stop {
    Stop::ChecksFailed { failure: failure().into(), why, attempts: 3, base_fails: false }
}

pub(super) fn base_fails() -> Stop {
    Stop::BaseFails { failure: failure().into(), branch: "main".into() }
}

#[test]
fn a_stop_is_told_on_the_issue_with_its_patch_and_in_telegram() {
    let mut task = Example::running();
    let patch = file("partial.patch");
    task.spend(1).save("work").end(Outcome::Stopped { stop: CRASH, patch: Some(patch.clone()) });
    let message = Message::Stopped {
        stop: CRASH,
        planning: false,
        follows_up: false,
        spent: Spent { cost: usd(1), time: Duration::ZERO },
        kept: Kept::Unfinished,
        unsaved: None,
        verifiable: true,
    };
    task.assert_did(Effect::Say { thread: ISSUE, message, files: vec![patch] });
    task.assert_notified(News::Stopped { stop: CRASH, status: Status::Failed });
    task.assert_recorded(TimelineEvent::Stopped { code: "agent_crashed".into() });
    assert_eq!(task.history.stopped_by.as_deref(), Some("agent_crashed"));
    assert_eq!(task.outputs.patch, Some(blob("partial.patch")));
}

#[test]
fn guards_and_budgets_block_and_the_rest_fails() {
    for (stop, status) in [
        (Stop::Preflight { findings: Vec::new() }, Status::Blocked),
        (Stop::PreflightBroken { detail: String::new() }, Status::Blocked),
        (Stop::OverTime { limit: LIMITS.time, raise_to: None }, Status::Blocked),
        (Stop::OverDailyCost { limit: usd(3) }, Status::Blocked),
        (checks_failed(GaveUp::OutOfAttempts), Status::Failed),
    ] {
        assert_eq!(Example::stopped(stop).card().status, status);
    }
}

#[test]
fn retry_goes_on_from_kept_work_with_all_attempts_and_the_hint() {
    for stop in [CRASH, checks_failed(GaveUp::Hard), Stop::Preflight { findings: Vec::new() }] {
        let mut task = Example::stopped(stop);
        let contract = task.reply("/retry Mind the sign").contract();
        assert_eq!((&contract.checkpoint, contract.failed_attempts), (&Some(blob("work")), 0));
        assert_eq!(contract.guidance, [note("Mind the sign")]);
    }
}

#[test]
fn work_that_never_got_past_the_checks_is_begun_again() {
    for stop in [checks_failed(GaveUp::OutOfAttempts), checks_failed(GaveUp::SameError), NO_CHANGE]
    {
        let mut task = Example::stopped(stop);
        assert!(matches!(task.said_on(ISSUE)[..], [Message::Stopped { kept: Kept::Nothing, .. }]));
        let contract = task.reply("/retry").contract();
        assert_eq!((&contract.checkpoint, contract.failed_attempts), (&None, 0));
    }
}

#[test]
fn retry_after_planning_failed_plans_again_with_every_note() {
    let mut task = Example::planning();
    task.reply("/revise One").stop(CRASH);
    assert!(matches!(task.said_on(ISSUE)[..], [Message::Stopped { planning: true, .. }]));
    assert_eq!(task.reply("/retry Two").plan_request().guidance, [note("One"), note("Two")]);
}

#[test]
fn retry_after_a_failing_base_goes_on_in_spite_of_it() {
    assert!(Example::stopped(base_fails()).reply("/retry").contract().base_failure_known);
    assert!(!Example::stopped(CRASH).reply("/retry").contract().base_failure_known);
}

#[test]
fn a_stop_says_why_the_latest_changes_are_lost() {
    let mut task = Example::running();
    let said = task.report(JobUpdate::NotSaved("a pipe".into())).stop(CRASH).said_on(ISSUE);
    assert!(matches!(&said[..], [Message::Stopped { unsaved: Some(why), .. }] if why == "a pipe"));
}

#[test]
fn changes_that_an_earlier_run_lost_are_not_mentioned() {
    let mut task = Example::running();
    task.report(JobUpdate::NotSaved("a pipe".into())).end(Outcome::Interrupted);
    let said = task.start_job().stop(CRASH).said_on(ISSUE);
    assert!(matches!(said[..], [Message::Stopped { unsaved: None, .. }]), "{said:?}");
}

#[test]
fn changes_that_are_lost_at_a_shutdown_a_postponement_or_a_cancellation_are_reported() {
    let lost = || JobUpdate::NotSaved("too slow".into());
    let notice = [Message::NotSaved { why: "too slow".into() }];
    let postponed = Outcome::Postponed { until: jiff::Timestamp::MAX, reason: "busy".into() };
    for outcome in [Outcome::Interrupted, postponed] {
        assert_eq!(Example::running().report(lost()).end(outcome).said_on(ISSUE), notice);
    }
    assert_eq!(Example::running().reply("/cancel").report(lost()).said_on(ISSUE), notice);
}
