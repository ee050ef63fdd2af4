//! Whether a long history slows anything down: 1,000 stored tasks beside 10,000.

use std::{
    fs,
    time::{Duration, Instant},
};

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use kit::{World, bot::ADMIN_TOKEN, postgres::unused_port};

use crate::measure::{median, on_stand_in, quiet, row};

const WORKS: [&str; 4] =
    ["Start to ready", "The task list", "The list, newest first", "Claiming a job"];

pub async fn run() {
    let (few, many) = (measure(1000).await, measure(10_000).await);
    for ((work, few), many) in WORKS.into_iter().zip(few).zip(many) {
        let ratio = many.div_duration_f64(few);
        let measured = format!("{ratio:.2} times: {many:.1?} and {few:.1?}");
        row(&format!("{work}, 10,000 tasks to 1,000"), &measured);
    }
}

async fn measure(tasks: u64) -> [Duration; 4] {
    let (world, listen) = (on_stand_in().await, format!("127.0.0.1:{}", unused_port()));
    fill(&world, tasks).await;
    world.add_webhook("json").await;
    world.bot.set("poll_interval", "1h");
    world.bot.set("listen", listen.as_str());
    let call = async |method: &str, path: &str| {
        let url = format!("http://{listen}{path}");
        let request = world.repo.forge.client.request(method.parse().unwrap(), url);
        request.bearer_auth(ADMIN_TOKEN).send().await?.error_for_status()?.bytes().await
    };

    let mut starts = Vec::new();
    for _ in 0..9 {
        let start = Instant::now();
        let ready = async {
            while call("GET", "/readyz").await.is_err() {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            start.elapsed()
        };
        starts.push(tokio::join!(world.bot.start(), ready).1);
        world.bot.stop().await;
    }
    world.bot.start().await;
    tokio::time::sleep(Duration::from_secs(3)).await;

    let (mut lists, mut claims) = ([Vec::new(), Vec::new()], Vec::new());
    for _ in 0..15 {
        call("POST", "/api/v1/pause").await.unwrap();
        let issue = world.labelled_issue().await;
        issue.reaches("queued").await;
        quiet(&world).await;
        // After a change, so that nothing is merely remembered.
        for (times, query) in lists.iter_mut().zip(["", "?sort=newest"]) {
            let start = Instant::now();
            call("GET", &format!("/api/v1/tasks{query}")).await.unwrap();
            times.push(start.elapsed());
        }
        let start = Instant::now();
        call("POST", "/api/v1/resume").await.unwrap();
        issue.plan().await;
        claims.push(world.front.calls("").iter().find(|it| it.at > start).unwrap().at - start);
    }
    let [plain, newest] = lists;
    [starts, plain, newest, claims].map(median)
}

/// Takes one task through its merge, and stores its records over and over, 100 to a repository.
async fn fill(world: &World, tasks: u64) {
    world.bot.start().await;
    let issue = world.labelled_issue().await;
    issue.approve_and_finish().await.merge().await;
    issue.reaches("done").await;
    issue.settle().await;
    world.bot.stop().await;
    let file = world.bot.dir.join("export.jsonl").display().to_string();
    world.bot.control(&["export", &file]).await;

    let repo = issue.json().await["repository"]["id"].as_u64().unwrap();
    let original = format!("/{repo:010}/{:010}", issue.number);
    let mut lines = Vec::new();
    for line in fs::read_to_string(&file).unwrap().lines().filter(|it| !it.starts_with("{\"end")) {
        let mut line: Value = serde_json::from_str(line).unwrap();
        let key = line["record"]["key"].as_str().unwrap_or_default().to_owned();
        if key == "total/listed" {
            line["record"]["value"] = tasks.to_string().into();
        }
        for copy in (1..tasks).take_while(|_| key.contains(&original)) {
            let (repo, issue) = (repo + 100_000 + copy / 100, copy % 100 + 1);
            let mut value =
                serde_json::from_str(line["record"]["value"].as_str().unwrap()).unwrap();
            renumber(&mut value, &json!({"repo": repo, "issue": issue}));
            let key = key.replace(&original, &format!("/{repo:010}/{issue:010}"));
            lines.push(json!({"record": {"key": key, "value": value.to_string()}}).to_string());
        }
        lines.push(line.to_string());
    }
    lines.push(json!({"end": {"sha256": hex::encode(Sha256::digest(lines.concat()))}}).to_string());
    fs::write(&file, lines.join("\n")).unwrap();
    fs::remove_dir_all(world.bot.data_dir()).unwrap();
    world.bot.control(&["import", &file]).await;
}

fn renumber(value: &mut Value, id: &Value) {
    match value {
        _ if value["repo"].is_u64() && value["issue"].is_u64() => value.clone_from(id),
        Value::Object(fields) => fields.values_mut().for_each(|it| renumber(it, id)),
        Value::Array(items) => items.iter_mut().for_each(|it| renumber(it, id)),
        _ => {}
    }
}
