//! Finds the log behind a failed status of Actions, wherever this version keeps it.

use std::sync::LazyLock;

use regex::Regex;
use reqwest::Method;
use serde::Deserialize;

use super::{names::PAGE_PATH, *};

const LARGEST_LOG: usize = 32 << 20;

/// The end of a status's link: the run's number and the job's position, or from Gitea 1.26 their
/// ids. Forgejo may add the attempt.
static LINK: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"/actions/runs/(\d+)/jobs/(\d+)(?:/attempt/(\d+))?$").unwrap());

#[derive(Deserialize)]
struct Job {
    id: u64,
    name: String,
    #[serde(default)]
    head_sha: String,
    #[serde(default)]
    html_url: String,
}

struct Search<'a> {
    repo: RepoApi<'a>,
    commit: &'a str,
    status: &'a CommitStatus,
    run: &'a str,
    job: &'a str,
}

impl RepoApi<'_> {
    /// Fetches the log behind a status. Returns `None` for another CI's status, or if the forge
    /// keeps the log from the bot. A status's link is never followed, since any writer can set it.
    pub async fn job_log(self, commit: &str, status: &CommitStatus) -> Option<Vec<u8>> {
        let link = LINK.captures(&status.target_url)?;
        let search = Search { repo: self, commit, status, run: &link[1], job: &link[2] };
        let id = match search.id_in_gitea().await {
            None => search.id_in_forgejo().await,
            found => found,
        };
        match id {
            Some(id) => {
                let path = ["actions", "jobs", &id.to_string(), "logs"];
                content(self.download(API_PATH, &path), LARGEST_LOG).await.ok()?
            }
            None => search.log_of_the_page().await,
        }
    }

    fn download(&self, after: &'static str, path: &[&str]) -> Call<'_> {
        let Repository { owner, name, .. } = self.repository;
        let start = after.split_terminator('/').chain([&*owner.login, name]);
        let path = Vec::from_iter(start.chain(path.iter().copied()));
        self.gitea.file(&path).addressed_to(self.repository, after)
    }
}

impl Search<'_> {
    /// Finds the job's id in Gitea. If the link has the run's number and not its id, only the list
    /// of all jobs helps. Older versions give that to owners alone.
    async fn id_in_gitea(&self) -> Option<u64> {
        #[derive(Deserialize)]
        struct Jobs {
            #[serde(default, deserialize_with = "types::or_default")]
            jobs: Vec<Job>,
        }
        let link = format!("/actions/runs/{}/jobs/{}", self.run, self.job);
        for path in [&["actions", "runs", self.run, "jobs"][..], &["actions", "jobs"]] {
            let request = || self.repo.request(Method::GET, path).query(&[("status", "failure")]);
            let Ok(jobs) = all_pages_of(request, |page: Jobs| page.jobs).await else { continue };
            let of_commit = || jobs.items.iter().rev().filter(|job| job.head_sha == self.commit);
            let linked = of_commit().find(|job| job.html_url.ends_with(&link));
            if let Some(job) = linked.or_else(|| of_commit().find(|job| self.is_named(job))) {
                return Some(job.id);
            }
        }
        None
    }

    /// Finds the job's id in Forgejo 16 or later. Its jobs name no commit, but its runs do.
    async fn id_in_forgejo(&self) -> Option<u64> {
        #[derive(Deserialize)]
        struct Runs {
            workflow_runs: Vec<Run>,
        }
        #[derive(Deserialize)]
        struct Run {
            id: u64,
        }
        let query = [("run_number", self.run), ("head_sha", self.commit)];
        let runs = self.repo.request(Method::GET, &["actions", "runs"]).query(&query).page(1);
        let run = json::<Runs>(runs).await.ok()?.workflow_runs.first()?.id.to_string();
        let jobs = self.repo.request(Method::GET, &["actions", "runs", &run, "jobs"]);
        unpaged::<Job>(jobs).await.ok()?.iter().find(|job| self.is_named(job)).map(|job| job.id)
    }

    fn is_named(&self, job: &Job) -> bool {
        self.status.context.contains(&format!("/ {} (", job.name))
    }

    /// The download on the job's page, which a public repository gives to anyone. Forgejo has one
    /// for each attempt, and redirects from the job's page to the latest.
    async fn log_of_the_page(&self) -> Option<Vec<u8>> {
        let page = ["actions", "runs", self.run, "jobs", self.job];
        let get = |rest: &[&str]| self.repo.download(PAGE_PATH, &[&page, rest].concat());
        if let Ok(log) = content(get(&["logs"]), LARGEST_LOG).await {
            return log;
        }
        let latest = send(get(&[])).await.ok()?;
        let attempt = LINK.captures(latest.url().path())?.get(3)?.as_str();
        content(get(&["attempt", attempt, "logs"]), LARGEST_LOG).await.ok()?
    }
}
