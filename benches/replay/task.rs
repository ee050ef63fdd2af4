//! One task, from the label to its result. A real build outlasts the kit's deadline, so nothing
//! here waits with one.

use std::{
    fs,
    path::Path,
    time::{Duration, Instant},
};

use kit::{
    World,
    agent::{Phase, plan_with},
    issue::{Comment, Issue},
    person::MAINTAINER,
};
use serde_json::{Value, json};

use crate::{commit::Commit, host, row::Row};

const REPO: &str = "acme/project";
const PAUSE: Duration = Duration::from_millis(200);

pub struct Task<'a> {
    world: &'a World,
    issue: Issue,
}

impl<'a> Task<'a> {
    /// Starts the bot on a repository at the commit's parent, and labels an issue for the commit.
    pub async fn open(world: &'a World, commit: &Commit) -> Self {
        let repo = world.add_repo(REPO).await;
        commit.push_parent(&repo.checkout().await).await;

        let (title, body) = commit.message.split_once('\n').unwrap_or((&commit.message, ""));
        let plan = json!({
            "summary": title, "approach": "Replay the commit.", "steps": ["Apply it"], "risks": [],
            "files_to_touch": commit.files, "acceptance": "The checks pass.",
        });
        world.agent.always(Phase::Plan, &plan_with(plan));
        let patch = world.agent.program.with_file_name("fix");
        commit.write_patch(&patch).await;
        let apply = format!("git apply '{}'; echo Applied.", patch.display());
        world.agent.always(Phase::Implement, &apply);

        let serve = world.bot.command_with(world.bot.settings());
        world.bot.start_as(host::with_toolchains(world, serve)).await;
        let issue = repo.person(MAINTAINER).open_issue(title).body(body).label("samovar").await;
        Self { world, issue }
    }

    /// Approves the plan once the base is checked, and notes in `row` what comes of it.
    pub async fn finish(&self, row: &mut Row) {
        let mut last = self.answer_after(0).await;
        if last.kind() == Some("plan") {
            row.read_plan(&last.body);
            self.wait_for_the_base().await;
            let approved = Instant::now();
            let approval = self.issue.reply("/approve").await;
            last = self.answer_after(approval.id).await;
            let took = approved.elapsed();
            if let Some(pull) = self.pull_request().await {
                row.to_pull = Some(took);
                row.read_pull(&pull);
                row.is_verified = !last.body.to_lowercase().contains("not verified");
            }
        }
        let first_line = last.body.lines().next().unwrap_or_default().replace("**", "");
        row.outcome = match self.detail().await["code"].as_str() {
            _ if row.is_verified && first_line.ends_with("Its checks pass.") => "verified".into(),
            _ if row.is_verified => format!("verified: {first_line}"),
            Some(code) => format!("`{code}`: {first_line}"),
            None => first_line,
        };
    }

    /// Waits for the bot's first plan, result or reply after the comment `id`.
    async fn answer_after(&self, id: u64) -> Comment {
        let is_answer =
            |it: &Comment| it.id > id && matches!(it.kind(), Some("plan" | "result" | "reply"));
        loop {
            if let Some(found) = self.issue.comments().await.into_iter().find(is_answer) {
                return found;
            }
            // This fails if the bot has died, which would leave the wait without an end.
            self.world.bot.get("/healthz").await;
            tokio::time::sleep(PAUSE).await;
        }
    }

    /// Waits as a person would, who reads the plan while the bot tries the checks on the base.
    async fn wait_for_the_base(&self) {
        let work = self.world.bot.data_dir().join("work");
        let mut last_busy = Instant::now();
        while last_busy.elapsed() < Duration::from_secs(1) {
            let detail = self.detail().await;
            let is_busy = match detail["base_checks"].as_str() {
                Some(verdict) => verdict == "pending",
                None => fs::read_dir(&work).is_ok_and(|mut jobs| jobs.next().is_some()),
            };
            if is_busy {
                last_busy = Instant::now();
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    async fn pull_request(&self) -> Option<String> {
        Some(self.issue.person.repo.pulls().await.first()?["body"].as_str()?.into())
    }

    fn route(&self) -> String {
        format!("/api/v1/tasks/{REPO}/{}", self.issue.number)
    }

    async fn detail(&self) -> Value {
        self.world.bot.json(&self.route()).await
    }

    /// Writes the bot's comments, its pull request and its logs into `folder`.
    pub async fn save(&self, folder: &Path) {
        fs::create_dir_all(folder).unwrap();
        let write = |name: &str, text: &str| fs::write(folder.join(name), text).unwrap();
        for comment in self.issue.comments().await {
            if let Some(kind) = comment.kind() {
                write(&format!("{kind}.md"), &comment.to_string());
            }
        }
        if let Some(pull) = self.pull_request().await {
            write("pull.md", &pull);
        }
        let detail = self.detail().await;
        write("task.json", &format!("{detail:#}"));
        for job in detail["logs"].as_array().into_iter().flatten() {
            let log = self.world.bot.get(&format!("{}/logs/{job}", self.route())).await;
            write(&format!("job-{job}.log"), &log.text().await.unwrap());
        }
        write("bot.log", &self.world.bot.log());
    }
}
