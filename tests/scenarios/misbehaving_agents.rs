//! No misbehaviour of an agent is a success, and no process outlives its attempt.

use kit::World;
use kit::agent::{FIX, Phase};
use kit::issue::Comment;
use kit::person::BOT;
use kit::shell::{processes_with, unique_sleep};

/// Has the agent work so, and returns the comment with which the task comes to `status`.
async fn outcome(world: &World, snippet: &str, status: &str) -> Comment {
    world.agent.always(Phase::Implement, snippet);
    let result = world.approved_issue().await.ends(status).await;
    assert!(!world.agent.is_running());
    assert!(world.repo.pulls().await.is_empty());
    assert_eq!(world.repo.branches().await.len(), 1);
    result
}

#[tokio::test]
async fn an_agent_that_changes_nothing_fails() {
    let world = World::with_repo("calculator").await;
    let result = outcome(&world, "echo 'All done, and the tests pass!'", "failed").await;
    insta::assert_snapshot!(result, @"
    **Failed: the agent changed nothing.** It said:

    ```text
    All done, and the tests pass!
    ```

    Reply `/retry [hint]` to try again, or `/revise <what>` for a new plan.

    <sub>Code `no_change`</sub>
    ");
}

#[tokio::test]
async fn an_agent_that_exits_0_after_an_api_error_fails() {
    let world = World::with_repo("calculator").await;
    let error = r#"echo 'API Error: 401 {"type":"error","error":{"type":"authentication_error"}}'"#;
    outcome(&world, error, "failed").await.assert_says(&["401", "/retry"]);
}

#[tokio::test]
async fn an_agent_that_crashes_fails_even_after_good_work() {
    let world = World::with_repo("calculator").await;
    let crash = format!("{FIX}\necho 'heap exhausted' >&2; exit 3");
    outcome(&world, &crash, "failed").await.assert_says(&["heap exhausted", "/retry"]);
    outcome(&world, &format!("{FIX}\nkill -KILL $$"), "failed").await.assert_says(&["/retry"]);
}

#[tokio::test]
async fn an_agent_that_hangs_is_stopped_at_the_time_limit() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    world.repo.configure("verify.test = 'python3 -m unittest'\nbudget.max_wall_time = '8s'").await;
    let sleep = unique_sleep();
    world.agent.always(Phase::Implement, &format!("{FIX}\ntrap '' TERM INT; {sleep}"));

    issue.command("/approve").await;
    issue.ends("blocked").await.assert_says(&["time", "max_wall_time"]);
    assert_eq!(processes_with(&sleep), [""; 0]);
    assert!(world.repo.pulls().await.is_empty());
}

#[tokio::test]
async fn an_agent_that_prints_without_end_fails() {
    let world = World::with_repo("calculator").await;
    let result = outcome(&world, &format!("{FIX}\nyes \"$(seq 200 | xargs)\""), "failed").await;
    result.assert_says(&["/retry"]);
    assert!(result.body.len() < 20_000, "the comment has {} bytes", result.body.len());
}

#[tokio::test]
async fn an_agent_that_is_not_installed_fails_by_name() {
    let world = World::before_start().await;
    world.bot.set("agents.scripted.command", vec!["no-such-agent"]);
    world.bot.start().await;
    world.labelled_issue().await.ends("failed").await.assert_says(&["no-such-agent", "/retry"]);
}

#[tokio::test]
async fn good_work_that_the_agent_commits_itself_becomes_the_bots_commit() {
    let world = World::with_repo("calculator").await;
    let commit = "git checkout -qb mine && git -c user.name=agent -c user.email=agent@example.test commit -qam Mine";
    world
        .agent
        .once(Phase::Implement, &format!("{FIX}\n{commit} && git log -1 --format=%an | tell"));

    let pull = world.approved_issue().await.pull_request().await;
    assert_eq!(world.agent.next_message().await, "agent");
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_eq!(
        pull.checkout().await.sh("git log --format='%an %cn' origin/main..").await,
        format!("{BOT} {BOT}")
    );
}

#[tokio::test]
async fn children_that_an_agent_leaves_behind_end_with_its_attempt() {
    let world = World::with_repo("calculator").await;
    let sleep = unique_sleep();
    let leave = format!(
        "{sleep} &\nsetsid nohup {sleep} >/dev/null 2>&1 &\n( ( {sleep} & ) & )\necho left | tell"
    );
    outcome(&world, &leave, "failed").await;
    assert_eq!(world.agent.next_message().await, "left");
    assert_eq!(processes_with(&sleep), [""; 0]);
}
