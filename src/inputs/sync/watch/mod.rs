//! Polls for what does not change an issue's `updated_at`: CI, conflicts with the base, blockers,
//! and an edit that mends a typo.

mod look;
mod rota;

use std::{
    collections::{BTreeSet, HashMap},
    sync::{Mutex, MutexGuard},
    time::Duration,
};

use futures::StreamExt;
use jiff::Timestamp;

use self::rota::{Rota, Sight, TURNS};
use crate::{
    adapters::gitea::{PullRequest, Repository},
    model::TaskId,
    services::{forge::Forge, store::Store},
};

const AT_ONCE: usize = 2;
/// In these polls after a push, the pull requests are listed. Gitea takes a while to check them.
const LISTINGS: [u32; 3] = [0, 1, 3];

#[derive(Default)]
pub struct Watch {
    rota: Mutex<Rota>,
    /// For each repository, the time of its last push, and how many polls have passed since.
    pushes: Mutex<HashMap<u64, (Timestamp, u32)>>,
}

impl Watch {
    pub fn rota(&self) -> MutexGuard<'_, Rota> {
        self.rota.lock().unwrap()
    }

    /// Begins a poll. Returns the repositories in which there is something to look at.
    pub async fn next_poll(&self, store: &Store, forge: &Forge, every: Duration) -> BTreeSet<u64> {
        let watched = match store.watched(None).await {
            Ok(watched) => watched,
            Err(error) => {
                tracing::warn!("cannot list the watched tasks: {error}");
                return BTreeSet::new();
            }
        };
        if watched.len() > TURNS
            && let Err(error) = self.follow_pushes(forge, &watched, every).await
        {
            tracing::warn!("cannot look for pushes; will try again: {error}");
        }
        let mut rota = self.rota();
        rota.next_poll(&watched);
        rota.repos_with_due()
    }

    /// Looks at the repository's tasks that are due.
    pub async fn look_at_due(&self, store: &Store, forge: &Forge, repo: u64) {
        let each = |id| async move {
            if let Err(error) = look::at(self, store, forge, id).await {
                tracing::warn!(task = %id, "cannot check on the task; will try again: {error:#}");
                self.rota().stir(id);
            }
        };
        let due = self.rota().take_due(repo);
        futures::stream::iter(due).for_each_concurrent(AT_ONCE, each).await;
    }

    /// A push to a base can make any pull request conflict, and moves the time of none.
    async fn follow_pushes(
        &self,
        forge: &Forge,
        watched: &[TaskId],
        every: Duration,
    ) -> anyhow::Result<()> {
        let repos = BTreeSet::from_iter(watched.iter().map(|id| id.repo));
        let all = forge.repositories(every / TURNS as u32).await?;
        let mut pushed = Vec::from_iter(all.iter().filter(|it| repos.contains(&it.id)));
        pushed.retain(|repository| self.is_listing_due(repository));
        let list = |repository| async move {
            let repo = forge.gitea.repo(repository);
            // A repository that hangs must not hold up the others.
            if let Ok(pulls) = tokio::time::timeout(every * 5, repo.open_pulls()).await {
                let pulls = Vec::from_iter(pulls?.iter().map(|it| (sight(it), it.mergeable)));
                self.rota().listed(repository.id, &pulls);
            }
            anyhow::Ok(())
        };
        futures::future::join_all(pushed.into_iter().map(list)).await.into_iter().collect()
    }

    fn is_listing_due(&self, Repository { id, updated_at, .. }: &Repository) -> bool {
        let mut pushes = self.pushes.lock().unwrap();
        let (time, polls) = pushes.entry(*id).or_insert((*updated_at, 0));
        *polls = if time == updated_at { polls.saturating_add(1) } else { 0 };
        *time = *updated_at;
        LISTINGS.contains(polls)
    }
}

fn sight(pull: &PullRequest) -> Sight {
    let (head, base) = (pull.head.sha.clone(), pull.base.sha.clone());
    Sight { pull: pull.number, head, base, is_ci_running: false }
}

/// The start of a commit's id as a number, which is all that a notice holds.
pub fn commit_number(id: &str) -> u64 {
    id.get(..15).and_then(|start| u64::from_str_radix(start, 16).ok()).unwrap_or(0)
}
