//! The dashboard is the same on every node.

use regex::Regex;
use serde_json::json;

use super::TASK;
use kit::agent::{FIX, Phase};
use kit::person::MAINTAINER;
use kit::postgres::Postgres;
use kit::relay::Delivery;
use kit::visitor::{Visitor, read_until};
use kit::{World, assert_has};

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_does_not_lead_takes_commands_and_a_page_can_move_between_nodes() {
    let postgres = Postgres::start();
    let world = World::before_start().await;
    let address = world.allow_sign_in().await;
    world.bot.set("database_url", postgres.url());
    world.bot.set("workers", 1);
    // Only the command itself makes the leader look at the issue again.
    world.bot.set("poll_interval", "1h");
    let other = world.bot.sibling("other");
    other.set("listen", "127.0.0.1:0");
    world.bot.start().await;
    other.start().await;

    let records =
        || postgres.sql("select * from samovar_records where key like 'local/%'").unwrap();
    let (before, stranger) = (records(), Visitor::stranger(&address));
    for path in ["/", "/?live=start", "/login", "/login/gitea", "/login/callback?code=a&state=b"] {
        stranger.get(path).await;
    }
    assert_has(&stranger.press("POST /pause", json!({})).await, &["401"]);
    assert_eq!(records(), before);

    let at_leader = Visitor::from_the_forge(&world, &address, MAINTAINER).await;
    assert!(records().contains(MAINTAINER) && !records().contains("access_token"));
    let mut elsewhere = at_leader.clone();
    elsewhere.address = other.address.lock().unwrap().clone().unwrap();
    world.add_webhook("json").await;
    let issue = world.planned_issue().await;
    issue.reaches("awaiting-approval").await;
    world.relay.set(Delivery::Withheld);
    let approve =
        async || elsewhere.press(&format!("POST {TASK}/approve"), json!({"plan": 1})).await;
    let body = issue.json().await["body"].take();
    issue.edit(json!({"body": "Something else."})).await;
    assert_has(&approve().await, &["409", "was edited"]);
    issue.edit(json!({"body": body})).await;

    // Asking for a second run is how the first waits for the scenario.
    let wait = "post \"run?phase=spec&repo=acme/calculator&issue=1\" </dev/null";
    world.agent.always(Phase::Spec, "");
    let gate = world.agent.hold(Phase::Spec);
    let work = format!("echo 'first words' >&2; {wait}; echo 'second words' >&2; {FIX}");
    world.agent.once(Phase::Implement, &work);
    let live = format!("{TASK}?live=start");
    let mut pages = [at_leader.get(&live).await, elsewhere.get(&live).await];
    assert_eq!(approve().await, "200 Approved.");
    let mut read = String::new();
    for page in &mut pages {
        read = read_until(page, "first words").await;
    }
    drop(pages);
    for visitor in [&at_leader, &elsewhere] {
        let cards = visitor.json("/workers").await["workers"].take();
        let [one, two] = &cards.as_array().unwrap()[..] else { panic!("{cards}") };
        assert_ne!(one["node"], two["node"]);
        let mut stages = [one, two].map(|card| card["task"]["status"].as_str());
        stages.sort();
        assert_eq!(stages, [None, Some("running")]);
    }

    gate.open();
    issue.next("notice").await.assert_says(&["maintainer sent `/approve` from the dashboard"]);
    issue.pull_request().await;
    let cursors = Regex::new(r#""cursor":"([\d-]+)""#).unwrap();
    let cursor = &cursors.captures_iter(&read).last().unwrap()[1];
    let mut again = at_leader.get(&format!("{TASK}?live={cursor}")).await;
    let missed = read_until(&mut again, "Pull request #2 opened").await;
    assert!(missed.contains("second words") && !missed.contains("first words"), "{missed}");

    assert!(!other.log().contains("now leads"));
    other.stop().await;
    assert_eq!(at_leader.json("/workers").await["workers"].as_array().unwrap().len(), 1);
}
