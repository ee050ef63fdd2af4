//! The bot carries on after a stop, a kill, or a forge that falters.

use kit::World;
use kit::agent::Phase;
use kit::front::Fault;
use kit::issue::Issue;

async fn assert_all_happened_once(world: &World, issue: &Issue) {
    let pull = issue.pull_request().await;
    assert_eq!(pull.patches().await.len(), 2);
    issue.settle().await;
    for kind in ["status", "plan", "result"] {
        assert_eq!(issue.bot_comments(kind).await.len(), 1, "{kind} comments");
    }
    assert_eq!(pull.conversation.bot_comments("patches").await.len(), 1);
    assert_eq!(world.repo.pulls().await.len(), 1);
}

#[tokio::test]
async fn a_waiting_plan_survives_a_restart() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    world.bot.restart().await;

    issue.command("/approve").await;
    assert_all_happened_once(&world, &issue).await;
    assert_eq!(world.agent.runs(Phase::Plan).len(), 1);
}

#[tokio::test]
async fn what_people_did_while_the_bot_was_down_is_acted_on() {
    let world = World::with_repo("calculator").await;
    world.bot.stop().await;
    let issue = world.labelled_issue().await;
    world.bot.start().await;
    issue.plan().await;

    world.bot.stop().await;
    issue.reply("/approve").await;
    world.bot.start().await;
    let pull = issue.pull_request().await;

    world.bot.stop().await;
    pull.merge().await;
    world.bot.start().await;
    issue.reaches("done").await;
}

#[tokio::test]
async fn work_that_a_stop_interrupts_is_taken_up_again() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Plan);
    let issue = world.labelled_issue().await;
    world.agent.run(Phase::Plan, 0).await;
    world.bot.stop().await;
    assert!(!world.agent.is_running());

    gate.open();
    world.bot.start().await;
    issue.approve_and_finish().await;
    assert_all_happened_once(&world, &issue).await;
}

#[tokio::test]
async fn work_that_a_kill_interrupts_is_taken_up_again() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.approved_issue().await;
    world.agent.run(Phase::Implement, 0).await;
    world.bot.kill();
    issue.wait_for("the agent to end", async || (!world.agent.is_running()).then_some(())).await;

    gate.open();
    world.bot.start().await;
    assert_all_happened_once(&world, &issue).await;
}

#[tokio::test]
async fn a_write_whose_answer_is_lost_is_not_repeated() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_next("POST .*/issues/1/comments", Fault::DropAnswer);
    world.front.spoil_next("POST .*/issues/1/comments", Fault::DropAnswer);
    for write in [
        "POST .*/git-receive-pack",
        "POST .*/pulls$",
        "POST .*/issues/2/comments",
        "POST .*/assets",
    ] {
        world.front.spoil_next(write, Fault::DropAnswer);
    }
    assert_all_happened_once(&world, &world.approved_issue().await).await;
    assert!(!world.front.has_faults_left());
}

#[tokio::test]
async fn a_forge_that_falters_only_delays_the_task() {
    let world = World::with_repo("calculator").await;
    for (call, status) in
        [("/issues/search", 502), ("/timeline", 503), ("/assignees", 502), ("POST .*/pulls$", 429)]
    {
        world.front.spoil_next(call, Fault::Status(status));
    }
    assert_all_happened_once(&world, &world.approved_issue().await).await;
    assert!(!world.front.has_faults_left());
}

#[tokio::test]
async fn a_start_outwaits_a_lock_that_a_killed_bots_child_still_holds() {
    let world = World::before_start().await;
    std::fs::create_dir(world.bot.data_dir()).unwrap();
    let lock = std::fs::File::create(world.bot.data_dir().join("lock")).unwrap();
    lock.lock().unwrap();
    let let_go = async {
        tokio::time::sleep(std::time::Duration::from_millis(700)).await;
        lock.unlock().unwrap();
    };
    tokio::join!(world.bot.start(), let_go);
    assert_eq!(world.bot.get("/readyz").await.status(), 200);
}
