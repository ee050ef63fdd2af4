//! Jobs of Actions and their logs, which Gitea and Forgejo keep in different places.

use serde_json::{Value, json};

use super::model::{Gitea, Id, Level};
use super::wire::{Call, Reply, ReplyResult, created, not_found, ok, require};

/// Forgejo's runs have ids that differ from the numbers in their links.
const RUN_IDS_FROM: u64 = 700;

impl Gitea {
    pub fn route_actions(&mut self, call: &Call, repo: Id, path: &[&str]) -> ReplyResult {
        if call.method == "POST" && path == ["jobs"] {
            return self.end_job(call, repo);
        }
        require(self.has_log_api, 404, "not found")?;
        let find = |field: &str, id: &str, from: u64| {
            let id = id.parse::<u64>().ok().and_then(|id| id.checked_sub(from));
            self.repos[&repo]
                .jobs
                .iter()
                .find(|(job, _)| job[field].as_u64() == id)
                .ok_or_else(not_found)
        };
        match path {
            ["jobs", id, "logs"] => Ok(Reply::bytes(200, find("id", id, 0)?.1.clone().into())),
            ["runs"] if self.is_forgejo => {
                let (job, _) = find("run_id", call.param("run_number").unwrap_or(""), 0)?;
                ok(
                    json!({"workflow_runs": [{"id": job["run_id"].as_u64().unwrap() + RUN_IDS_FROM}]}),
                )
            }
            ["runs", run, "jobs"] if self.is_forgejo => {
                let (job, _) = find("run_id", run, RUN_IDS_FROM)?;
                ok(json!([{"id": job["id"], "name": job["name"]}]))
            }
            ["runs", run, "jobs"] => {
                ok(json!({"jobs": call.page(vec![&find("run_id", run, 0)?.0])}))
            }
            ["jobs"] => {
                self.require_level(call, repo, "repo.code", Level::Owner).and(Err(not_found()))
            }
            _ => Err(not_found()),
        }
    }

    /// Forgejo's pages, which take no token. Each job is in its second attempt.
    pub fn job_page(&self, call: &Call, owner: &str, name: &str, path: &[&str]) -> ReplyResult {
        let repo = &self.repos[&self.find_repo(call, owner, name)?];
        require(self.is_forgejo && !repo.private, 404, "not found")?;
        match path {
            ["runs", _, "jobs", "0"] => Ok(Reply::bytes(307, Vec::new())
                .with("location", &format!("{}/attempt/2", call.uri.path()))),
            ["runs", _, "jobs", "0", "attempt", "2"] => Ok(Reply::bytes(200, "<html>".into())),
            ["runs", run, "jobs", "0", "attempt", "2", "logs"] => {
                Ok(Reply::bytes(200, repo.jobs[run.parse::<usize>().unwrap() - 1].1.clone().into()))
            }
            _ => Err(not_found()),
        }
    }

    /// Stands in for a runner: records a job that has failed with its log, or was cancelled.
    fn end_job(&mut self, call: &Call, repo: Id) -> ReplyResult {
        let (sha, run) = (call.required("sha")?, self.repos[&repo].jobs.len() + 1);
        let link = format!("/{}/actions/runs/{run}/jobs/0", self.repos[&repo].full_name());
        let job = json!({"id": self.next_id(), "run_id": run, "name": "lint", "head_sha": sha, "html_url": link});
        let log = call
            .required("log")?
            .lines()
            .map(|line| format!("2026-01-01T00:00:00.0000000Z {line}\n"));
        let ending = if call.json["result"] == "RESULT_CANCELLED" { "Canceled" } else { "Failing" };
        let status = json!({
            "status": "failure", "context": "ci / lint (pull_request)", "target_url": link,
            "description": format!("{ending} after 3s"),
        });
        self.repo_mut(repo).jobs.push((job, log.collect()));
        self.repo_mut(repo).statuses.entry(sha.into()).or_default().insert("lint".into(), status);
        created(Value::Null)
    }
}
