//! Turns a repository's ticks into issues, each at most once, and keeps which were dealt with.

use std::collections::BTreeMap;

use jiff::{Timestamp, tz::TimeZone};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::{
    adapters::gitea::{OptionalResponse, Repository, State},
    model::{Event, Source, TaskId},
    services::{
        forge::{Forge, NewIssue, marker::Marker},
        repo_settings::Chore,
        store::{self, Notice, Store},
    },
    support::text::secrets::Secrets,
};

pub struct Ticks<'a> {
    pub store: &'a Store,
    pub forge: &'a Forge,
    pub secrets: &'a Secrets,
    pub zone: &'a TimeZone,
    pub repository: &'a Repository,
}

/// How far one chore is. The repository's note has one for each title.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Progress {
    /// Every tick up to this time is dealt with.
    until: Timestamp,
    /// The issue of its latest run.
    issue: Option<u64>,
}

type Note = BTreeMap<String, Progress>;

/// Whether the repository had chores when its settings were last sound.
pub async fn exist(store: &Store, repository: &Repository) -> store::Result<bool> {
    Ok(store.note_unless_damaged::<Note>(&note(repository)).await?.is_some_and(|it| !it.is_empty()))
}

fn note(repository: &Repository) -> String {
    format!("chores/{}", repository.id)
}

impl Ticks<'_> {
    /// Opens one issue for each chore that has had a tick, however many. A new one counts from `start`.
    pub async fn catch_up(&self, chores: &[Chore], start: Timestamp) -> anyhow::Result<()> {
        let name = note(self.repository);
        let stored: Note = self.store.note_unless_damaged(&name).await?.unwrap_or_default();
        let progress_of = |chore: &Chore| {
            let new = Progress { until: start, issue: None };
            (chore.title().to_owned(), stored.get(chore.title()).copied().unwrap_or(new))
        };
        let mut all = Note::from_iter(chores.iter().map(progress_of));
        // A marker is made of `until`, so that must be on record before an issue is opened.
        if all != stored {
            self.store.set_note(&name, &all).await?;
        }
        for chore in chores {
            let (progress, now) = (all[chore.title()], Timestamp::now());
            if chore.next_tick(progress.until, self.zone).is_some_and(|tick| tick <= now) {
                let issue = Some(self.open(chore, progress).await?);
                all.insert(chore.title().into(), Progress { until: now, issue });
                self.store.set_note(&name, &all).await?;
            }
        }
        Ok(())
    }

    /// Returns the number of the chore's open issue. Every step can be repeated after a crash.
    async fn open(
        &self,
        chore: &Chore,
        Progress { until, issue }: Progress,
    ) -> anyhow::Result<u64> {
        let Self { store, forge, secrets, repository, .. } = *self;
        let (title, repo) = (chore.title(), &repository.full_name);
        if let Some(number) = issue {
            let last = forge.gitea.repo(repository).issue(number).get().await.none_if_404()?;
            if last.is_some_and(|last| last.state == State::Open) {
                tracing::info!(repo, "the chore {title:?} is left out, since #{number} is open");
                return Ok(number);
            }
        }
        let id = hex::encode(&Sha256::digest(format!("{until} {title}"))[..8]);
        let new = NewIssue {
            marker: Marker { kind: "chore", id: &id },
            title: secrets.redact(title),
            body: secrets.redact(chore.body.trim()),
            branch: None,
        };
        let number = forge.open_once(repository, &new, until).await?;
        store.apply(TaskId::new(repository.id, number), vec![Event::Opened(Source::Chore)]).await?;
        forge.labels.put_on(&forge.gitea, repository, number, chore.trigger()).await?;
        store.announce(Notice::Hint { repo: repository.id, number });
        tracing::info!(repo, "opened #{number} for the chore {title:?}");
        Ok(number)
    }
}
