//! A source that fails gives its weight to the rest, and holds up no plan.

use insta::assert_snapshot;

use super::{evidence_in, plan_for, remembers};
use kit::World;
use kit::front::Fault;

async fn evidence(world: &World) -> String {
    evidence_in(&plan_for(world, "Division by zero crashes", "In `divide()`.").await)
}

#[tokio::test]
async fn the_repo_map() {
    let world = World::with_repo("calculator").await;
    world.bot.stall_git("--max-parents=1 --max-count");
    assert_snapshot!(evidence(&world).await, @"
    <details><summary>Reality signal: 70 of 100, from 1 of 4 sources</summary>

    - **Repo map**: timed out. Its weight goes to the rest.
    - **Recent commits**: no likely files are known, and no recent commit is about this issue. Its weight goes to the rest.
    - **Open PRs** (1.00, weight 1.00): there are none.
    - **Memory**: no similar task has finished here. Its weight goes to the rest.
    ");
}

#[tokio::test]
async fn the_recent_commits() {
    let world = World::with_repo("calculator").await;
    world.bot.break_git("--since");
    assert_snapshot!(evidence(&world).await, @r"
    <details><summary>Reality signal: 100 of 100, from 2 of 4 sources</summary>

    - **Repo map** (1.00, weight 0.73): all that the issue names exists: `divide`.
    - **Recent commits**: failed: `git rev-list failed: fatal: broken`. Its weight goes to the rest.
    - **Open PRs** (1.00, weight 0.27): there are none.
    - **Memory**: no similar task has finished here. Its weight goes to the rest.
    ");
}

#[tokio::test]
async fn the_open_pull_requests() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all(r"/pulls\?", Fault::Status(500));
    let plan = plan_for(&world, "Division by zero crashes", "In `divide()`.").await;
    assert_snapshot!(evidence_in(&plan), @r"
    <details><summary>Reality signal: 100 of 100, from 2 of 4 sources</summary>

    - **Repo map** (1.00, weight 0.67): all that the issue names exists: `divide`.
    - **Recent commits** (1.00, weight 0.33): none of the likely files changed in the last 14 days.
    - **Open PRs**: failed: `Gitea answered 500: Internal Server Error`. Its weight goes to the rest.
    - **Memory**: no similar task has finished here. Its weight goes to the rest.
    ");
    plan.assert_says(&["could not compare the plan with all other work"]);
}

#[tokio::test]
async fn one_that_never_answers() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_next(r"/pulls\?", Fault::Hang);
    let evidence = evidence(&world).await;
    assert!(
        evidence.contains("**Open PRs**: timed out. Its weight goes to the rest."),
        "{evidence}"
    );
}

#[tokio::test]
async fn the_memory() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    issue.command("/reject").await;
    remembers(&world, &issue).await;
    std::fs::remove_dir_all(world.bot.dir.join("data/blobs")).unwrap();
    assert_snapshot!(evidence(&world).await, @"
    <details><summary>Reality signal: 100 of 100, from 3 of 4 sources</summary>

    - **Repo map** (1.00, weight 0.53): all that the issue names exists: `divide`.
    - **Recent commits** (1.00, weight 0.27): none of the likely files changed in the last 14 days.
    - **Open PRs** (1.00, weight 0.20): there are none.
    - **Memory**: failed: `stored data is damaged: blobs/[repository]-1/[sha] is missing`. Its weight goes to the rest.
    ");
}
