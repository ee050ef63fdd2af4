//! Telegram hears the news, and can hold nothing up.

use serde_json::json;

use kit::World;
use kit::agent::{Phase, plan_with};
use kit::telegram::Health;
use kit::wait::wait_until;

#[tokio::test]
async fn a_failure_and_a_block_are_told_with_a_link() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, "exit 1");
    world.agent.once(Phase::Plan, "echo 'samovar-cost: 1000' >&2; sleep 60");
    for word in ["failed", "blocked"] {
        let issue = world.labelled_issue().await;
        let tells = |html: &str| html.contains(&issue.url) && html.to_lowercase().contains(word);
        let told =
            async || world.telegram.messages().into_iter().find(|message| tells(&message.html));
        issue.wait_for(word, told).await;
    }
}

/// The world fails any scenario in which Telegram has to refuse a message.
#[tokio::test]
async fn long_text_full_of_markup_is_escaped_and_cut_to_fit() {
    let world = World::with_repo("calculator").await;
    let title = "a < b && <b>c</b> <a href=\"x\"> &amp; *d_";
    world.agent.once(Phase::Plan, &plan_with(json!({"summary": "<i>🧮 & ".repeat(2000)})));
    let issue = world.maintainer().open_issue(title).label("samovar").await;

    let message = world.telegram.message(0).await;
    assert!(message.text.contains(title) && message.html.contains(&issue.url), "{message:?}");
}

#[tokio::test]
async fn a_flood_wait_is_sat_out_and_nothing_is_lost() {
    let world = World::with_repo("calculator").await;
    world.telegram.set(Health::Flooded(3));
    let first = world.planned_issue().await;
    wait_until("the flood wait", async || world.telegram.calls() > 0).await;
    let second = world.planned_issue().await;

    world.telegram.message(1).await;
    for issue in [first, second] {
        assert!(world.telegram.messages().iter().any(|message| message.html.contains(&issue.url)));
    }
}

#[tokio::test]
async fn telegram_hanging_delays_no_task() {
    let world = World::with_repo("calculator").await;
    world.telegram.set(Health::Hanging);
    let issue = world.approved_issue().await;
    issue.pull_request().await.patches().await;
    assert!(world.telegram.calls() > 0);
}

#[tokio::test]
async fn telegram_being_down_delays_no_task_and_it_hears_later() {
    let world = World::with_repo("calculator").await;
    world.telegram.set(Health::Down);
    let pull = world.approved_issue().await.pull_request().await;
    assert!(world.telegram.calls() > 0);

    world.telegram.set(Health::Up);
    let arrived = async || {
        world.telegram.messages().iter().any(|it| it.html.contains(&pull.conversation.url))
    };
    wait_until("the news of the pull request", arrived).await;
}
