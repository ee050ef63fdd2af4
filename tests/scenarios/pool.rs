//! How tasks share the workers.

use serde_json::json;

use kit::World;
use kit::agent::{Phase, plan_with};

async fn world_with_workers(workers: i64) -> World {
    let world = World::before_start().await;
    world.bot.set("workers", workers);
    world.bot.start().await;
    world
}

#[tokio::test]
async fn the_pool_runs_as_many_tasks_at_once_as_it_has_workers() {
    let world = world_with_workers(2).await;
    let gate = world.agent.hold(Phase::Plan);
    let running = [world.labelled_issue().await, world.labelled_issue().await];
    world.agent.run(Phase::Plan, 1).await;
    let third = world.labelled_issue().await;
    third.reaches("queued").await;
    third.stays("queued").await;
    assert_eq!(world.agent.runs(Phase::Plan).len(), 2);

    gate.open();
    for issue in running.iter().chain([&third]) {
        issue.plan().await;
    }
}

#[tokio::test]
async fn the_queue_goes_by_priority_and_then_age() {
    let world = world_with_workers(1).await;
    let gate = world.agent.hold(Phase::Plan);
    world.labelled_issue().await;
    world.agent.run(Phase::Plan, 0).await;
    for priority in
        ["Priority/Low", "Priority/High", "Priority/Critical", "Priority/High", "Priority/Medium"]
    {
        world
            .maintainer()
            .open_issue(priority)
            .label(priority)
            .label("samovar")
            .await
            .reaches("queued")
            .await;
    }

    gate.open();
    world.agent.run(Phase::Plan, 5).await;
    let order: Vec<_> = world.agent.runs(Phase::Plan).iter().map(|run| run.issue).collect();
    assert_eq!(order, [1, 4, 3, 5, 6, 2]);
}

#[tokio::test]
async fn a_waiting_task_holds_no_worker_process_or_checkout() {
    let world = world_with_workers(1).await;
    world.agent.once(Phase::Plan, &format!("pwd | tell\n{}", plan_with(json!({}))));
    let waiting = world.planned_issue().await;
    assert!(!world.agent.is_running());
    let checkout = std::path::PathBuf::from(world.agent.next_message().await);
    waiting.wait_for("its checkout to go", async || (!checkout.exists()).then_some(())).await;

    world.approved_issue().await.pull_request().await;
    waiting.stays("awaiting-approval").await;
}

#[tokio::test]
async fn two_tasks_in_one_repository_do_not_disturb_each_other() {
    let world = world_with_workers(2).await;
    let gate = world.agent.hold(Phase::Implement);
    world.agent.once_for(2, Phase::Plan, &plan_with(json!({"files_to_touch": ["README.md"]})));
    world.agent.once_for(2, Phase::Implement, "echo 'It refuses zero.' >> README.md");
    let (code, manual) = (world.approved_issue().await, world.approved_issue().await);
    world.agent.run(Phase::Implement, 1).await;

    gate.open();
    assert_eq!(
        code.pull_request().await.changed_files(),
        ["src/divide.py", "tests/test_divide.py"]
    );
    assert_eq!(manual.pull_request().await.changed_files(), ["README.md"]);
}
