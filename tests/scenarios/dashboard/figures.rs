//! What the pages and the API say of a day's work.

use serde_json::{Value, json};

use super::TASK;
use kit::agent::{FIX, Phase};
use kit::front::Fault;
use kit::visitor::{Visitor, read_until};
use kit::{World, assert_has};

#[tokio::test]
async fn a_day_of_work_adds_up_and_can_be_searched() {
    let world = World::with_repo("calculator").await;
    let address = world.bot.address.lock().unwrap().clone().unwrap();
    let operator = Visitor::operator(&address).await;
    assert_has(&operator.page("/").await, &["No task yet", "Nothing was spent"]);

    let (own, key) =
        (world.secrets()[0], ["ghp_", "Zx8Qk2LmN4pR7sT1vW3yB5dF6gH9jK0aC2eU"].concat());
    let broken = "echo '[Edit] src/divide.py' >&2; echo 'def (' > src/divide.py";
    let (start, end) = own.split_at(9);
    let leaks = format!(
        r"printf 'sees {start}\e[m{end} and \e[32m{key}\n' >&2; echo 'samovar-cost: 4.25' >&2"
    );
    world.agent.once(Phase::Implement, &format!("{broken}; {leaks}"));
    let merged = world.approved_issue().await;
    let pull = merged.pull_request().await;
    world.agent.once(Phase::Implement, &format!("echo 'samovar-cost: 0.75' >&2; {FIX}"));
    let closed = world.approved_issue().await;
    closed.pull_request().await;
    closed.next("result").await;
    pull.merge().await;
    merged.reaches("done").await;
    operator
        .press(&format!("POST /tasks/acme/calculator/{}/cancel", closed.number), json!({}))
        .await;
    closed.next("notice").await.assert_says(&["The operator sent `/cancel`"]);
    closed.next("result").await;
    world.front.spoil_next("POST .*/comments .*samovar:result", Fault::Status(412));
    world.agent.once(Phase::Plan, "exit 1");
    world.maintainer().open_issue("Rounding is off").label("samovar").await.reaches("failed").await;
    world.planned_issue().await;
    world.agent.once(Phase::Plan, "echo 'API Error: 529 overloaded_error' >&2; exit 1");
    let mut overview = operator.get("/?live=start").await;
    let busy = world.labelled_issue().await;
    let path = format!("/tasks/acme/calculator/{}?live=start", busy.number);
    busy.next("status").await;
    read_until(&mut operator.get(&path).await, "Backing off").await;
    busy.plan().await;
    assert_has(&operator.press("POST /pause", json!({})).await, &["200 Paused"]);
    world.labelled_issue().await.reaches("queued").await;
    read_until(&mut overview, "Resume").await;

    let page = operator.page("/").await;
    let figures = "running\">0 queued\">1 waiting\">3 rate\">50% price\">$5.00";
    assert_has(&page, &Vec::from_iter(figures.split(' ')));
    assert_has(&page, &["<rect class=\"cost\"", "gitea_refused", "Send again", "Night cycle"]);
    // Summed, since midnight may have come between.
    let days = operator.json("/overview").await["days"].take();
    let sum = |of| days.as_array().unwrap().iter().map(|it| it[of].as_f64().unwrap()).sum::<f64>();
    assert_eq!([sum("done"), sum("failed"), sum("cost_usd")], [1.0, 1.0, 5.0]);

    for (query, total) in [
        ("status=awaiting-approval", 2),
        ("q=ROUNDING+calculator", 1),
        ("repo=acme/other", 0),
        ("priority=low", 0),
        ("repo=acme/calculator&priority=medium&status=", 6),
    ] {
        assert_eq!(operator.json(&format!("/tasks?{query}")).await["total"], total, "{query}");
    }
    let last = operator.page("/tasks?q=zero&limit=2&page=3").await;
    assert_has(&last, &["Page 3 of 3", "?q=zero&amp;limit=2&amp;page=2", "calculator#1 "]);
    assert_has(&operator.get("/tasks?status=lost").await.text().await.unwrap(), &["must be a"]);

    let page = operator.page(TASK).await;
    let told = "Map built|Reality signal: |Memory recalled|Plan 1 posted|approved by maintainer|\
        Edit</span> <code>src/divide.py|<code>test</code> failed|Error classified as|\
        80% of the budget|<code>test</code> passed|Preflight passed|old code with the new tests|Patches made|#2 merged|\
        Refuse a zero divisor|Repo map|\"number\">$4.25|class=\"added\">+    if b == 0:";
    assert_has(&page, &Vec::from_iter(told.split('|')));
    let log = operator.page(&format!("/api/v1{TASK}/logs/2")).await;
    assert_has(&log, &["sees [redacted] and [redacted]"]);

    is_as_described(&operator).await;
}

#[tokio::test]
async fn a_reopened_pull_request_counts_by_how_it_ends() {
    let world = World::with_repo("calculator").await;
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    pull.conversation.close().await;
    issue.reaches("cancelled").await;
    pull.conversation.edit(json!({"state": "open"})).await;
    issue.reaches("in-review").await;
    pull.merge().await;
    issue.reaches("done").await;
    let figures = world.bot.json("/api/v1/overview").await;
    assert_eq!([&figures["merged"], &figures["closed"]], [1, 0]);
}

#[tokio::test]
async fn an_open_page_hears_of_each_change_without_waiting_for_its_tick() {
    let world = World::with_repo("calculator").await;
    let address = world.bot.address.lock().unwrap().clone().unwrap();
    let operator = Visitor::operator(&address).await;
    world.planned_issue().await;
    let mut page = operator.get(&format!("{TASK}?live=start")).await;
    // More than there are ticks before the deadline.
    let changes = async {
        for round in 0..14 {
            let model = format!("model-{round}-x");
            operator.press(&format!("POST {TASK}/settings"), json!({"model": model})).await;
            read_until(&mut page, &model).await;
        }
    };
    tokio::time::timeout(kit::wait::DEADLINE, changes).await.expect("no wait for ticks");
}

/// Every route of the description is there, is closed to strangers, and gives the fields it names.
async fn is_as_described(operator: &Visitor) {
    let stranger = Visitor::stranger(&operator.address);
    let description = stranger.json("/openapi.json").await;
    let paths = description["paths"].as_object().unwrap();
    assert_has(&json!(paths["/tasks"]).to_string(), &["\"priority\"", "\"query\""]);
    assert!(paths["/tasks/{owner}/{name}/{issue}/approve"]["post"]["requestBody"].is_object());
    for (path, operations) in paths {
        let path = path.replace("/tasks/{owner}/{name}/{issue}", TASK).replace("{job}", "2");
        let path = format!("/api/v1{}", path.replace("{number}", "1").replace("{id}", "none"));
        for method in operations.as_object().unwrap().keys() {
            let refused = stranger.request(&method.to_uppercase(), &path).send().await.unwrap();
            assert_eq!(refused.status(), 401, "{method} {path}");
        }
        let Some(content) = operations["get"]["responses"]["200"]["content"].as_object() else {
            continue;
        };
        let ((kind, content), answer) = (content.iter().next().unwrap(), operator.get(&path).await);
        assert_has(answer.headers()["content-type"].to_str().unwrap(), &[kind]);
        if let Some(name) = content["schema"]["$ref"].as_str() {
            let fields = |it: &Value| Vec::from_iter(it.as_object().unwrap().keys().cloned());
            let schema = description.pointer(&name[1..]).unwrap();
            assert_eq!(fields(&answer.json().await.unwrap()), fields(&schema["properties"]));
        }
    }
}
