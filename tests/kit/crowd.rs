//! People who keep the bot supplied with small tasks, say each thing once, and count what they see.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::agent::{Phase, plan_with};
use super::issue::Issue;
use super::wait::wait_until;
use crate::World;

/// What each run of the agent reports.
pub const CENT: f64 = 0.01;
const LONGEST_STANDSTILL: Duration = Duration::from_secs(120);

pub struct Crowd<'a> {
    world: &'a World,
    pub tasks: Vec<Followed>,
    moved: Instant,
}

pub struct Followed {
    pub issue: Issue,
    status: String,
    approved: bool,
    retries: usize,
    pull: Option<Issue>,
    merged: bool,
}

impl<'a> Crowd<'a> {
    /// Each task adds one file, which a check looks for.
    pub async fn of(world: &'a World) -> Self {
        let pay = format!("echo 'samovar-cost: {CENT}' >&2");
        let plan = plan_with(json!({"files_to_touch": ["notes/"]}));
        world.agent.always(Phase::Plan, &format!("{pay}\n{plan}"));
        let work = "mkdir -p notes; echo done > notes/$SAMOVAR_ISSUE; echo 'Wrote the note.'";
        world.agent.always(Phase::Implement, &format!("{pay}\n{work}"));
        world.repo.configure("[verify]\ntest = 'test -d notes'").await;
        Self { world, tasks: Vec::new(), moved: Instant::now() }
    }

    pub fn open(&self) -> usize {
        self.tasks.iter().filter(|task| task.status != "done").count()
    }

    pub fn done(&self) -> usize {
        self.tasks.len() - self.open()
    }

    pub async fn fill_up_to(&mut self, open: usize) {
        while self.open() < open {
            let issue = self.world.maintainer().open_issue("Write a note").label("samovar").await;
            let (status, approved, retries, pull, merged) = Default::default();
            self.tasks.push(Followed { issue, status, approved, retries, pull, merged });
        }
    }

    /// Does what each issue's label asks for.
    pub async fn tend(&mut self) {
        for index in 0..self.tasks.len() {
            self.tend_to(index).await;
        }
        let stuck = self.tasks.iter().filter(|task| task.status != "done");
        let stuck = Vec::from_iter(stuck.map(|task| (task.issue.number, &task.status)));
        assert!(self.moved.elapsed() < LONGEST_STANDSTILL, "nothing moves: {stuck:?}");
    }

    pub async fn tend_to(&mut self, index: usize) {
        let Some(task) = self.tasks.get_mut(index).filter(|task| task.status != "done") else {
            return;
        };
        let status = task.issue.status().await;
        if status != task.status {
            (task.status, self.moved) = (status, Instant::now());
        }
        task.answer().await;
    }

    pub async fn finish(&mut self) {
        while self.open() > 0 {
            self.tend().await;
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }

    pub fn retries(&self) -> usize {
        self.tasks.iter().map(|task| task.retries).sum()
    }

    pub async fn assert_all_happened_once(&self) {
        let mut pulls = Vec::new();
        for page in 1..=self.tasks.len() / 50 + 1 {
            pulls.extend(
                self.world
                    .maintainer()
                    .list(&format!("pulls?state=all&limit=50&page={page}"))
                    .await,
            );
        }
        assert_eq!(pulls.len(), self.tasks.len(), "pull requests");
        for task in &self.tasks {
            let expected =
                [vec!["plan"], vec!["result"; task.retries + 1], vec!["status"]].concat();
            // A second copy may take a moment to be removed.
            let once = async || (kinds(&task.issue).await == expected).then_some(());
            task.issue.wait_for("one comment of each kind", once).await;
            let pull = task.pull.as_ref().unwrap();
            wait_until("one comment with patches", async || kinds(pull).await == ["patches"]).await;
            assert_eq!(
                pull.bot_comments("patches").await[0].assets.len(),
                2,
                "patches of #{}",
                pull.number
            );
        }
    }
}

/// The pull request that the issue's latest result names. In a crowd, listing them all is slow.
pub async fn opened_pull(issue: &Issue) -> Value {
    let said = issue.bot_comments("result").await;
    let opened = said.last().unwrap().body.strip_prefix("**Opened #").unwrap();
    issue.person.get(&format!("pulls/{}", opened.split('.').next().unwrap())).await
}

impl Followed {
    async fn answer(&mut self) {
        match self.status.as_str() {
            "awaiting-approval" if !self.approved => {
                self.issue.reply("/approve").await;
                self.approved = true;
            }
            "in-review" if !self.merged => {
                let pull = Issue::new(self.issue.person.clone(), &opened_pull(&self.issue).await);
                let pull = self.pull.insert(pull);
                let path = format!("pulls/{}/merge", pull.number);
                let merge = pull.person.attempt("POST", &path, json!({"Do": "merge"})).await;
                self.merged = merge.status == 200;
            }
            // Only a job that keeps being killed may stop, and it says so.
            "failed" | "blocked" | "cancelled" => {
                for stop in self.issue.bot_comments("result").await.split_off(self.retries) {
                    if !stop.body.starts_with("**Opened") {
                        stop.assert_says(&["set_aside"]);
                        self.issue.reply("/retry").await;
                        self.retries += 1;
                    }
                }
            }
            _ => {}
        }
    }
}

async fn kinds(issue: &Issue) -> Vec<String> {
    let mut comments = issue.comments().await;
    // Whether a full disk leaves room to save the work is a matter of chance.
    comments.retain(|it| !it.body.contains("latest changes are lost"));
    let mut kinds = Vec::from_iter(comments.iter().filter_map(|it| Some(it.kind()?.to_owned())));
    kinds.sort();
    kinds
}
