//! The bot's own routes.

use serde_json::Value;

use kit::{World, loopback};

#[tokio::test]
async fn every_error_is_a_problem_with_a_code_and_a_request_id() {
    let world = World::with_repo("calculator").await;
    let address = world.bot.address.lock().unwrap().clone().unwrap();
    let client = loopback::client();
    let oversized = client.post(format!("{address}/webhook")).body(vec![b' '; (8 << 20) + 1]);
    let answers = [
        (
            client
                .get(format!("{address}/api/v1/tasks"))
                .bearer_auth("wrong")
                .send()
                .await
                .unwrap(),
            401,
            "unauthorized",
        ),
        (world.bot.get("/api/v1/tasks?page=0").await, 400, "invalid_input"),
        (world.bot.get("/nowhere").await, 404, "not_found"),
        (world.bot.get("/api/v1/tasks/acme/calculator/7").await, 404, "not_found"),
        (
            world.bot.request("DELETE", "/api/v1/dead-letters/%ff").send().await.unwrap(),
            400,
            "invalid_input",
        ),
        (world.bot.get("/webhook").await, 405, "method_not_allowed"),
        (oversized.send().await.unwrap(), 413, "body_too_large"),
    ];
    for (answer, status, code) in answers {
        assert_eq!(answer.status(), status);
        assert_eq!(answer.headers()["content-type"], "application/problem+json");
        let id = answer.headers()["x-request-id"].to_str().unwrap().to_owned();
        let problem: Value = answer.json().await.unwrap();
        assert_eq!([&problem["code"], &problem["request_id"]], [code, &id]);
        world.bot.logs(problem["request_id"].as_str().unwrap()).await;
    }
    assert_eq!(world.bot.get("/healthz").await.status(), 200);
}

#[tokio::test]
async fn tasks_come_in_pages() {
    let world = World::with_repo("calculator").await;
    for _ in 0..3 {
        world.planned_issue().await;
    }
    let page: Value = world.bot.get("/api/v1/tasks?page=2&limit=2").await.json().await.unwrap();
    assert_eq!([&page["total"], &page["tasks"][0]["issue"]], [3, 3]);
    assert_eq!(page["tasks"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn invalid_input_names_each_field_and_the_log_can_be_json() {
    let world = World::before_start().await;
    world.bot.set("log_format", "json");
    world.bot.start().await;
    world.planned_issue().await;
    let problem: Value = world.bot.get("/api/v1/tasks?page=x&limit=0").await.json().await.unwrap();
    assert_eq!([&problem["errors"][0]["field"], &problem["errors"][1]["field"]], ["page", "limit"]);

    world.bot.stop().await;
    let lines = Vec::from_iter(world.bot.log().lines().map(|it| it.parse::<Value>().unwrap()));
    assert!(lines.iter().any(|line| line["span"]["request_id"] == problem["request_id"]));
    let started = lines.iter().find(|line| line["message"] == "started").unwrap();
    assert!(started["span"]["task"].as_str().unwrap().ends_with("-1"));
}

#[test]
fn the_manual_lists_every_code() {
    let manual = include_str!("../../docs/errors.md");
    let sources = [
        (include_str!("../../src/inputs/web/problem.rs"), r#"new\(\s*\d{3},\s*"(\w+)""#),
        (include_str!("../../src/services/store/error.rs"), r#"=> "(\w+)","#),
        (include_str!("../../src/engine/outbox/failure.rs"), r#"code: "(\w+)""#),
        (include_str!("../../templates/comments/stopped.md"), r#"code == "(\w+)""#),
        (include_str!("../../templates/comments/reply.md"), r"\(`(\w+)`\)"),
    ];
    for (source, pattern) in sources {
        let pattern = regex::Regex::new(pattern).unwrap();
        assert!(pattern.is_match(source), "{pattern} finds no code");
        for found in pattern.captures_iter(source) {
            kit::assert_has(manual, &[&format!("`{}`", &found[1])]);
        }
    }
}
