//! What cannot be delivered is kept for the operator.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use kit::front::Fault;
use kit::telegram::Health;
use kit::wait::wait_for;
use kit::{World, assert_has};

async fn dead_letter(world: &World) -> Value {
    let first =
        async || world.bot.json("/api/v1/dead-letters").await["dead_letters"].get(0).cloned();
    wait_for("a dead letter", first).await
}

#[tokio::test]
async fn a_refused_comment_is_told_of_holds_nothing_up_and_can_be_retried() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    world.front.spoil_all("POST .*/comments .*samovar:result", Fault::Status(422));
    issue.command("/approve").await;
    issue.pull_request().await;
    let id = dead_letter(&world).await["id"].as_str().unwrap().to_owned();
    let told = world.telegram.says("given up").await.text;
    insta::assert_snapshot!(told.replace(&id, "[id]"), @"
    I have given up on a message
    acme/calculator#1: Division by zero crashes

    Gitea answered 422: Unprocessable Entity

    It was for [forge]/acme/calculator/issues/1
    Mend the cause, then run samovar dead-letters retry [id]
    ");

    world.bot.restart().await;
    assert_has(
        &world.bot.control(&["dead-letters"]).await,
        &[&id, "calculator#1", "(gitea_refused)"],
    );
    world.front.mend();
    world.bot.control(&["dead-letters", "retry", &id]).await;
    issue.next("result").await.assert_says(&["Opened #2"]);
    assert_eq!(world.bot.control(&["dead-letters"]).await, "");
    assert_has(&world.bot.refuses(&["dead-letters", "retry", &id]).await, &["(not_found)"]);
}

#[tokio::test]
async fn a_message_that_telegram_refuses_is_logged_and_can_be_dropped() {
    let world = World::with_repo("calculator").await;
    world.telegram.set(Health::Kicked);
    let issue = world.planned_issue().await;
    assert_eq!(dead_letter(&world).await["code"], "telegram_refused");
    world.bot.logs("samovar dead-letters retry").await;

    world.telegram.set(Health::Up);
    assert_has(&world.bot.control(&["dead-letters", "drop", "--all"]).await, &["is dropped"]);
    assert_eq!(
        world.bot.control(&["dead-letters", "list", "--json"]).await,
        r#"{"dead_letters":[]}"#
    );
    issue.command("/approve").await;
    assert_has(&world.telegram.message(0).await.text, &["Pull request opened"]);
}

#[tokio::test]
async fn a_message_that_cannot_be_decoded_holds_up_no_other() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    world.bot.stop().await;
    let repo = issue.json().await["repository"]["id"].as_u64().unwrap();
    let key = format!("letter/gitea/{repo:010}/{:010}/{:010}", issue.number, 1);
    let file = world.bot.dir.join("backup.jsonl").display().to_string();
    world.bot.control(&["export", &file]).await;
    let export = std::fs::read_to_string(&file).unwrap();
    let mut lines = Vec::from_iter(export.lines().map(String::from));
    *lines.last_mut().unwrap() = json!({"record": {"key": key, "value": "{\"id"}}).to_string();
    lines.push(json!({"end": {"sha256": hex::encode(Sha256::digest(lines.concat()))}}).to_string());
    std::fs::write(&file, lines.join("\n")).unwrap();
    let restored = world.bot.sibling("restored");
    restored.control(&["import", &file]).await;

    restored.start().await;
    issue.ask("/status").await.assert_says(&["Awaiting approval"]);
    assert_has(&world.telegram.says("given up").await.text, &["cannot be read"]);
    assert_has(&restored.control(&["dead-letters"]).await, &["calculator#1", "(store_damaged)"]);
}
