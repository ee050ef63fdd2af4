//! A node that is frozen past its lease changes nothing when it wakes.

use rustix::process::Signal;

use super::on;
use kit::agent::Phase;
use kit::front::Fault;
use kit::postgres::Postgres;
use kit::wait::wait_until;

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn it_cannot_post() {
    let postgres = Postgres::start();
    let world = on(&postgres, "10s").await;
    world.bot.start().await;
    let issue = world.planned_issue().await;
    let other = world.bot.sibling("other");
    other.start().await;

    // It has seen that its answer is not there yet, and is about to post it.
    world.front.spoil_next("GET .*/issues/1/comments", Fault::HoldAnswer);
    issue.reply("/status").await;
    wait_until("the look before the post", async || world.front.held() == 1).await;
    world.bot.signal(Signal::STOP);
    world.front.release();
    issue.next("reply").await;
    world.bot.signal(Signal::CONT);
    world.bot.logs("lost the lead").await;
    issue.command("/approve").await;
    assert_eq!(
        world
            .front
            .calls("POST .*/comments")
            .iter()
            .filter(|it| it.body.contains("samovar:reply"))
            .count(),
        1
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn it_cannot_push_and_what_it_spent_counts() {
    let postgres = Postgres::start();
    let world = on(&postgres, "10s").await;
    world.bot.start().await;
    let gate = world.agent.hold(Phase::Implement);
    world
        .agent
        .once(Phase::Implement, "echo '# stale' >> src/divide.py; echo 'samovar-cost: 1' >&2");
    let issue = world.approved_issue().await;
    world.agent.run(Phase::Implement, 0).await;
    let other = world.bot.sibling("other");
    other.start().await;

    world.bot.signal(Signal::STOP);
    gate.open();
    let pull = issue.pull_request().await;
    world.bot.signal(Signal::CONT);
    world.bot.logs("lease is lost").await;
    world.bot.stop().await;
    assert_eq!(world.front.calls("POST .*/git-receive-pack").len(), 1);
    assert!(!pull.checkout().await.sh("cat src/divide.py").await.contains("stale"));
    assert_eq!(other.tasks().await[0]["cost_usd"], 1.0);
    assert_eq!(issue.status().await, "in-review");
}
