//! Cost and time add up, warn, and stop the agent without losing its work.

use insta::assert_snapshot;
use serde_json::json;

use super::{assert_has, attached_patch};
use kit::World;
use kit::agent::{FIX, Phase, plan_with};
use kit::shell::{processes_with, unique_sleep};

fn costs(dollars: &str) -> String {
    format!("echo 'samovar-cost: {dollars}' >&2")
}

fn plan_that_costs(dollars: &str) -> String {
    format!("{}\n{}", costs(dollars), plan_with(json!({})))
}

#[tokio::test]
async fn the_limit_stops_the_agent_mid_attempt_and_the_reply_resumes_its_work() {
    let world = World::with_repo("calculator").await;
    let sleep = unique_sleep();
    world.agent.once(Phase::Plan, &plan_that_costs("2"));
    world.agent.once(Phase::Implement, &format!("{FIX}\n{}\n{sleep}", costs("3.10")));
    let issue = world.planned_issue().await;
    world.bot.kill();
    world.bot.start().await;

    issue.command("/approve").await;
    let blocked = issue.ends("blocked").await;
    assert_snapshot!(blocked, @"
    **Blocked: the budget of $5.00 is spent.**
    This task has used $5.10 and [time]. The work so far is attached, unverified.

    Reply `/set max_cost_usd=10` to raise the limit and resume.

    The work so far is kept, and I will go on from it.

    <sub>Code `over_cost`</sub>
    ");
    assert_eq!(processes_with(&sleep), [""; 0]);
    assert_has(&attached_patch(&issue, &blocked).await.unwrap(), &["+        raise ValueError"]);
    assert!(world.repo.pulls().await.is_empty());

    issue.command("/retry").await;
    issue.ends("blocked").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1, "it ran with no money");

    world.agent.once(Phase::Implement, &costs("0.40"));
    issue.command("/set max_cost_usd=10").await;
    let pull = issue.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_has(&pull.body, &["$5.50"]);
}

#[tokio::test]
async fn there_is_one_warning_at_80_percent() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, &plan_that_costs("3.99"));
    let issue = world.planned_issue().await;
    issue.stays("awaiting-approval").await;

    world.agent.once(Phase::Implement, &format!("{}\n{FIX}\n{}", costs("0.01"), costs("0.50")));
    issue.command("/approve").await;
    issue.pull_request().await;
    let [warning] = &issue.bot_comments("warning").await[..] else { panic!("not one warning") };
    warning.assert_says(&["80%", "of $5.00", "/set max_cost_usd"]);
    assert_has(&world.telegram.message(1).await.text, &["80%", &issue.url]);
    assert_has(&world.telegram.message(2).await.text, &["Pull request"]);
}

#[tokio::test]
async fn partial_work_with_a_secret_is_not_attached() {
    let world = World::with_repo("calculator").await;
    let work = format!(
        "echo 'password = \"Super''Secret123\"' >> src/divide.py\n{}\n{}",
        costs("9"),
        unique_sleep()
    );
    world.agent.once(Phase::Implement, &work);
    let issue = world.approved_issue().await;
    let blocked = issue.ends("blocked").await;
    assert_eq!(attached_patch(&issue, &blocked).await, None);
    assert!(!blocked.body.contains("attached"));
}

#[tokio::test]
async fn neither_a_repository_nor_a_reply_passes_the_servers_ceiling() {
    let world = World::before_start().await;
    world.bot.set("budget.max_cost_usd", 2);
    world.bot.start().await;
    world.repo.configure("[budget]\nmax_cost_usd = 100").await;
    world.agent.once(Phase::Plan, &plan_that_costs("2"));

    let issue = world.labelled_issue().await;
    issue.ends("blocked").await.assert_says(&["$2.00", "ceiling", "budget.max_cost_usd"]);
    issue.ask("/set max_cost_usd=3").await.assert_says(&["ceiling", "max_cost_usd=2"]);
    issue.stays("blocked").await;
}

#[tokio::test]
async fn the_daily_ceiling_holds_across_tasks_and_restarts() {
    let world = World::before_start().await;
    world.bot.set("budget.max_daily_cost_usd", 3);
    world.bot.start().await;
    world.agent.always(Phase::Plan, &plan_that_costs("2"));
    world.planned_issue().await;
    world.labelled_issue().await.ends("blocked").await.assert_says(&["today", "$3.00", "/retry"]);

    world.bot.restart().await;
    world.labelled_issue().await.ends("blocked").await.assert_says(&["today"]);
    assert_eq!(world.agent.runs(Phase::Plan).len(), 2);
}

#[tokio::test]
async fn money_spent_before_a_crash_is_not_forgotten() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, &format!("{}\n{}", costs("1.25"), unique_sleep()));
    let issue = world.approved_issue().await;
    let is_recorded = async || (world.bot.tasks().await[0]["cost_usd"] == 1.25).then_some(());
    issue.wait_for("the cost to be recorded", is_recorded).await;
    world.bot.kill();
    world.bot.start().await;
    assert_has(&issue.pull_request().await.body, &["$1.25"]);
}

#[tokio::test]
async fn a_limit_that_is_lowered_mid_run_stops_the_agent_and_waiting_is_not_counted() {
    let world = World::with_repo("calculator").await;
    let waiting = world.planned_issue().await;
    // The rest of the status moves on by itself, when the checks of the base end.
    let used = async || {
        let status = waiting.ask("/status").await.body;
        status.lines().find(|line| line.starts_with("Used ")).unwrap().to_owned()
    };
    let before = used().await;

    world.agent.once(Phase::Plan, &unique_sleep());
    let issue = world.labelled_issue().await;
    world.agent.run(Phase::Plan, 1).await;
    issue.command("/set max_wall_time=1s").await;
    issue.ends("blocked").await.assert_says(&["time limit of 1s", "/set max_wall_time="]);
    assert_eq!(used().await, before);
}
