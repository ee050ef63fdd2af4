//! SIGTERM drains.

use rustix::process::Signal;

use kit::World;
use kit::agent::Phase;
use kit::person::MAINTAINER;
use kit::telegram::Health;
use kit::wait::wait_until;

async fn with_grace(grace: &str) -> World {
    let world = World::before_start().await;
    world.repo.configure("[verify]\ntest = 'true'\n[budget]\nmax_attempts = 1").await;
    world.bot.set("shutdown_grace", grace);
    world.bot.start().await;
    world
}

#[tokio::test]
async fn a_job_may_finish_in_its_grace_and_no_other_starts() {
    let world = with_grace("1h").await;
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.approved_issue().await;
    world.agent.run(Phase::Implement, 0).await;
    world.bot.signal(Signal::TERM);
    world.bot.logs("stopping").await;
    world.labelled_issue().await.reaches("queued").await;

    gate.open();
    assert!(world.bot.exit().await.success());
    assert_eq!(world.agent.runs(Phase::Plan).len(), 1);
    world.bot.start().await;
    issue.pull_request().await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn after_its_grace_or_a_second_signal_a_job_goes_back_at_no_attempt() {
    let world = with_grace("300ms").await;
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.approved_issue().await;
    world.agent.run(Phase::Implement, 0).await;
    world.bot.stop().await;

    world.bot.set("shutdown_grace", "1h");
    world.bot.start().await;
    world.agent.run(Phase::Implement, 1).await;
    world.bot.signal(Signal::INT);
    world.bot.logs("get 3600s").await;
    world.bot.stop().await;
    assert!(!world.agent.is_running());

    gate.open();
    world.bot.start().await;
    assert!(issue.pull_request().await.body.contains("1 attempt,"));
}

/// Stops the bot between Telegram's showing these words and its receipt, and starts it again.
async fn restart_amid(world: &World, words: &str) {
    let waits = || world.bot.log().matches("waiting for Telegram to confirm").count();
    world.telegram.says(words).await;
    let earlier = waits();
    world.bot.signal(Signal::TERM);
    wait_until("the wait for the receipt", async || waits() > earlier).await;
    world.telegram.set(Health::Up);
    assert!(world.bot.exit().await.success());
    world.bot.start().await;
}

#[tokio::test]
async fn a_stop_in_the_middle_of_a_telegram_message_does_not_repeat_it() {
    let world = World::before_start().await;
    world.bot.set("telegram.users.1", MAINTAINER);
    world.bot.start().await;
    let [news, answer, digest] = ["A plan waits", "I do not know you", "The night is over"];

    world.telegram.set(Health::Slow);
    let issue = world.maintainer().open_issue("Later").label("samovar-night").await;
    restart_amid(&world, news).await;

    world.telegram.set(Health::Slow);
    world.telegram.user(2).send("/status", None);
    restart_amid(&world, answer).await;

    world.bot.control(&["pause"]).await;
    issue.command("/approve").await;
    world.telegram.set(Health::Slow);
    world.bot.control(&["night", "start"]).await;
    world.bot.control(&["night", "stop"]).await;
    restart_amid(&world, digest).await;

    world.telegram.user(1).ask("/status", None).await;
    let messages = world.telegram.messages();
    let times = |words| messages.iter().filter(|it| it.text.contains(words)).count();
    // The approval has taken the first line off the news.
    assert_eq!(["Plan 1 approved", answer, digest, news].map(times), [1, 1, 1, 0]);
    assert!(!world.bot.log().contains("store_unavailable"));
}
