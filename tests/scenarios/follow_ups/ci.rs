//! Failed commit statuses. No webhook arrives here, as on Forgejo.

use insta::assert_snapshot;

use super::{add_remark, in_review};
use kit::agent::Phase;
use kit::world::{Make, Site};
use kit::{World, assert_has, runner};

#[tokio::test]
async fn two_repairs_in_a_row_and_then_it_asks() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    world.agent.always(Phase::Implement, &add_remark("a repair"));
    for _ in 0..2 {
        pull.set_status("lint", "failure").await;
        pull.conversation.next("result").await.assert_says(&["Pushed", "`lint`"]);
        // A check that passes meanwhile does not break the row.
        pull.set_status("spelling", "success").await;
        world.front.sees_again("/status").await;
    }
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["CI failed: lint", "Said by the CI", "log is not available"],
    );
    pull.set_status("lint", "failure").await;
    assert_snapshot!(pull.conversation.next("notice").await, @"
    **CI still fails after two repairs in a row,** so I have stopped trying.

    Reply `/retry [hint]` for another repair, or `/revise <what>` to tell me what is wrong.
    ");
    world.telegram.says("CI still fails").await;
    issue.stays("in-review").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 3);

    pull.conversation.command("/retry Look at the imports").await;
    pull.conversation.next("result").await;
    assert_has(
        &world.agent.run(Phase::Implement, 3).await.prompt,
        &["Look at the imports", "CI failed: lint"],
    );
}

#[tokio::test]
async fn a_pass_ends_the_row_and_an_old_head_counts_for_nothing() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    let old = pull.head_commit().await;
    world.agent.always(Phase::Implement, &add_remark("a repair"));
    for _ in 0..3 {
        pull.set_status("lint", "error").await;
        pull.conversation.next("result").await;
        pull.set_status("lint", "success").await;
        world.front.sees_again("/status").await;
    }
    world.repo.set_status(&old, "late", "failure").await;
    world.front.sees_again("/status").await;
    issue.stays("in-review").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 4);
}

#[tokio::test]
async fn a_repair_that_changes_nothing_says_that_ci_still_fails() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    world.agent.once(Phase::Implement, "echo 'The runner had no disk space.'");
    pull.set_status("lint", "failure").await;
    pull.conversation.next("result").await.assert_says(&[
        "changed nothing",
        "no disk space",
        "CI still fails",
        "/retry",
    ]);
    world.telegram.says("CI still fails").await;
    world.front.sees_again("/status").await;
    issue.stays("in-review").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2);

    // A second run that fails on the same head is news.
    pull.set_status("lint", "pending").await;
    world.front.sees_again("/status").await;
    pull.set_status("lint", "failure").await;
    world.agent.run(Phase::Implement, 2).await;
}

#[tokio::test]
async fn a_cancelled_run_starts_nothing() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", runner::WORKFLOW).await;
    let (issue, pull) = in_review(&world).await;
    runner::cancel_job(&world, &pull).await;
    let status = format!("commits/{}/status", pull.head_commit().await);
    let is_red = async || {
        (issue.person.get(&status).await["statuses"][0]["status"] == "failure").then_some(())
    };
    issue.wait_for("the run's status", is_red).await;
    world.front.sees_again("/status").await;
    issue.stays("in-review").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn an_older_forgejo_gives_the_log_of_a_public_repositorys_latest_attempt() {
    let world = World::at(Site { make: Make::OlderForgejoStandIn, ..Site::default() }).await;
    world.repo.make_public().await;
    let (_, pull) = in_review(&world).await;
    runner::fail_job(&world, &pull, "src/divide.py:1:1: F401 'os' imported but unused").await;
    assert_has(&world.agent.run(Phase::Implement, 1).await.prompt, &["F401 'os'"]);
}
