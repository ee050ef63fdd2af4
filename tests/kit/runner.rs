//! A minimal Actions runner, which ends a job with a given log.

use serde_json::{Value, json};

use super::pull::Pull;
use super::repo::Repo;
use super::wait::wait_for;
use crate::World;

pub const WORKFLOW: &str = r#"mkdir -p .gitea/workflows
printf 'name: ci\non: pull_request\njobs:\n  lint:\n    runs-on: any\n    steps:\n      - run: flake8\n' > .gitea/workflows/ci.yml"#;

/// Fails the job of [`WORKFLOW`] on the pull request's present head.
pub async fn fail_job(world: &World, pull: &Pull, log: &str) {
    end_job(world, pull, log, "RESULT_FAILURE").await;
}

pub async fn cancel_job(world: &World, pull: &Pull) {
    end_job(world, pull, "Stopped", "RESULT_CANCELLED").await;
}

async fn end_job(world: &World, pull: &Pull, log: &str, result: &str) {
    let (repo, head) = (&world.repo, pull.head_commit().await);
    if !world.is_real() {
        repo.owner()
            .call("POST", "actions/jobs", json!({"sha": head, "log": log, "result": result}))
            .await;
        return;
    }
    let token = repo.owner().call("POST", "actions/runners/registration-token", Value::Null).await;
    let registration = json!({"name": "runner", "token": token["token"], "labels": ["any"]});
    let runner = call(repo, &Value::Null, "Register", registration).await["runner"].take();
    let fetch = async || {
        let task = call(repo, &runner, "FetchTask", json!({})).await["task"].take();
        (task["context"]["event"]["pull_request"]["head"]["sha"] == *head)
            .then(|| task["id"].clone())
    };
    let id = wait_for("a job on the head", fetch).await;
    let rows = Vec::from_iter(
        log.lines().map(|line| json!({"time": "2026-01-01T00:00:00Z", "content": line})),
    );
    call(repo, &runner, "UpdateLog", json!({"taskId": id, "rows": rows, "noMore": true})).await;
    call(repo, &runner, "UpdateTask", json!({"state": {"id": id, "result": result}})).await;
}

async fn call(repo: &Repo, runner: &Value, method: &str, body: Value) -> Value {
    let url = format!("{}/api/actions/runner.v1.RunnerService/{method}", repo.forge.address);
    let field = |name: &str| runner[name].as_str().unwrap_or("").to_owned();
    let request = repo
        .forge
        .client
        .post(url)
        .header("x-runner-uuid", field("uuid"))
        .header("x-runner-token", field("token"));
    let answer = request.json(&body).send().await.unwrap();
    assert!(answer.status().is_success(), "{method}: {}", answer.text().await.unwrap());
    answer.json().await.unwrap()
}
