//! A webhook is only a hint. All other scenarios do without any.

use serde_json::json;

use kit::agent::Phase;
use kit::person::BOT;
use kit::relay::{Delivery, Webhook};
use kit::wait::{wait_for, wait_until};
use kit::{World, assert_has};

/// A bot that polls so seldom that only webhooks can move it.
async fn world_on_webhooks(content_type: &str, delivery: Delivery) -> World {
    let world = World::before_start().await;
    world.add_webhook(content_type).await;
    world.relay.set(delivery);
    world.bot.set("poll_interval", "1h");
    world.bot.start().await;
    world
}

async fn does_the_whole_job_once(world: World) {
    let issue = world.approved_issue().await;
    issue.pull_request().await.merge().await;
    issue.reaches("done").await;
    issue.next("result").await;
    issue.stays("done").await;
    assert_eq!([Phase::Plan, Phase::Implement].map(|phase| world.agent.runs(phase).len()), [1, 1]);
    assert!(
        world.relay.answers().iter().all(|status| *status == 202),
        "{:?}",
        world.relay.answers()
    );
}

#[tokio::test]
async fn webhooks_alone_do_the_whole_job() {
    does_the_whole_job_once(world_on_webhooks("json", Delivery::Faithful).await).await;
}

#[tokio::test]
async fn form_encoded_webhooks_do() {
    does_the_whole_job_once(world_on_webhooks("form", Delivery::Faithful).await).await;
}

#[tokio::test]
async fn webhooks_with_forgejos_headers_do() {
    does_the_whole_job_once(world_on_webhooks("json", Delivery::AsForgejo).await).await;
}

#[tokio::test]
async fn repeated_webhooks_repeat_nothing() {
    does_the_whole_job_once(world_on_webhooks("json", Delivery::Repeated).await).await;
}

#[tokio::test]
async fn a_red_status_is_followed_up_on_its_webhook_alone() {
    let world = world_on_webhooks("json", Delivery::Faithful).await;
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    issue.settle().await;
    world.relay.set(Delivery::Withheld);
    pull.set_status("ci", "failure").await;

    let (repository, sha) = (world.repo.owner().get("").await, pull.head_commit().await);
    let status = json!({"repository": repository, "sha": sha, "context": "ci", "state": "failure"});
    assert_eq!(world.relay.deliver(Webhook::signed(&status)).await, Some(202));
    assert_has(&world.agent.run(Phase::Implement, 1).await.prompt, &["CI failed: ci"]);
}

#[tokio::test]
async fn the_next_webhook_makes_up_for_a_lost_one() {
    let world = world_on_webhooks("json", Delivery::Withheld).await;
    let issue = world.maintainer().open_issue("Division by zero").await;
    issue.label("samovar").await;
    wait_until("both webhooks to be lost", async || world.relay.withheld().len() == 2).await;

    world.relay.set(Delivery::Faithful);
    issue.reply("Any news?").await;
    issue.plan().await;
}

#[tokio::test]
async fn the_poll_makes_up_for_lost_webhooks_and_late_ones_undo_nothing() {
    let world = World::with_repo("calculator").await;
    world.relay.set(Delivery::Withheld);
    world.add_webhook("json").await;
    let issue = world.planned_issue().await;
    issue.command("/reject").await;
    issue.ends("cancelled").await;

    let late = world.relay.withheld();
    assert!(!late.is_empty());
    for webhook in late.into_iter().rev() {
        assert_eq!(world.relay.deliver(webhook).await, Some(202));
    }
    issue.stays("cancelled").await;
    assert_eq!(world.agent.runs(Phase::Plan).len(), 1);
}

#[tokio::test]
async fn a_webhook_that_was_altered_or_is_unsigned_is_refused() {
    let world = world_on_webhooks("json", Delivery::Withheld).await;
    world.maintainer().open_issue("Division by zero").await;
    let webhook = wait_for("a webhook", async || world.relay.withheld().pop()).await;

    let body = String::from_utf8_lossy(&webhook.body).replace("Division", "Addition").into();
    assert_eq!(world.relay.deliver(Webhook { body, ..webhook.clone() }).await, Some(401));
    assert_eq!(
        world.relay.deliver(Webhook { headers: Default::default(), ..webhook }).await,
        Some(401)
    );
}

#[tokio::test]
async fn a_bot_that_is_an_admin_adds_its_own_webhook_once() {
    let world = World::before_start().await;
    world.repo.grant(BOT, "admin").await;
    world.bot.set("public_url", world.relay.url.as_str());
    world.bot.set("poll_interval", "1h");
    world.bot.start().await;
    let hooks = async || world.repo.owner().list("hooks").await.len();
    wait_until("the bot's webhook", async || hooks().await == 1).await;

    world.bot.restart().await;
    world.approved_issue().await.pull_request().await;
    assert_eq!(hooks().await, 1);
}
