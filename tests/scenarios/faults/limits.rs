//! Each stated limit refuses clearly, and a flood takes no memory.

use futures::StreamExt;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;

use kit::world::WEBHOOK_SECRET;
use kit::{World, assert_has};

fn signed(world: &World, body: String) -> reqwest::RequestBuilder {
    let url = world.bot.address.lock().unwrap().clone().unwrap() + "/webhook";
    let mac = Hmac::<sha2::Sha256>::new_from_slice(WEBHOOK_SECRET.as_bytes()).unwrap();
    let signature = hex::encode(mac.chain_update(&body).finalize().into_bytes());
    world.repo.forge.client.post(url).header("x-gitea-signature", signature).body(body)
}

#[tokio::test]
async fn a_body_that_is_nested_too_deep() {
    let world = World::with_repo("calculator").await;
    let nested = |depth| format!(r#"{{"a": {}"\"[{{"{}}}"#, "[".repeat(depth), "]".repeat(depth));
    assert_eq!(signed(&world, nested(63)).send().await.unwrap().status(), 202);
    for depth in [64, 1_000_000] {
        let answer = signed(&world, nested(depth)).send().await.unwrap();
        assert_has(&answer.text().await.unwrap(), &["body_too_deep"]);
    }
}

#[tokio::test]
async fn an_attachment_that_is_too_large_is_named_and_not_downloaded() {
    let world = World::with_repo("calculator").await;
    let issue = world.maintainer().open_issue("Division by zero").await;
    issue.attach("huge.log", &vec![b'a'; (10 << 20) + 1]).await;
    issue.label("samovar").await;
    issue.plan().await.assert_says(&["I did not read `huge.log`: it is over 10 MiB"]);
    assert!(world.front.calls("/attachments/").is_empty());
}

#[tokio::test]
async fn too_many_open_tasks_in_one_repository() {
    let world = World::before_start().await;
    world.bot.set("max_open_tasks", 1);
    world.bot.start().await;
    let (first, second) = (world.planned_issue().await, world.labelled_issue().await);
    insta::assert_snapshot!(second.next("reply").await, @"@maintainer this repository is at its limit for open tasks, 1, so I started nothing (`too_many_tasks`). Finish or `/cancel` one, then send the command or put the label on again.");

    first.command("/cancel").await;
    second.unlabel("samovar").await;
    second.label("samovar").await;
    second.plan().await;
    first.ask("/retry").await.assert_says(&["too_many_tasks"]);
}

#[tokio::test]
async fn too_many_commands_draw_one_refusal_and_cancel_still_counts() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    for _ in 0..8 {
        issue.reply(&"/status\n".repeat(5)).await;
    }
    issue.command("/cancel").await;
    let replies = issue.bot_comments("reply").await;
    assert_eq!(replies.len(), 31);
    insta::assert_snapshot!(replies[30], @"@maintainer that is more than 30 commands in a minute, so I skip it and any more in this minute but `/cancel` (`too_many_commands`). Send it again in a minute.");
    issue.reaches("cancelled").await;
}

#[tokio::test]
async fn memory_stays_flat_under_a_flood_of_webhooks() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all("/repositories/1000", kit::front::Fault::Hang);
    let flood = async |numbers: std::ops::Range<u64>| {
        let send = |number| {
            let body = json!({"repository": {"id": 1000}, "issue": {"number": number}});
            signed(&world, body.to_string()).send()
        };
        let answers = futures::stream::iter(numbers).map(send).buffer_unordered(32);
        answers.for_each(async |answer| assert_eq!(answer.unwrap().status(), 202)).await;
        let pages = std::fs::read_to_string(format!("/proc/{}/statm", world.bot.pid())).unwrap();
        pages.split(' ').nth(1).unwrap().parse::<u64>().unwrap() * 4096
    };
    // The first fills the list of hints, which the hanging calls keep full.
    let (before, after) = (flood(0..2500).await, flood(2500..7500).await);
    assert!(after < before + (2 << 20), "from {before} to {after} bytes");
    world.planned_issue().await;
}
