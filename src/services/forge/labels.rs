//! The labels that people set, and those that the bot keeps.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
};

use crate::{
    adapters::gitea::{self, Gitea, Label, OptionalResponse, Repository},
    model::{Priority, Status, Trigger},
};

pub const TRIGGERS: [(Trigger, &str, &str); 3] = [
    (
        Trigger::NightLabel,
        "samovar-night",
        "Have samovar plan this issue now and carry it out at night",
    ),
    (Trigger::Label, "samovar", "Have samovar plan this issue"),
    (Trigger::AutoLabel, "samovar-auto", "Have samovar plan this issue and start without approval"),
];
const TRIGGER_COLOR: &str = "#b5651d";

const STATUSES: [(Status, &str, &str, &str); 10] = [
    (Status::Queued, "samovar/queued", "#c5ccd3", "Waiting for a worker"),
    (Status::Planning, "samovar/planning", "#79b8ff", "The agent is writing a plan"),
    (
        Status::AwaitingApproval,
        "samovar/awaiting-approval",
        "#fbca04",
        "A plan waits for your answer",
    ),
    (Status::Running, "samovar/running", "#1d76db", "The agent is carrying out the plan"),
    (Status::Verifying, "samovar/verifying", "#006b75", "samovar is checking the work"),
    (Status::InReview, "samovar/in-review", "#8250df", "A pull request waits for review"),
    (Status::Done, "samovar/done", "#0e8a16", "The change was merged or delivered"),
    (Status::Failed, "samovar/failed", "#d73a4a", "samovar could not do it"),
    (Status::Blocked, "samovar/blocked", "#e36209", "A guard or a budget stopped it"),
    (Status::Cancelled, "samovar/cancelled", "#6a737d", "It was called off"),
];

const PRIORITIES: [(Priority, &str); 4] = [
    (Priority::Critical, "Priority/Critical"),
    (Priority::High, "Priority/High"),
    (Priority::Medium, "Priority/Medium"),
    (Priority::Low, "Priority/Low"),
];

pub fn trigger(label: &Label) -> Option<Trigger> {
    TRIGGERS.iter().find(|(_, name, _)| is(label, name)).map(|(trigger, ..)| *trigger)
}

pub fn priority(labels: &[Label]) -> Priority {
    let highest = PRIORITIES.iter().find(|(_, name)| labels.iter().any(|label| is(label, name)));
    highest.map(|(priority, _)| *priority).unwrap_or_default()
}

/// The bot's labels that are not among `labels`: each a name, a colour, a description, and whether
/// it is exclusive.
pub fn missing(labels: &[Label]) -> Vec<(&'static str, &'static str, &'static str, bool)> {
    let triggers = TRIGGERS.map(|(_, name, about)| (name, TRIGGER_COLOR, about, false));
    let statuses = STATUSES.map(|(_, name, color, about)| (name, color, about, true));
    let all = triggers.into_iter().chain(statuses);
    all.filter(|(name, ..)| !labels.iter().any(|label| is(label, name))).collect()
}

fn is_status(label: &Label) -> bool {
    STATUSES.iter().any(|(_, name, ..)| is(label, name))
}

fn is(label: &Label, name: &str) -> bool {
    label.name.trim().eq_ignore_ascii_case(name)
}

/// Each repository's labels, its organisation's included.
#[derive(Default)]
pub struct Labels {
    /// One lock for each repository, because Gitea would let two callers create a label twice.
    known: Mutex<HashMap<u64, Arc<tokio::sync::Mutex<Vec<Label>>>>>,
}

impl Labels {
    pub fn forget(&self) {
        self.known.lock().unwrap().clear();
    }

    /// Creates those of the bot's labels that neither the repository nor its organisation has.
    pub async fn create(&self, gitea: &Gitea, repository: &Repository) -> gitea::Result<()> {
        self.load(gitea, repository, false).await.map(drop)
    }

    /// Leaves exactly one status label on the issue, and all others as they are.
    pub async fn show(
        &self,
        gitea: &Gitea,
        repository: &Repository,
        issue: u64,
        status: Status,
    ) -> gitea::Result<()> {
        let (_, name, ..) = STATUSES.iter().find(|it| it.0 == status).expect("each has a label");
        // Labels that people made may not be exclusive.
        let others = self.add(gitea, repository, issue, name).await?;
        for other in others.iter().flatten().filter(|it| is_status(it)) {
            gitea.repo(repository).issue(issue).remove_label(other.id).await?;
        }
        Ok(())
    }

    pub async fn put_on(
        &self,
        gitea: &Gitea,
        repository: &Repository,
        issue: u64,
        trigger: Trigger,
    ) -> gitea::Result<()> {
        let (_, name, _) = TRIGGERS.iter().find(|it| it.0 == trigger).expect("it is a label");
        let message = format!("it does not put the label {name} on #{issue}");
        let others = self.add(gitea, repository, issue, name).await?;
        others.map(drop).ok_or(gitea::Error::Refused { status: 200, message })
    }

    /// Adds one of the bot's labels. Returns the issue's other labels, or `None` if it did not stick.
    async fn add(
        &self,
        gitea: &Gitea,
        repository: &Repository,
        issue: u64,
        name: &str,
    ) -> gitea::Result<Option<Vec<Label>>> {
        // The second round is for a label that somebody deleted since it was looked up.
        for reload in [false, true] {
            let known = self.load(gitea, repository, reload).await?;
            let Some(wanted) = known.iter().find(|label| is(label, name)) else { continue };
            let mut present = gitea.repo(repository).issue(issue).add_label(wanted.id).await?;
            if present.extract_if(.., |label| label.id == wanted.id).count() > 0 {
                return Ok(Some(present));
            }
        }
        Ok(None)
    }

    pub async fn clear(gitea: &Gitea, repository: &Repository, issue: u64) -> gitea::Result<()> {
        let issue = gitea.repo(repository).issue(issue);
        for label in issue.get().await?.labels {
            if is_status(&label) {
                issue.remove_label(label.id).await?;
            }
        }
        Ok(())
    }

    async fn load(
        &self,
        gitea: &Gitea,
        repository: &Repository,
        reload: bool,
    ) -> gitea::Result<Vec<Label>> {
        let slot = self.known.lock().unwrap().entry(repository.id).or_default().clone();
        let mut known = slot.lock().await;
        if reload || known.is_empty() {
            let repo = gitea.repo(repository);
            let (own, shared) =
                tokio::join!(repo.labels(), gitea.org_labels(&repository.owner.login));
            let mut labels = [own?, shared.none_if_denied()?.unwrap_or_default()].concat();
            for (name, color, about, exclusive) in missing(&labels) {
                labels.push(repo.create_label(name, color, about, exclusive).await?);
            }
            *known = labels;
        }
        Ok(known.clone())
    }
}
