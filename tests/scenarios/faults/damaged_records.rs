//! A stored record that cannot be decoded holds up nothing else.

use std::fs;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use kit::World;
use kit::bot::Bot;
use kit::front::Fault;
use kit::wait::wait_until;

/// Stops the bot, and starts another on a copy of its data in which the matching records are garbled.
async fn restart_with_damage(world: &World, is_hit: impl Fn(&str) -> bool) -> Bot {
    let file = world.bot.dir.join("backup.jsonl").display().to_string();
    world.bot.control(&["export", &file]).await;
    world.bot.stop().await;
    let (mut lines, mut hits) = (Vec::new(), 0);
    for line in fs::read_to_string(&file).unwrap().lines() {
        let mut line: Value = line.parse().unwrap();
        if line["record"]["key"].as_str().is_some_and(&is_hit) {
            line["record"]["value"] = "{garbled".into();
            hits += 1;
        } else if line.get("end").is_some() {
            line = json!({"end": {"sha256": hex::encode(Sha256::digest(lines.concat()))}});
        }
        lines.push(line.to_string());
    }
    assert!(hits > 0);
    fs::write(&file, lines.join("\n") + "\n").unwrap();
    let bot = world.bot.sibling("copy");
    bot.control(&["import", &file]).await;
    bot.start().await;
    bot
}

#[tokio::test]
async fn a_damaged_task_does_not_stop_the_poll() {
    let world = World::with_repo("calculator").await;
    world.planned_issue().await;
    let bot = restart_with_damage(&world, |key| key.starts_with("task/")).await;

    world.labelled_issue().await.approve_and_finish().await;
    bot.logs("stored data is damaged").await;
    assert_eq!(bot.tasks().await.len(), 1);
}

#[tokio::test]
async fn a_damaged_note_of_the_last_poll_does_not_stop_the_next() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all("GET .*/issues/1/timeline", Fault::Status(500));
    let issue = world.labelled_issue().await;
    let is_noted =
        async || world.bot.get("/api/v1/export").await.text().await.unwrap().contains("unread/");
    wait_until("the note of the failed read", is_noted).await;
    let bot = restart_with_damage(&world, |key| key.contains("unread/")).await;

    world.front.mend();
    issue.plan().await;
    bot.logs("damaged").await;
}
