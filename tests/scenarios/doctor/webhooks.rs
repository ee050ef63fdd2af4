//! Whether webhooks really arrive, with the server running and without it.

use serde_json::{Value, json};

use super::{doctor, unused_url};
use kit::World;
use kit::person::BOT;
use kit::world::{Site, WEBHOOK_SECRET};

/// A world in which Gitea can reach the bot, and the bot's address.
async fn reachable_world(site: Site) -> (World, String) {
    let (world, url) = (World::before_start_at(site).await, unused_url());
    world.bot.set("listen", url.trim_start_matches("http://"));
    world.bot.set("public_url", url.as_str());
    (world, url)
}

async fn add_hook(world: &World, url: &str, secret: &str) -> Value {
    let config = json!({"url": format!("{url}/webhook"), "content_type": "json", "secret": secret});
    let hook = json!({"type": "gitea", "active": true, "events": ["issues"], "config": config});
    world.repo.owner().call("POST", "hooks", hook).await["id"].take()
}

#[tokio::test]
async fn an_owners_hook_is_tried_without_a_trace() {
    let (world, url) = reachable_world(Site::default()).await;
    doctor(&world, &[]).await.faults(&[]).says(&["warning webhooks: not tried", "Open any issue"]);

    let issue = world.maintainer().open_issue("Anything").await;
    let state = async || (issue.json().await, issue.person.list(&issue.path("/timeline")).await);
    let before = state().await;
    let wrong = add_hook(&world, &url, "another-secret").await;
    doctor(&world, &[]).await.faults(&[&["wrong secret", "`gitea.webhook_secret`"]]);
    world.repo.owner().call("DELETE", &format!("hooks/{wrong}"), Value::Null).await;

    add_hook(&world, &url, WEBHOOK_SECRET).await;
    doctor(&world, &[]).await.faults(&[]).says(&["they arrive at", "not running"]);
    world.bot.start().await;
    doctor(&world, &[]).await.faults(&[]).says(&["they arrive at", "running and ready"]);
    assert_eq!(state().await, before);

    let stranger = doctor(&world, &[("SAMOVAR_ADMIN_TOKEN", "another-token")]).await;
    stranger.faults(&[&["401", "`admin_token`"]]);
}

#[tokio::test]
async fn a_trial_hook_is_taken_away_again() {
    let (world, _) = reachable_world(Site::default()).await;
    world.repo.grant(BOT, "admin").await;
    doctor(&world, &[]).await.faults(&[]).says(&["a trial arrives at"]);
    let astray = doctor(&world, &[("SAMOVAR_PUBLIC_URL", &unused_url())]).await;
    astray.faults(&[&["a trial does not arrive", "`public_url` does not lead to"]]);
    assert_eq!(world.repo.owner().list("hooks").await, [Value::Null; 0]);
}

#[tokio::test]
async fn a_gitea_that_refuses_private_addresses_is_found_out() {
    let (world, _) = reachable_world(Site { refuses_loopback: true, ..Site::default() }).await;
    world.repo.grant(BOT, "admin").await;
    world.maintainer().open_issue("Anything").await;
    world.bot.start().await;
    doctor(&world, &[]).await.faults(&[&[
        "none arrives from acme/calculator",
        "fix: Gitea refuses private addresses: add `ALLOWED_HOST_LIST = external, 127.0.0.1`",
    ]]);
    assert_eq!(world.repo.owner().list("hooks").await.len(), 1);
}
