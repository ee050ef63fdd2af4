//! What one node does, every node knows.

use std::fs;

use super::{jobs_started, on};
use kit::agent::Phase;
use kit::assert_has;
use kit::postgres::{PASSWORD, Postgres};
use kit::visitor::read_until;

const TASK: &str = "/api/v1/tasks/acme/calculator/1";

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_task_goes_on_at_another_node_and_a_third_shows_its_log_and_patch() {
    let postgres = Postgres::start();
    let world = on(&postgres, "30s").await;
    world.bot.start().await;
    let issue = world.planned_issue().await;
    world.bot.stop().await;

    let (second, third) = (world.bot.sibling("second"), world.bot.sibling("third"));
    second.start().await;
    issue.command("/approve").await;
    let patches = issue.pull_request().await.patches().await;
    second.stop().await;
    assert_eq!((jobs_started(&second), world.agent.runs(Phase::Plan).len()), (1, 1));

    third.start().await;
    assert_eq!(third.get(&format!("{TASK}/patch")).await.bytes().await.unwrap(), patches[1].1);
    assert_has(&third.get(&format!("{TASK}/logs/2")).await.text().await.unwrap(), &["$ python3"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn notices_wake_other_nodes_and_live_events_catch_up_after_a_restart() {
    let mut postgres = Postgres::start();
    // Neither a poll nor a heartbeat comes within this test.
    let world = on(&postgres, "1h").await;
    world.bot.set("poll_interval", "1h");
    let leader = world.bot.sibling("leader");
    leader.start().await;
    // Webhooks reach only the node that does not lead.
    world.bot.start().await;
    world.add_webhook("json").await;
    let issue = world.planned_issue().await;
    let mut events = world.bot.get(&format!("{TASK}/events")).await;
    read_until(&mut events, "plan_posted").await;

    let gate = world.agent.hold(Phase::Implement);
    issue.command("/approve").await;
    world.agent.run(Phase::Implement, 0).await;
    postgres.halt();
    gate.open();
    postgres.resume();
    assert_has(&read_until(&mut events, "in-review").await, &["plan_approved", "checks_passed"]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
    assert!(!world.bot.log().contains("now leads"));

    let again = world.bot.request("GET", &format!("{TASK}/events")).header("last-event-id", "3");
    assert!(read_until(&mut again.send().await.unwrap(), "in-review").await.starts_with("id: 4\n"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn nodes_agree_on_generated_secrets_over_verified_tls() {
    let postgres = Postgres::start();
    let world = on(&postgres, "30s").await;
    world.bot.set("database_url", format!("{}?sslmode=verify-full", postgres.url()));
    assert_has(&world.bot.refuses(&["serve"]).await, &["certificate", "(store_refused)"]);
    world.bot.set("database_url", postgres.url().replace(PASSWORD, "wrong"));
    assert_has(&world.bot.refuses(&["serve"]).await, &["password authentication failed"]);

    let trusting = format!("?sslmode=verify-full&sslrootcert={}", postgres.ca_file().display());
    world.bot.set("database_url", postgres.url() + &trusting);
    let nodes = [&world.bot, &world.bot.sibling("other")];
    let start = |node: &'_ kit::bot::Bot| {
        node.command_with(node.settings().replace("webhook_secret =", "# ="))
    };
    tokio::join!(nodes[0].start_as(start(nodes[0])), nodes[1].start_as(start(nodes[1])));
    let secrets = nodes.map(|node| fs::read(node.data_dir().join("webhook_secret")).unwrap());
    assert_eq!(secrets[0], secrets[1]);
    let encrypted = "select bool_and(ssl) from pg_stat_ssl join pg_stat_activity using (pid)
                     where application_name = 'samovar'";
    assert_eq!(postgres.sql(encrypted).unwrap(), "t");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_waits_for_a_database_that_is_down_and_refuses_a_newer_one() {
    let mut postgres = Postgres::start();
    let world = on(&postgres, "30s").await;
    postgres.halt();
    let come_back = async {
        world.bot.logs("waiting for the database").await;
        postgres.resume();
    };
    tokio::join!(world.bot.start(), come_back);
    world.bot.stop().await;

    postgres.sql("insert into samovar_format values (99)").unwrap();
    assert_has(&world.bot.refuses(&["serve"]).await, &["format 99", "(store_newer)"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_long_outage_of_the_database_is_told_of_and_loses_nothing() {
    let mut postgres = Postgres::start();
    // A shorter lease also gives up on a slow connection, which raises the alarm too early.
    let world = on(&postgres, "10s").await;
    world.bot.start().await;
    let issue = world.planned_issue().await;
    postgres.halt();
    issue.reply("/approve").await;
    world.telegram.says("PostgreSQL").await;
    assert_eq!(world.bot.get("/readyz").await.status(), 503);

    postgres.resume();
    issue.pull_request().await;
    world.telegram.says("can store again").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn two_nodes_open_one_issue_for_a_chore() {
    let postgres = Postgres::start();
    let world = on(&postgres, "30s").await;
    world.repo.configure("[[schedule]]\ncron = '* * * * *'\ntitle = 'Tidy up'\nbody = 'Do.'").await;
    let second = world.bot.sibling("second");
    tokio::join!(world.bot.start(), second.start());
    let chore = world.repo.issue(1).await;
    chore.plan().await;
    chore.stays("awaiting-approval").await;
    assert_eq!(world.repo.issue_titles().await, ["Tidy up"]);
}
