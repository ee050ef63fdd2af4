//! Side jobs under kills, on PostgreSQL, behind a full queue and across an upgrade.

use std::path::Path;

use super::{PROOF, finding, persons_pull, review_with};
use kit::agent::Phase;
use kit::front::Fault;
use kit::postgres::Postgres;
use kit::{World, shell};

/// Kills the bot once Gitea has taken each answer, before the bot knows of it.
async fn each_is_delivered_once(world: World) {
    world.bot.start().await;
    let pull = persons_pull(&world).await;
    world.agent.always(Phase::Review, &review_with(&[finding(2, "A fault.", Some(PROOF))]));
    world.agent.always(Phase::Implement, "echo '# more' >> src/mean.py");
    for (command, call) in [
        ("/ask why?", "POST .*/comments .*samovar:answer"),
        ("/review", "POST .*/reviews"),
        ("/fix it", "POST .*/git-receive-pack"),
    ] {
        let held = world.front.held();
        world.front.spoil_next(call, Fault::HoldAnswer);
        pull.conversation.reply(command).await;
        kit::wait::wait_until(call, async || world.front.held() > held).await;
        world.bot.kill();
        world.front.release();
        world.bot.start().await;
    }
    pull.conversation.next("answer").await.assert_says(&["It divides"]);
    pull.conversation.next("answer").await.assert_says(&["pushed"]);
    // Each kind takes turns, so this comes after any repeat of the review.
    pull.conversation.reply("/review").await;
    pull.bots_review(1).await.0.assert_says(&["No new findings"]);

    assert!(pull.conversation.settle().await.is_empty());
    assert_eq!(pull.line_comments().await.len(), 1);
    assert_eq!(pull.checkout().await.sh("git rev-list --count origin/main..").await, "2");
    let phases = [Phase::Answer, Phase::Review, Phase::Implement];
    assert_eq!(phases.map(|phase| world.agent.runs(phase).len()), [1, 2, 1]);
}

#[tokio::test]
async fn each_is_delivered_once_under_kills() {
    each_is_delivered_once(World::before_start().await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_is_delivered_once_under_kills_on_postgres() {
    let (postgres, world) = (Postgres::start(), World::before_start().await);
    world.bot.set("database_url", postgres.url());
    world.bot.set("lease", "5s");
    each_is_delivered_once(world).await;
}

#[tokio::test]
async fn a_kill_during_the_proofs_does_not_pay_for_the_review_again() {
    let world = World::with_repo("calculator").await;
    let (pull, sleep) = (persons_pull(&world).await, shell::unique_sleep());
    let again = world.agent.program.with_file_name("again");
    let proof = format!("test -e {again:?} || {sleep}; false");
    world.agent.once(Phase::Review, &review_with(&[finding(2, "A fault.", Some(&proof))]));
    pull.conversation.reply("/review").await;
    kit::wait::wait_until("the proof", async || !shell::processes_with(&sleep).is_empty()).await;
    world.bot.kill();
    std::fs::write(again, "").unwrap();
    world.bot.start().await;

    pull.bots_review(0).await.0.assert_says(&["1 reproduced"]);
    assert_eq!(world.agent.runs(Phase::Review).len(), 1);
}

#[tokio::test]
async fn a_question_goes_ahead_of_the_tasks_in_the_queue() {
    let world = World::before_start().await;
    world.bot.set("workers", 1);
    world.bot.start().await;
    world.bot.control(&["pause"]).await;
    let issue = world.labelled_issue().await;
    issue.reaches("queued").await;
    issue.reply("/ask why?").await;
    issue.settle().await;
    let _held = world.agent.hold(Phase::Plan);
    world.bot.control(&["resume"]).await;
    issue.next("answer").await;
}

#[tokio::test]
async fn an_upgrade_answers_no_old_comment() {
    let mut world = World::before_start().await;
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/stored/1/export.jsonl");
    world.bot.control(&["import", sample.to_str().unwrap()]).await;
    // The sample's tasks belong to the first repository.
    world.repo = world.add_repo("acme/other").await;
    world.repo.fill("calculator", "main").await;
    let pull = persons_pull(&world).await.conversation;
    let issue = world.maintainer().open_issue("Old").body("@samovar-bot why?").await;
    pull.reply("/help").await;
    pull.reply("/review").await;
    issue.reply("@samovar-bot and how?").await;
    issue.reply("@samovar-bot can you verify this?").await;
    let written = jiff::Timestamp::now().as_second();
    kit::wait::wait_until("a new second", async || jiff::Timestamp::now().as_second() > written)
        .await;

    world.bot.start().await;
    assert!(pull.settle().await.is_empty() && issue.settle().await.is_empty());
    assert_eq!(world.bot.json("/api/v1/side-jobs").await["total"], 0);
}
