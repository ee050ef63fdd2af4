//! The base's checks run while the plan is made and waits.

use super::UNITTEST;
use kit::agent::Phase;
use kit::counter::Counter;
use kit::shell::{processes_with, unique_sleep};
use kit::{World, assert_has};

#[tokio::test]
async fn a_missing_tool_is_said_before_the_approval_and_no_agent_is_paid_while_it_is_missing() {
    let (world, counter) = (World::with_repo("calculator").await, Counter::start().await);
    let until_planned = format!("until [ $({}) = 1 ]; do sleep 0.1; done", counter.read("planned"));
    let settings = format!("[verify]\nsetup = '{until_planned}'\ntest = 'no-such-tool --all'");
    world.repo.configure(&settings).await;
    let issue = world.labelled_issue().await;
    let plan = issue.plan().await;
    plan.assert_says(&["Reality signal"]);

    counter.set("planned", 1);
    issue.next_bot_comment().await.assert_says(&["cannot run on `main`", "no-such-tool"]);
    let is_corrected = async || {
        let plan = issue.bot_comments("plan").await.pop()?;
        (plan.body.contains("no-such-tool: command not found") && !plan.body.contains("of 100"))
            .then_some(())
    };
    issue.wait_for("the plan to say so, with no score", is_corrected).await;
    for command in ["/approve", "/retry"] {
        issue.command(command).await;
        issue.ends("failed").await.assert_says(&["cannot run", "no-such-tool"]);
    }
    assert!(world.agent.runs(Phase::Implement).is_empty());

    world.repo.configure(&format!("[verify]\ntest = '{UNITTEST}'")).await;
    issue.command("/retry").await;
    issue.pull_request().await;
    let prompt = world.agent.run(Phase::Implement, 0).await.prompt;
    assert_has(&prompt, &["Tools: python 3.", "Every check passes on the untouched base"]);
}

#[tokio::test]
async fn the_base_runs_once_for_each_commit_and_environment_and_again_after_a_restart_cut_it_short()
{
    let (world, counter) = (World::with_repo("calculator").await, Counter::start().await);
    let hang = format!("[ $({}) != 1 ] || {}", counter.tick("base"), unique_sleep());
    world.repo.configure(&format!("[verify]\ntest = '{hang}'")).await;
    let first = world.planned_issue().await;
    first.wait_for("the run on the base", async || (counter.get("base") == 1).then_some(())).await;
    world.bot.kill();
    world.bot.start().await;
    first.status_says(&["pass on `main`"]).await;
    world.planned_issue().await.status_says(&["pass on `main`"]).await;
    assert_eq!(counter.get("base"), 2);

    world.bot.set("secrets.LOGIN.value", "a-new-environment");
    world.bot.set("secrets.LOGIN.repos", "acme/*");
    world.bot.restart().await;
    world.planned_issue().await.status_says(&["pass on `main`"]).await;
    assert_eq!(counter.get("base"), 3);
}

#[tokio::test]
async fn a_run_on_the_base_ends_with_its_task() {
    let (world, sleep) = (World::with_repo("calculator").await, unique_sleep());
    world.repo.configure(&format!("[verify]\ntest = '{sleep}'")).await;
    let issue = world.planned_issue().await;
    let sleeps = || !processes_with(&sleep).is_empty();
    issue.wait_for("the check to start", async || sleeps().then_some(())).await;
    issue.command("/reject").await;
    issue.wait_for("the check to end", async || (!sleeps()).then_some(())).await;
}

#[tokio::test]
async fn verify_checks_the_kept_work_under_new_settings_with_no_agent() {
    let world = World::with_repo("calculator").await;
    let wrong = "[verify]\ntest = '! grep ValueError src/divide.py'\n[budget]\nmax_attempts = 1";
    world.repo.configure(wrong).await;
    let issue = world.approved_issue().await;
    issue.ends("failed").await.assert_says(&["`/verify`"]);
    issue.command("/verify").await;
    issue.ends("failed").await.assert_says(&["fails on the kept work", "No agent ran"]);

    world.repo.configure(&format!("[verify]\ntest = '{UNITTEST}'")).await;
    issue.command("/verify").await;
    let pull = issue.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn the_status_names_the_running_check_and_its_time_moves() {
    let world = World::with_repo("calculator").await;
    let slow = format!("! grep -q ValueError src/divide.py || {}", unique_sleep());
    world.repo.configure(&format!("[verify]\nbuild = '{slow}'\ntest = 'true'")).await;
    let issue = world.approved_issue().await;
    let first = issue.status_says(&["Verifying", "build", "grep -q ValueError"]).await;
    let has_moved =
        async || issue.bot_comments("status").await.pop().filter(|it| it.body != first.body);
    issue.wait_for("the time to move", has_moved).await.assert_says(&["grep -q ValueError"]);
}

#[tokio::test]
async fn no_agent_is_paid_while_the_tool_of_a_named_lint_is_missing() {
    let world = World::with_repo("calculator").await;
    world.repo.configure(&format!("[verify]\ntest = '{UNITTEST}'\nlint = 'no-such-linter'")).await;
    world
        .approved_issue()
        .await
        .ends("failed")
        .await
        .assert_says(&["cannot run", "no-such-linter"]);
    assert!(world.agent.runs(Phase::Implement).is_empty());
}
