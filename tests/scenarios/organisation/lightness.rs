//! What the bot asks of Gitea. The benchmark counts it at scale.

use std::time::Instant;

use kit::World;
use kit::agent::Phase;
use kit::crowd::Crowd;
use kit::wait::wait_until;

const POLL: &str = "GET .*/issues/search";
const LOOK: &str = "GET .*/commits/.*/status";

#[tokio::test]
async fn more_quiet_pull_requests_than_turns_cost_no_more_and_a_red_check_is_still_found() {
    const PULLS: usize = 8;
    let world = World::before_start().await;
    let mut crowd = Crowd::of(&world).await;
    let interval = if world.is_real() { 800 } else { 200 };
    world.bot.set("poll_interval", format!("{interval}ms"));
    world.bot.start().await;
    crowd.fill_up_to(PULLS).await;
    let mut pulls = Vec::new();
    for task in &crowd.tasks {
        task.issue.plan().await;
        task.issue.command("/approve").await;
    }
    for task in &crowd.tasks {
        pulls.push(task.issue.pull_request().await);
    }

    let count = |pattern| world.front.calls(pattern).len();
    let after_polls = async |more| {
        let goal = count(POLL) + more;
        wait_until("more polls", async || count(POLL) >= goal).await;
    };
    // The looks have a loop of their own, so only the clock bounds their rounds.
    after_polls(20).await;
    let (start, before) = (Instant::now(), count(LOOK));
    after_polls(20).await;
    let (looks, rounds) = (count(LOOK) - before, start.elapsed().as_millis() as usize / interval);
    assert!(looks <= (rounds + 2) * 5, "{looks} looks in {rounds} rounds");

    pulls[PULLS - 1].set_status("ci", "failure").await;
    assert_eq!(
        world.agent.run(Phase::Implement, PULLS).await.issue,
        crowd.tasks[PULLS - 1].issue.number
    );
}

#[tokio::test]
async fn the_poll_reads_no_issue_that_asks_nothing() {
    let world = World::before_start().await;
    world.bot.start().await;
    let quiet = world.maintainer().open_issue("A thought").await;
    world.planned_issue().await;
    assert!(world.front.calls(r"GET .*/issues/1\b").is_empty());

    quiet.label("samovar").await;
    quiet.plan().await;
}
