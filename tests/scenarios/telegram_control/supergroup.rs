//! A group that becomes a supergroup gets a new id, and numbers its messages from 1 again.

use super::{WRITER, decided, steerable_world};
use kit::agent::Phase;
use kit::telegram::{CHAT, Health, SUPERGROUP};
use kit::wait::wait_until;
use kit::{World, assert_has};

const ADVICE: &str = "Set `telegram.chat_id` (TELEGRAM_CHAT_ID) to -1000000000456";

#[tokio::test]
async fn news_and_files_follow_and_the_operator_is_told_once() {
    let world = World::before_start().await;
    world.bot.set("telegram.send_patches", true);
    world.bot.start().await;
    world.telegram.upgrade();

    world.approved_issue().await.pull_request().await;
    assert_eq!(world.telegram.says("Pull request opened").await.chat, SUPERGROUP);
    wait_until("the patch", async || !world.telegram.uploads().is_empty()).await;
    assert_eq!(world.bot.log().matches(ADVICE).count(), 1);
}

#[tokio::test]
async fn messages_with_the_same_number_are_kept_apart() {
    let world = steerable_world().await;
    let first = world.planned_issue().await;
    let old = world.telegram.message(0).await;
    world.telegram.upgrade();
    world.telegram.announce_upgrade();
    world.bot.logs(ADVICE).await;
    let second = world.planned_issue().await;
    let new = world.telegram.message(1).await;
    assert_eq!([(old.chat, old.id), (new.chat, new.id)], [(CHAT, 1), (SUPERGROUP, 1)]);

    let writer = world.telegram.user(WRITER);
    assert_eq!(writer.press(&old, "Reject").await, "Done.");
    first.ends("cancelled").await;
    let decision = world.telegram.says("Plan 1 rejected").await;
    assert!(decision.html.contains(&first.url) && decision.id != new.id, "{decision:?}");
    assert_eq!(world.telegram.message(1).await.html, new.html);

    world.bot.restart().await;
    second.command("/reject").await;
    assert_has(&decided(&world, &new).await, &["Plan 1 rejected", &second.url]);
}

#[tokio::test]
async fn an_upgrade_that_the_bot_slept_through_is_found_and_the_setting_can_follow() {
    let world = steerable_world().await;
    let first = world.planned_issue().await;
    let old = world.telegram.message(0).await;
    world.bot.stop().await;
    world.telegram.upgrade();
    world.bot.start().await;
    let writer = world.telegram.user(WRITER);
    assert_has(&writer.ask("/status", None).await, &["awaiting-approval"]);
    let second = world.planned_issue().await;
    let new = world.telegram.says("#2").await;

    world.bot.stop().await;
    world.bot.set("telegram.chat_id", SUPERGROUP);
    world.bot.start().await;
    assert_eq!(writer.ask("Mind negative zero", Some(&new)).await, "Done.");
    second.next("notice").await.assert_says(&["/revise", "Mind negative zero"]);
    assert_has(&world.agent.run(Phase::Plan, 2).await.prompt, &["Mind negative zero"]);
    assert_eq!(writer.press(&old, "Reject").await, "Done.");
    first.ends("cancelled").await;
}

#[tokio::test]
async fn a_late_answer_replies_to_no_message_of_the_supergroup() {
    let world = steerable_world().await;
    let issue = world.planned_issue().await;
    world.telegram.message(0).await;
    world.telegram.set(Health::Down);
    world.telegram.user(WRITER).send("/cancel #1", None);
    issue.ends("cancelled").await;
    world.telegram.upgrade();
    world.telegram.announce_upgrade();
    world.bot.logs(ADVICE).await;

    world.telegram.set(Health::Up);
    let answer = world.telegram.says("Done.").await;
    assert_eq!((answer.chat, answer.reply_to), (SUPERGROUP, None));
}
