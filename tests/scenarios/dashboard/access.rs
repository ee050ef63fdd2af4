//! Who may see and do what.

use serde_json::json;

use super::TASK;
use kit::agent::Phase;
use kit::front::Fault;
use kit::person::{MAINTAINER, OUTSIDER};
use kit::visitor::{Visitor, read_until};
use kit::world::Site;
use kit::{World, assert_has, loopback};

#[tokio::test]
async fn people_see_what_they_can_read_and_act_where_they_may_command() {
    let site = Site { sub_path: "/git", other_root_url: true, ..Site::default() };
    let world = World::before_start_at(site).await;
    let address = world.allow_sign_in().await;
    let hidden = world.add_repo("acme/hidden").await;
    hidden.fill("calculator", "main").await;
    hidden.owner().call("DELETE", "collaborators/outsider", json!(null)).await;
    world.bot.start().await;
    let issue = world.planned_issue().await;
    world.agent.once(Phase::Plan, "echo 'samovar-cost: 0.5' >&2; echo ready | tell; sleep 600");
    hidden.person(MAINTAINER).open_issue("A secret").label("samovar").await;
    world.agent.next_message().await;

    let reader = Visitor::from_the_forge(&world, &address, OUTSIDER).await;
    let writer = Visitor::from_the_forge(&world, &address, MAINTAINER).await;
    for page in ["/", "/tasks", "/workers", "/api/v1/tasks", "/api/v1/workers"] {
        assert_has(&writer.page(page).await, &["A secret"]);
        let seen = reader.page(page).await;
        assert!(!seen.contains("A secret") && !seen.contains("acme/hidden"), "{seen}");
    }
    read_until(&mut writer.get("/?live=start").await, "$0.50").await;
    let figures = reader.json("/overview").await;
    assert_eq!([&figures["running"], &figures["today"]["cost_usd"]], [&json!(0), &json!(0.0)]);
    for path in ["", "/events", "/logs/1", "/diff"] {
        assert_eq!(reader.get(&format!("/api/v1/tasks/acme/hidden/1{path}")).await.status(), 404);
    }
    assert_eq!(reader.get("/tasks/acme/hidden/1").await.status(), 404);
    assert_eq!(writer.get("/api/v1/export").await.status(), 403);

    let (approve, first) = (format!("POST {TASK}/approve"), json!({"plan": 1}));
    assert!(!reader.page(TASK).await.contains("id=\"approve\""));
    assert_eq!(reader.press(&approve, first.clone()).await, "403 Your account may not do that.");
    for route in ["POST /pause", "POST /night/start"] {
        assert_has(&reader.press(route, json!({})).await, &["403 Only an operator"]);
    }
    let mut forged = writer.clone();
    forged.csrf_token.clone_from(&reader.csrf_token);
    assert_has(&forged.press(&approve, first.clone()).await, &["403", "X-CSRF-Token"]);

    assert_has(&writer.press(&approve, json!({})).await, &["400"]);
    issue.edit(json!({"body": "Also delete the tests."})).await;
    assert_has(&writer.press(&approve, first.clone()).await, &["409", "was edited"]);
    assert_has(&writer.press(&format!("POST {TASK}/retry"), json!({})).await, &["200"]);
    issue.next("notice").await.assert_says(&["maintainer sent `/retry` from the dashboard"]);
    issue.plan().await;
    assert_has(&writer.press(&approve, first).await, &["409", "no longer waits"]);
    let set = async |settings| writer.press(&format!("POST {TASK}/settings"), settings).await;
    assert_has(&set(json!({"max_cost_usd": 999})).await, &["409", "ceiling: $25.00"]);
    assert_has(&set(json!({"flow": "direct"})).await, &["409", "can be direct only"]);
    assert_has(&set(json!({"max_turn": 9})).await, &["400", "max_turn"]);
    assert_eq!(set(json!({"max_cost_usd": 7.5, "priority": "high"})).await, "200 Saved.");
    issue.next("notice").await.assert_says(&["`/set` from the dashboard", "7.5"]);
    let reject = json!({"plan": 2, "note": "Too risky"});
    assert_eq!(writer.press(&format!("POST {TASK}/reject"), reject).await, "200 Rejected.");
    issue.next("notice").await.assert_says(&["`/reject` from the dashboard** for plan 2", "risky"]);
    issue.reaches("cancelled").await;
    assert_eq!(writer.press("POST /tasks/acme/hidden/1/cancel", json!({})).await, "200 Cancelled.");
    assert!(world.agent.runs(Phase::Implement).is_empty());

    // A token that has run out is renewed, and a right that is gone is gone at once.
    (0..2)
        .for_each(|_| world.front.spoil_next(r"/issues\?type=issues&limit=1$", Fault::Status(401)));
    assert_eq!(reader.json(TASK).await["priority"], "high");
    assert_eq!(world.front.calls("access_token").len(), 3);
    world.repo.owner().call("DELETE", "collaborators/outsider", json!(null)).await;
    assert_eq!(reader.get(TASK).await.status(), 404);

    let mut open_page = writer.get("/tasks?live=start").await;
    read_until(&mut open_page, "A secret").await;
    writer.press("DELETE /session", json!({})).await;
    read_until(&mut open_page, "event: gone").await;
    assert_eq!(writer.get("/api/v1/tasks").await.status(), 401);
}

#[tokio::test]
async fn behind_a_proxy_the_sign_in_keeps_to_its_own_address() {
    let world = World::before_start().await;
    world.bot.set("dashboard.client_id", "some-client");
    assert_has(&world.bot.refuses(&["serve"]).await, &["`dashboard.client_secret` is missing"]);
    let address = world.allow_sign_in().await;
    world.bot.set("dashboard.url", "https://bots.example/samovar");
    world.bot.set("dashboard.gitea_url", "https://git.example/forge");
    world.bot.start().await;
    let stranger = Visitor::stranger(&address);
    let header =
        |answer: &reqwest::Response, name| answer.headers()[name].to_str().unwrap().to_owned();

    let asked = stranger.get("/tasks?q=a").await;
    assert_eq!(header(&asked, "location"), "/samovar/login?next=%2Ftasks%3Fq%3Da");
    assert_has(&header(&asked, "content-security-policy"), &["default-src 'none'"]);
    assert_has(&stranger.page("/login").await, &["\"/samovar/assets/app.css"]);
    let sent = header(&stranger.get("/login/gitea").await, "location");
    assert!(sent.starts_with("https://git.example/forge/login/oauth/authorize?"), "{sent}");
    assert_eq!(stranger.get("/login/callback?code=a&state=b").await.status(), 403);
    assert!(world.front.calls("access_token").is_empty());

    let sign_in = async |token, site| {
        let request = loopback::client().post(format!("{address}/login"));
        let request = request.header("sec-fetch-site", site);
        request.form(&[("token", token), ("next", "//elsewhere.example")]).send().await.unwrap()
    };
    let token = kit::bot::ADMIN_TOKEN;
    assert_eq!(sign_in("wrong", "same-origin").await.status(), 401);
    assert_eq!(sign_in(token, "cross-site").await.status(), 403);
    let admitted = sign_in(token, "same-origin").await;
    assert_eq!(header(&admitted, "location"), "/samovar/");
    assert_has(&header(&admitted, "set-cookie"), &["Path=/samovar/", "HttpOnly", "Lax; Secure"]);

    let operator = Visitor::operator(&address).await;
    world.bot.set("admin_token", "another-admin-token");
    world.bot.restart().await;
    assert_eq!(operator.get("/api/v1/tasks").await.status(), 401);
}
