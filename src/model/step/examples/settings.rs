//! What `/set` changes, and what it does to a job.

use super::*;

#[test]
fn set_works_before_the_label_is_on() {
    let mut task = Example::unlabelled();
    assert_eq!(
        task.reply("/set flow=patch").said_on(ISSUE),
        [answer(Reply::Set { running: false })]
    );
    assert_eq!(task.stage, Stage::Idle);
    assert_eq!(task.label(Trigger::Label).options.flow, Some(Flow::Patch));
}

#[test]
fn a_later_set_changes_only_its_own_keys() {
    let mut task = Example::awaiting_approval();
    task.reply("/set max_turns=7 verify=off max_cost_usd=8 max_attempts=2");
    task.reply("/set max_turns=9 max_attempts=4");
    assert_eq!((task.options.max_turns, task.options.verify), (Some(9), Some(false)));
    assert_eq!((task.spending.budget.cost, task.spending.budget.attempts), (Some(usd(8)), Some(4)));
    assert_eq!(task.waiting_plan(), Some(1));
}

#[test]
fn another_agent_resets_the_model() {
    let mut task = Example::awaiting_approval();
    task.reply("/set model=small").reply("/set agent=local");
    assert_eq!((task.options.agent.as_deref(), &task.options.model), (Some("local"), &None));
}

#[test]
fn limits_and_priority_change_under_a_running_job() {
    let mut task = Example::running();
    task.reply("/set max_cost_usd=10 max_wall_time=2h max_attempts=5 priority=low");
    let limits = Limits { cost: Some(usd(10)), time: Duration::from_hours(2), attempts: 5 };
    assert_eq!((task.card().limits, task.priority()), (Some(limits), Priority::Low));
    assert_eq!(task.stage, task.before);
    assert_eq!(task.said_on(ISSUE), [answer(Reply::Set { running: true })]);
}

#[test]
fn a_subscription_gets_no_cost_limit() {
    let mut task = Example::approved();
    let limits = Limits { cost: None, ..LIMITS };
    task.report(JobUpdate::Started { limits, guessed_price: None }).reply("/set max_cost_usd=10");
    assert_eq!(task.spending.limits, Some(limits));
}

#[test]
fn any_other_key_restarts_a_running_job_from_its_checkpoint() {
    for activity in [JobUpdate::Running, JobUpdate::Verifying] {
        let mut task = Example::running();
        let job = task.save("work").report(activity).job().clone();
        task.reply("/set model=small");
        assert_eq!((task.status(), task.job().number), (Status::Queued, job.number + 1));
        assert_eq!(task.job().work, job.work);
        assert_eq!(task.said_on(ISSUE), [answer(Reply::Set { running: true })]);
    }
}

#[test]
fn a_queued_job_is_left_as_it_is() {
    let mut task = Example::approved();
    task.reply("/set model=small").assert_accepted();
    assert_eq!(task.stage, task.before);
}

#[test]
fn flow_and_base_are_fixed_once_the_pull_request_is_open() {
    let mut task = Example::in_review();
    for comment in ["/set flow=patch verify=off", "/set base_branch=stable verify=off"] {
        task.reply(comment).assert_refused(Reply::PullIsOpen);
    }
    assert_eq!(task.options, Default::default());
    task.reply("/set verify=off").assert_accepted();
}
