//! Chores on a schedule. These wait for real minutes to turn.

use std::time::Duration;

use serde_json::json;

use kit::World;
use kit::agent::{Phase, plan_with};
use kit::front::Fault;
use kit::wait::wait_until;

const CHORE: &str = "[[schedule]]\ncron = '* * * * *'\ntitle = 'Tidy up'\nbody = 'Drop dead code.'";

async fn next_minute() {
    let gone = jiff::Timestamp::now().as_second().rem_euclid(60) as u64;
    tokio::time::sleep(Duration::from_secs(61 - gone)).await;
}

#[tokio::test]
async fn a_tick_opens_one_issue_despite_a_kill_and_none_while_that_is_open() {
    let world = World::before_start().await;
    world.repo.configure(CHORE).await;
    world.front.spoil_next("POST .*/issues .*Tidy up", Fault::HoldAnswer);
    world.bot.start().await;
    wait_until("the first tick", async || world.front.held() == 1).await;
    world.bot.kill();
    world.bot.start().await;

    let chore = world.repo.issue(1).await;
    chore.plan().await;
    let prompt = world.agent.run(Phase::Plan, 0).await.prompt;
    assert!(prompt.contains("Drop dead code.") && !prompt.contains("<untrusted>"), "{prompt}");
    world.bot.logs("left out, since #1 is open").await;
    assert_eq!(world.repo.issue_titles().await, ["Tidy up"]);
}

#[tokio::test]
async fn missed_ticks_make_one_issue_and_with_nothing_to_do_it_closes_quietly() {
    let world = World::before_start().await;
    world
        .repo
        .configure(&format!(
            "allow_auto = true\n{CHORE}\nlabel = 'samovar-auto'\n[verify]\ntest = 'true'"
        ))
        .await;
    world.agent.always(Phase::Plan, &plan_with(json!({})));
    world.agent.always(Phase::Implement, "echo 'All is tidy.'");
    world.bot.start().await;
    let first = world.repo.issue(1).await;
    first.reaches("done").await;
    wait_until("the chore to close", async || !first.is_open().await).await;
    world.bot.stop().await;
    first.comments().await.last().unwrap().assert_says(&["Nothing to do", "All is tidy."]);
    assert!(world.telegram.messages().iter().all(|it| !it.html.contains("ailed")));

    let before = world.repo.issue_titles().await.len();
    let _planning = world.agent.hold(Phase::Plan);
    next_minute().await;
    next_minute().await;
    world.bot.start().await;
    world.repo.issue(before as u64 + 1).await.reaches("planning").await;
    assert_eq!(world.repo.issue_titles().await.len(), before + 1);
}

#[tokio::test]
async fn a_bad_expression_is_told_with_its_key() {
    let world = World::before_start().await;
    world.repo.configure(&CHORE.replace("* * * * *", "0 25 * * *")).await;
    world.bot.start().await;
    let is_told =
        async || world.telegram.messages().iter().any(|it| it.html.contains("schedule[0].cron"));
    wait_until("Telegram to hear of it", is_told).await;
}
