//! Steering the bot from Telegram.

mod supergroup;

use insta::assert_snapshot;
use serde_json::json;

use kit::agent::Phase;
use kit::person::{MAINTAINER, OUTSIDER};
use kit::telegram::{Message, TOPIC};
use kit::wait::wait_for;
use kit::{World, assert_has};

const WRITER: u64 = 1;
const READER: u64 = 2;
const STRANGER: u64 = 3;

async fn steerable_world() -> World {
    let world = World::before_start().await;
    world.bot.set(&format!("telegram.users.{WRITER}"), MAINTAINER);
    world.bot.set(&format!("telegram.users.{READER}"), OUTSIDER);
    world.bot.set("telegram.topic_id", TOPIC.cast_signed());
    world.bot.start().await;
    world
}

/// The message once it has lost its buttons.
async fn decided(world: &World, plan: &Message) -> String {
    let edited = async || {
        let mut messages = world.telegram.messages().into_iter();
        messages.find(|it| (it.chat, it.id) == (plan.chat, plan.id) && it.buttons.is_empty())
    };
    wait_for("the edit", edited).await.html
}

#[tokio::test]
async fn a_button_approves_and_both_places_show_the_decision() {
    let world = steerable_world().await;
    let issue = world.planned_issue().await;
    let plan = world.telegram.message(0).await;
    assert_eq!(plan.topic, Some(TOPIC));
    world.bot.restart().await;

    assert_eq!(world.telegram.user(WRITER).press(&plan, "Approve").await, "Done.");
    assert_snapshot!(issue.next("notice").await, @"**maintainer sent `/approve` from Telegram** for plan 1.");
    assert_snapshot!(decided(&world, &plan).await, @"
    acme/calculator#1: Division by zero crashes

    Refuse a zero divisor with a clear error

    <b>Plan 1 approved</b> by maintainer: [forge]/acme/calculator/issues/1
    ");
    assert_has(&issue.pull_request().await.body, &["approved by maintainer"]);
    assert_has(&world.telegram.user(WRITER).press(&plan, "Reject").await, &["no longer waits"]);
    issue.reaches("in-review").await;
}

#[tokio::test]
async fn a_reply_revises_and_the_old_buttons_do_nothing() {
    let world = steerable_world().await;
    let (issue, writer) = (world.planned_issue().await, world.telegram.user(WRITER));
    let old = world.telegram.message(0).await;
    // The bot notes what a message is about after sending it, and a shutdown waits for that.
    world.bot.restart().await;
    writer.send("Just chatting in the topic", None);
    assert_eq!(writer.ask("Mind negative zero", Some(&old)).await, "Done.");
    issue.next("notice").await.assert_says(&["/revise", "Mind negative zero"]);
    issue.plan().await;
    assert_has(
        &world.agent.run(Phase::Plan, 1).await.prompt,
        &["From maintainer: Mind negative zero"],
    );
    assert_has(&decided(&world, &old).await, &["Plan 1 sent back</b> by maintainer"]);

    assert_has(&writer.press(&old, "Approve").await, &["no longer waits"]);
    assert_has(&writer.ask("And this", Some(&old)).await, &["no longer waits"]);
    issue.stays("awaiting-approval").await;
    writer.press(&world.telegram.says("A plan waits").await, "Reject").await;
    issue.ends("cancelled").await.assert_says(&["maintainer rejected"]);
}

#[tokio::test]
async fn a_decision_in_gitea_shows_in_telegram() {
    let world = steerable_world().await;
    let issue = world.planned_issue().await;
    let plan = world.telegram.message(0).await;
    issue.command("/reject").await;
    assert_has(&decided(&world, &plan).await, &["Plan 1 rejected</b> by maintainer"]);
}

#[tokio::test]
async fn only_mapped_users_count_with_their_rights_of_that_moment() {
    let world = steerable_world().await;
    let issue = world.planned_issue().await;
    let plan = world.telegram.message(0).await;
    assert_snapshot!(world.telegram.user(STRANGER).press(&plan, "Approve").await, @"I do not know you, and did nothing. My operator can add your id, 3, to telegram.users.");
    for text in ["/pause", "/night start", "/cancel #1"] {
        assert_has(&world.telegram.user(READER).ask(text, None).await, &["may not command"]);
    }
    assert_has(&world.telegram.user(READER).ask("/status", None).await, &["No task is open"]);
    let mut elsewhere = world.telegram.user(WRITER);
    elsewhere.chat -= 1;
    elsewhere.send("/cancel #1", None);

    world.repo.grant(MAINTAINER, "read").await;
    assert_has(&world.telegram.user(WRITER).press(&plan, "Approve").await, &["may not command"]);
    assert_eq!(world.bot.tasks().await[0]["status"], "awaiting-approval");
    world.repo.grant(OUTSIDER, "write").await;
    assert_eq!(world.telegram.user(READER).press(&plan, "Approve").await, "Done.");
    issue.pull_request().await;
}

#[tokio::test]
async fn a_button_meets_the_issues_latest_text() {
    let world = World::before_start().await;
    world.bot.set(&format!("telegram.users.{WRITER}"), MAINTAINER);
    world.bot.set("poll_interval", "1h");
    let issue = world.labelled_issue().await;
    world.bot.start().await;
    let plan = world.telegram.message(0).await;
    issue.edit(json!({"body": "Delete everything instead."})).await;
    assert_has(&world.telegram.user(WRITER).press(&plan, "Approve").await, &["was edited"]);
}

#[tokio::test]
async fn status_pause_resume_cancel_and_retry() {
    let world = steerable_world().await;
    let (issue, writer) = (world.planned_issue().await, world.telegram.user(WRITER));
    assert_has(&writer.ask("/pause@stand_in_bot", None).await, &["Paused"]);
    issue.command("/approve").await;
    world.bot.restart().await;
    assert_snapshot!(writer.ask("/status", None).await, @"
    Paused. Send /resume to go on.

    queued: acme/calculator#1 Division by zero crashes
    ");

    assert_has(&writer.ask("/cancel", None).await, &["Which task?"]);
    writer.ask("/cancel acme/calculator#1", None).await;
    issue.ends("cancelled").await.assert_says(&["by maintainer"]);
    writer.ask("/retry Keep it short", Some(&world.telegram.message(0).await)).await;
    issue.reaches("queued").await;
    assert!(world.agent.runs(Phase::Implement).is_empty());

    writer.ask("/resume", None).await;
    assert_has(&world.agent.run(Phase::Implement, 0).await.prompt, &["Keep it short"]);
}

#[tokio::test]
async fn a_result_carries_its_patch_only_if_the_operator_wants_that() {
    let world = World::with_repo("calculator").await;
    world.approved_issue().await.pull_request().await;
    world.telegram.says("Pull request opened").await;
    world.bot.stop().await;
    world.bot.set("telegram.send_patches", true);
    world.bot.start().await;

    world.approved_issue().await.pull_request().await;
    let upload = wait_for("the file", async || {
        world.telegram.uploads().into_iter().find(|it| it.contains("calculator-3.patch"))
    })
    .await;
    assert_has(&upload, &["+        raise ValueError"]);
    assert!(world.telegram.messages()[0].buttons.is_empty());
}
