//! `[[defaults]]` and `operators`.

use serde_json::json;

use kit::person::{MAINTAINER, OWNER};
use kit::visitor::Visitor;
use kit::{World, assert_has};

const DEFAULTS: &str = "
    [[defaults]]
    repos = ['acme/*']
    approvers = ['owner']
    budget = { max_cost_usd = 3, max_attempts = 2 }
    [[defaults]]
    repos = ['acme/other']
    approvers = ['maintainer']
    schedule = [{ cron = '* 6 29 2 *', title = 'Tidy up' }]";

#[tokio::test]
async fn defaults_hold_where_a_repository_is_silent_and_the_doctor_says_whence() {
    let world = World::before_start().await;
    world.repo.configure("[budget]\nmax_cost_usd = 4").await;
    let other = world.add_repo("acme/other").await;
    other.push("main", "git symbolic-ref HEAD refs/heads/main; touch README.md").await;
    world.bot.set_all(DEFAULTS);
    world.bot.start().await;

    let issue = world.repo.owner().open_issue("Division by zero").label("samovar").await;
    issue.plan().await;
    issue.by(MAINTAINER).ask("/approve").await.assert_says(&["approvers"]);
    let limits = world.bot.json("/api/v1/tasks/acme/calculator/1").await["limits"].take();
    assert_eq!([&limits["max_cost_usd"], &limits["max_attempts"]], [&json!(4.0), &json!(2)]);

    let doctor = tokio::process::Command::from(world.bot.operator(&["doctor"])).output().await;
    assert_has(
        &String::from_utf8(doctor.unwrap().stdout).unwrap(),
        &[
            "budget.max_cost_usd = 4, from .gitea/samovar.toml",
            "budget.max_attempts = 2, from defaults[0]",
            r#"approvers = ["maintainer"], from defaults[1]"#,
            r#"the chore "Tidy up" can come every minute"#,
        ],
    );
}

#[tokio::test]
async fn a_mistake_in_the_defaults_names_its_key() {
    let world = World::before_start().await;
    for (line, key) in
        [("budget.max_cost = 3", "defaults[0].budget"), ("agent = 'nobody'", "defaults[0].agent")]
    {
        world.bot.set_all(&format!("[[defaults]]\nrepos = ['acme/*']\n{line}"));
        assert_has(&world.bot.refuses(&["serve"]).await, &[key]);
    }
}

#[tokio::test]
async fn only_operators_pause_and_run_the_night() {
    let world = World::before_start().await;
    let address = world.allow_sign_in().await;
    world.bot.set("operators", vec!["@Owner"]);
    world.bot.start().await;
    world.planned_issue().await;

    let writer = Visitor::from_the_forge(&world, &address, MAINTAINER).await;
    assert!(!writer.page("/").await.contains("id=\"switch\""));
    for route in ["POST /pause", "POST /night/start"] {
        assert_has(&writer.press(route, json!({})).await, &["403"]);
    }
    let operator = Visitor::from_the_forge(&world, &address, OWNER).await;
    assert_has(&operator.press("POST /pause", json!({})).await, &["200"]);
    assert_has(&writer.press("POST /resume", json!({})).await, &["403"]);
    assert_eq!(world.bot.json("/api/v1/overview").await["paused"], true);
}
