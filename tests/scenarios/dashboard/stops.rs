//! What needs a person: where it shows, why it has stopped, and what can be done about it.

use serde_json::json;

use super::TASK;
use kit::agent::{FIX, Phase};
use kit::bot::ADMIN_TOKEN;
use kit::browser::{Browser, ENTER};
use kit::front::Fault;
use kit::person::MAINTAINER;
use kit::visitor::Visitor;
use kit::wait::wait_until;
use kit::{World, assert_has};

async fn running_world() -> (World, String) {
    let world = World::before_start().await;
    let address = world.allow_sign_in().await;
    world.bot.start().await;
    (world, address)
}

fn offers(page: &str) -> Vec<&'static str> {
    let all = ["raise", "approve", "retry", "verify", "revise", "reject", "cancel"];
    all.into_iter().filter(|id| page.contains(&format!("id=\"{id}\""))).collect()
}

#[tokio::test]
async fn all_that_waits_is_listed_with_its_reason_and_can_be_filtered() {
    let (world, address) = running_world().await;
    for _ in 0..9 {
        world.planned_issue().await;
    }
    world.repo.configure("[verify]\ntset = 'true'").await;
    world.maintainer().open_issue("The broken one").label("samovar").await.reaches("failed").await;

    let operator = Visitor::operator(&address).await;
    let overview = operator.page("/").await;
    assert_eq!(overview.matches("Division by zero crashes").count(), 9);
    assert!(overview.find("The broken one").unwrap() < overview.find("Cost and outcomes").unwrap());
    assert!(!operator.page("/?status=failed").await.contains("Division by zero"));
    assert_eq!(operator.json("/tasks?waiting=true").await["tasks"].as_array().unwrap().len(), 10);
    assert_has(&operator.page("/tasks/acme/calculator/10").await, &["verify.tset"]);

    let mistyped =
        operator.request("GET", "/taks").header("Accept", "text/html").send().await.unwrap();
    assert_eq!(mistyped.status(), 404);
    assert_has(&mistyped.text().await.unwrap(), &["<html"]);
}

#[tokio::test]
async fn no_paid_run_is_offered_once_the_day_is_spent() {
    let world = World::before_start().await;
    let address = world.allow_sign_in().await;
    world.bot.set("budget.max_daily_cost_usd", 3);
    world.bot.start().await;
    world.planned_issue().await;
    let dear = world.planned_issue().await;
    world.agent.once(Phase::Implement, "echo 'def (' >> src/divide.py; echo 'samovar-cost: 9' >&2");
    dear.command("/approve").await;
    dear.ends("blocked").await;

    let operator = Visitor::operator(&address).await;
    assert_eq!(offers(&operator.page(TASK).await), ["reject", "cancel"]);
    assert_eq!(offers(&operator.page("/tasks/acme/calculator/2").await), ["verify", "cancel"]);
    for page in ["/", TASK] {
        assert_has(&operator.page(page).await, &["has spent its $3.00 for today"]);
    }
    let verify = operator.press("POST /tasks/acme/calculator/2/verify", json!({})).await;
    assert_has(&verify, &["200", "checked again"]);
    dear.next("notice").await.assert_says(&["`/verify`"]);
}

#[tokio::test]
async fn a_page_offers_only_what_works() {
    let (world, address) = running_world().await;
    let operator = Visitor::operator(&address).await;
    let issue = world.planned_issue().await;
    assert_eq!(offers(&operator.page(TASK).await), ["approve", "revise", "reject", "cancel"]);

    let press = async |route, body| operator.press(&format!("POST {TASK}/{route}"), body).await;
    assert_has(&press("revise", json!({"plan": 1, "note": "Mind FLOATS"})).await, &["200"]);
    issue.plan().await;
    assert_has(&world.agent.run(Phase::Plan, 1).await.prompt, &["Mind FLOATS"]);

    world.agent.once(Phase::Implement, "echo 'def (' >> src/divide.py; echo 'samovar-cost: 9' >&2");
    issue.command("/approve").await;
    issue.ends("blocked").await;
    let offered = offers(&operator.page(TASK).await);
    assert!(offered.contains(&"raise") && !offered.contains(&"retry"), "{offered:?}");
    assert_has(&press("retry", json!({})).await, &["409", "Raise the limit"]);
    assert_has(&press("settings", json!({"max_wall_time": "1h 30m"})).await, &["200"]);
    assert_has(&press("settings", json!({"max_attempts": 1.5})).await, &["400", "whole number"]);

    world.repo.owner().call("DELETE", &issue.path(""), json!(null)).await;
    press("cancel", json!({})).await;
    wait_until("the page to know", async || operator.page(TASK).await.contains("is deleted")).await;
    assert_eq!(offers(&operator.page(TASK).await), [""; 0]);
    assert_has(&press("retry", json!({})).await, &["409"]);
}

#[tokio::test]
async fn pages_tell_of_a_pause_an_edit_and_an_outage_and_do_not_hang() {
    let (world, address) = running_world().await;
    let writer = Visitor::from_the_forge(&world, &address, MAINTAINER).await;
    let shows = async |path, words| {
        wait_until(words, async || writer.page(path).await.contains(words)).await;
    };
    let issue = world.planned_issue().await;
    issue.edit(json!({"body": "Something else."})).await;
    shows(TASK, "was edited after").await;
    world.bot.control(&["pause"]).await;
    issue.command("/revise Again").await;
    shows(TASK, "Paused.").await;

    world.front.spoil_all("/issues/search", Fault::Status(503));
    shows("/", "unable to read Gitea").await;
    world.front.spoil_all("", Fault::Hang);
    shows("/", "left out for now").await;
}

#[tokio::test]
async fn spending_is_by_repository_agent_and_merge() {
    let world = World::before_start().await;
    let address = world.allow_sign_in().await;
    world.bot.set("agents.scripted.model", "small");
    world.bot.start().await;
    world.agent.always(Phase::Implement, &format!("{FIX}\necho 'samovar-cost: 0.5' >&2"));
    let (first, second) = (world.approved_issue().await, world.approved_issue().await);
    second.pull_request().await.conversation.close().await;
    first.pull_request().await.merge().await;
    first.reaches("done").await;
    second.reaches("cancelled").await;

    let figures = async || world.bot.json("/api/v1/spending").await["repos"][0].take();
    wait_until("both ends to count", async || figures().await["merge_rate"] == 0.5).await;
    let figures = figures().await;
    assert_eq!(figures["cost_per_merged_usd"], 1.0);
    assert_eq!(
        figures["agents"],
        json!([{"agent": "scripted", "model": "small", "cost_usd": 1.0}])
    );
    let operator = Visitor::operator(&address).await;
    assert_has(&operator.page("/spending").await, &["scripted", "50%", "$1.00"]);
    let metrics = world.bot.get("/metrics").await.text().await.unwrap();
    for (name, more, value) in [
        ("merge_rate", &[][..], 0.5),
        ("cost_per_merge_usd", &[], 1.0),
        ("cost_usd", &[r#"agent="scripted""#, r#"model="small""#], 1.0),
    ] {
        let line = metrics.lines().find(|it| it.starts_with(&format!("samovar_repo_{name}{{")));
        let (labels, number) = line.unwrap().rsplit_once(' ').unwrap();
        assert_has(labels, &[&[r#"repo="acme/calculator""#], more].concat());
        assert_eq!(number.parse(), Ok(value));
    }
    assert!(!Visitor::stranger(&address).page("/metrics").await.contains("acme/calculator"));
}

#[tokio::test]
#[ignore = "needs Chromium, and chromedriver on the PATH or in CHROMEDRIVER_BIN"]
async fn forms_and_buttons_do_what_they_show() {
    let browser = Browser::start().await;
    let (world, address) = running_world().await;
    let issue = world.planned_issue().await;
    browser.open(&format!("{address}{TASK}")).await;
    browser.fill("#token", &format!("{ADMIN_TOKEN}{ENTER}")).await;
    browser.shows("#link", "Live").await;
    let task = async || world.bot.json(&format!("/api/v1{TASK}")).await;

    browser.fill("#field-max_cost_usd", "10").await;
    browser.click("#save").await;
    browser.shows("#head", "of $10.00").await;
    issue.command("/set max_cost_usd=2").await;
    browser.shows("#head", "of $2.00").await;
    browser.click("#field-priority option[value=high]").await;
    browser.click("#save").await;
    browser.shows("#head", "high priority").await;
    assert_eq!(task().await["limits"]["max_cost_usd"], 2.0);

    browser.click("#approve").await;
    browser.shows("#status", "in review").await;
    assert_eq!(browser.run("return document.activeElement.closest('main') != null").await, true);

    world.agent.once(Phase::Implement, "exit 1");
    issue.pull_request().await.conversation.command("/revise Once more").await;
    browser.shows("#reason", "agent").await;
    browser.run("window.confirm = words => { window.asked = words; return false }").await;
    browser.click("#cancel").await;
    assert_has(browser.run("return asked").await.as_str().unwrap(), &["closes the pull request"]);

    world.bot.control(&["pause"]).await;
    browser.open(&address).await;
    browser.shows("#link", "Live").await;
    browser.click("#switch").await;
    browser.shows("#switch", "Pause").await;
    // The second half of a double click lands on the button that has taken the first one's place.
    let second = "new MouseEvent('click', {bubbles: true, detail: 2})";
    browser.run(&format!("document.querySelector('#switch').dispatchEvent({second})")).await;
    issue.settle().await;
    assert_eq!(world.bot.json("/api/v1/overview").await["paused"], false);
    assert_eq!(browser.errors().await, json!([]));
}
