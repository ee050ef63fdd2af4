//! Tasks that are approved by day and carried out by night.

use insta::assert_snapshot;
use jiff::{SignedDuration, Timestamp, tz::TimeZone};

use kit::agent::{FIX, Phase};
use kit::issue::Issue;
use kit::{World, assert_has};

const ZONE: &str = "Asia/Kathmandu";

/// Sets a window that starts and ends so many seconds from now.
fn set_window(world: &World, [start, end]: [i64; 2]) {
    let clock = |seconds| {
        let at = Timestamp::now() + SignedDuration::from_secs(seconds);
        TimeZone::get(ZONE).unwrap().to_datetime(at).strftime("%H:%M:%S").to_string()
    };
    world.bot.set("night.window", format!("{}-{}", clock(start), clock(end)));
    world.bot.set("night.timezone", ZONE);
}

async fn by_day() -> World {
    let world = World::before_start().await;
    set_window(&world, [3600, 7200]);
    world.bot.start().await;
    world
}

async fn approved(world: &World, title: &str) -> Issue {
    let issue = world.maintainer().open_issue(title).label("samovar-night").await;
    issue.plan().await.assert_says(&["done at night", ZONE]);
    issue.command("/approve").await;
    issue
}

#[tokio::test]
async fn it_plans_at_once_waits_for_the_window_and_ends_with_one_digest() {
    let world = by_day().await;
    let (first, second) = (approved(&world, "First").await, approved(&world, "Second").await);
    second.stays("queued").await;
    second.bot_comments("status").await[0].assert_says(&["Queued for the night"]);
    assert!(world.agent.runs(Phase::Implement).is_empty());

    let gate = world.agent.hold(Phase::Implement);
    world.bot.stop().await;
    set_window(&world, [2, 3600]);
    world.bot.start().await;
    world.agent.run(Phase::Implement, 0).await;
    world.bot.kill();
    world.bot.start().await;
    world.agent.run(Phase::Implement, 1).await;
    // The second worker is free, and takes a task of the day but none of the night.
    world.planned_issue().await;
    second.stays("queued").await;
    gate.open();
    first.pull_request().await;
    second.pull_request().await;
    assert!(world.telegram.says("Pull request opened").await.silent);

    assert_eq!(world.bot.control(&["night", "stop"]).await, "The night is stopped.");
    assert_snapshot!(world.telegram.says("night is over").await.text, @"
    The night is over. It cost $0.00 of $20.00.

    In review: acme/calculator#1 First
    In review: acme/calculator#2 Second
    ");
    world.bot.restart().await;
    approved(&world, "Too late").await.stays("queued").await;
    assert_eq!(
        world.telegram.messages().iter().filter(|it| it.text.contains("night is over")).count(),
        1
    );
}

#[tokio::test]
async fn the_end_of_the_window_stops_the_work_and_keeps_it() {
    let world = by_day().await;
    let issue = approved(&world, "Slow").await;
    world.agent.once(Phase::Implement, &format!("{FIX}\necho begun | tell; sleep 100"));
    world.bot.stop().await;
    set_window(&world, [-60, 30]);
    world.bot.start().await;
    world.agent.next_message().await;
    assert_has(
        &world.telegram.says("night is over").await.text,
        &["Left for the next night: acme/calculator#1"],
    );
    issue.reaches("queued").await;

    world.agent.once(Phase::Implement, "true");
    world.bot.control(&["night", "start"]).await;
    assert_has(&issue.pull_request().await.body, &["1 attempt"]);
}

#[tokio::test]
async fn a_failed_task_gets_one_more_try_each_night() {
    let world = by_day().await;
    world.agent.always(Phase::Implement, "true");
    let issue = approved(&world, "Hopeless").await;
    for (night, runs) in [(1, 2), (2, 3)] {
        assert_eq!(world.bot.control(&["night", "start"]).await, "The night has started.");
        let digests =
            || world.telegram.messages().into_iter().filter(|it| it.text.contains("night is over"));
        let digest = issue.wait_for("the digest", async || digests().nth(night - 1)).await;
        assert_has(&digest.text, &["Failed: acme/calculator#1"]);
        assert_eq!(world.agent.runs(Phase::Implement).len(), runs);
    }
}

#[tokio::test]
async fn the_nights_budget_stops_the_agent_and_leaves_the_rest() {
    let world = World::before_start().await;
    set_window(&world, [3600, 7200]);
    world.bot.set("night.max_cost_usd", 1);
    world.bot.start().await;
    world.agent.once(Phase::Implement, &format!("{FIX}\necho 'samovar-cost: 1.2' >&2; sleep 100"));
    let (first, second) = (approved(&world, "Dear").await, approved(&world, "Later").await);
    world.bot.control(&["night", "start"]).await;
    assert_snapshot!(world.telegram.says("night is over").await.text, @"
    The night is over. It cost $1.20 of $1.00.

    Left for the next night: acme/calculator#1 Dear
    Left for the next night: acme/calculator#2 Later
    ");
    first.stays("queued").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);

    second.label("samovar").await;
    second.unlabel("samovar-night").await;
    second.pull_request().await;
}

#[tokio::test]
async fn the_command_line_lists_pauses_and_resumes() {
    let world = by_day().await;
    assert_has(&world.bot.control(&["pause"]).await, &["Paused"]);
    let issue = world.labelled_issue().await;
    issue.stays("queued").await;
    assert_eq!(
        world.bot.control(&["tasks"]).await,
        "queued            acme/calculator#1 Division by zero crashes"
    );
    assert_has(&world.bot.control(&["tasks", "--json"]).await, &[r#"{"tasks":[{"#, r#""issue":1"#]);
    world.bot.control(&["resume"]).await;
    issue.plan().await;
}
