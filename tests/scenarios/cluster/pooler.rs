//! The database behind a real PgBouncer.

use super::on;
use kit::assert_has;
use kit::postgres::{PASSWORD, Postgres};

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn in_session_mode_a_task_goes_through_and_notices_wake_the_leader() {
    let postgres = Postgres::start();
    let pooler = postgres.pooler("session");
    // Neither a poll nor a heartbeat comes within this test.
    let world = on(&postgres, "1h").await;
    world.bot.set("poll_interval", "1h");
    world.bot.set("database_url", pooler.url.as_str());
    let leader = world.bot.sibling("leader");
    leader.start().await;
    // Webhooks reach only the node that does not lead.
    world.bot.start().await;
    world.add_webhook("json").await;
    world.approved_issue().await.pull_request().await.assert_patches_apply().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn another_mode_or_a_wrong_password_is_refused_with_its_cause() {
    let postgres = Postgres::start();
    let world = on(&postgres, "30s").await;
    for mode in ["transaction", "statement"] {
        let pooler = postgres.pooler(mode);
        world.bot.set("database_url", pooler.url.as_str());
        assert_has(&world.bot.refuses(&["serve"]).await, &["`pool_mode`", "(store_refused)"]);
    }
    let pooler = postgres.pooler("session");
    world.bot.set("database_url", pooler.url.replace(PASSWORD, "wrong"));
    assert_has(&world.bot.refuses(&["serve"]).await, &["authentication failed", "(store_refused)"]);
}
