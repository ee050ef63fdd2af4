//! What the bot asks of Gitea. The benchmark counts it at scale.

use kit::World;
use kit::agent::Phase;
use kit::crowd::Crowd;
use kit::wait::wait_until;

const POLL: &str = "GET .*/issues/search";

#[tokio::test]
async fn more_quiet_pull_requests_than_turns_cost_no_more_and_a_red_check_is_still_found() {
    const PULLS: usize = 8;
    let world = World::before_start().await;
    let mut crowd = Crowd::of(&world).await;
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
        [count(POLL), count("GET .*/commits/.*/status")]
    };
    let ([polls, looks], [later_polls, later_looks]) =
        (after_polls(20).await, after_polls(20).await);
    assert!(later_looks - looks <= (later_polls - polls + 2) * 5, "{looks} to {later_looks}");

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
