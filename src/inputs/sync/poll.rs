//! Asks Gitea what has changed. This alone is enough to do the whole job.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use futures::{FutureExt, future::BoxFuture};
use jiff::{SignedDuration, Timestamp};

use super::{GiteaSync, SWEEP_INTERVAL, Thread, sweep};
use crate::{
    adapters::gitea::{Issue, Listing},
    model::TaskId,
};

/// Each poll reaches back this far, for slow writes and for a proxy whose clock is off.
const OVERLAP: SignedDuration = SignedDuration::from_secs(60);
/// Times are whole seconds, so only after this long can no change hide behind an old one's time.
const SETTLING: SignedDuration = SignedDuration::from_secs(2);

/// How long a poll waits for its looks. A later poll collects those that take longer.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Poll {
    under_way: HashMap<Thread, PendingRead>,
    /// The threads that need no further look unless their time moves.
    settled: HashMap<Thread, Timestamp>,
    swept: HashMap<Option<String>, Instant>,
    /// How far each owner has been read, by the name of its note. The note lags behind.
    read: HashMap<String, Timestamp>,
}

struct PendingRead {
    /// The thread's time, and Gitea's, when it was listed. A retry has none of the first.
    updated: Option<Timestamp>,
    listed: Timestamp,
    went_through: BoxFuture<'static, bool>,
}

/// When this installation first reached Gitea, by Gitea's clock.
pub async fn first_start(GiteaSync { store, forge, .. }: &GiteaSync) -> anyhow::Result<Timestamp> {
    if let Some(at) = store.note("first-start").await? {
        return Ok(at);
    }
    let now = forge.gitea.now().await?;
    store.set_note("first-start", &now).await?;
    Ok(now)
}

impl Poll {
    /// Says whether Gitea answered for any owner.
    pub async fn once(&mut self, sync: &Arc<GiteaSync>) -> bool {
        let (mut answered, mut settled) = (false, HashMap::new());
        for owner in sync.forge.policy.repos.owners() {
            match self.of_owner(sync, owner, &mut settled).await {
                Ok(()) => answered = true,
                Err(error) => tracing::warn!(owner, "cannot poll; will try again: {error:#}"),
            }
        }
        self.settled = settled;
        answered
    }

    async fn of_owner(
        &mut self,
        sync: &Arc<GiteaSync>,
        owner: Option<&str>,
        settled: &mut HashMap<Thread, Timestamp>,
    ) -> anyhow::Result<()> {
        let GiteaSync { store, forge, .. } = &**sync;
        let note = format!("polled/{}", owner.unwrap_or("*"));
        let polled = match store.note(&note).await? {
            Some(polled) => polled,
            None => first_start(sync).await?,
        };
        let since = format!("{:.0}", *self.read.get(&note).unwrap_or(&polled) - OVERLAP);
        let Listing { mut items, at } =
            forge.gitea.search(owner, &[("state", "all"), ("since", &since)]).await?;
        if self
            .swept
            .get(&owner.map(Into::into))
            .is_none_or(|swept| swept.elapsed() > SWEEP_INTERVAL)
        {
            items.extend(sweep::run(sync, owner).await?);
            self.swept.insert(owner.map(Into::into), Instant::now());
        }

        // In the queue's order, since a free worker takes the first that is recorded.
        items.sort_by_key(|issue| {
            (
                crate::services::forge::labels::priority(&issue.labels),
                issue.updated_at,
                thread(issue),
            )
        });
        items.dedup_by_key(|issue| thread(issue));
        let failed_note = format!("unread/{}", owner.unwrap_or("*"));
        let failed_before: BTreeSet<Thread> = store.note(&failed_note).await?.unwrap_or_default();
        let mut threads = Vec::new();
        for issue in &items {
            let (thread, updated) = (thread(issue), issue.updated_at);
            if self.settled.get(&thread) == Some(&updated) {
                settled.insert(thread, updated);
            } else if is_ours(sync, issue).await? {
                threads.push((thread, Some(updated)));
            }
        }
        let listed = BTreeSet::from_iter(threads.iter().map(|(thread, _)| *thread));
        threads.extend(failed_before.difference(&listed).map(|thread| (*thread, None)));

        let mut failed = failed_before.clone();
        let through = self.sync_issue(sync, threads, at, settled, &mut failed).await;
        // Before the time moves past them, or a restart would forget them.
        if failed != failed_before {
            store.set_note(&failed_note, &failed).await?;
        }
        // Written seldom, so that an idle bot leaves the disk alone.
        if through + OVERLAP < polled || through > polled + OVERLAP * 5 {
            store.set_note(&note, &through).await?;
        }
        self.read.insert(note, through);
        Ok(())
    }

    /// Looks at each thread, given with its time if it was `listed` just now. Gives the time from
    /// which the next poll must list. Those that `failed` do not hold it back: they alone are retried.
    async fn sync_issue(
        &mut self,
        sync: &Arc<GiteaSync>,
        threads: Vec<(Thread, Option<Timestamp>)>,
        listed: Timestamp,
        settled: &mut HashMap<Thread, Timestamp>,
        failed: &mut BTreeSet<Thread>,
    ) -> Timestamp {
        let reads = Vec::from_iter(threads.into_iter().map(|(thread, updated)| {
            let begin =
                || PendingRead { updated, listed, went_through: sync.read_issue(thread).boxed() };
            (thread, updated, self.under_way.remove(&thread).unwrap_or_else(begin))
        }));
        let (mut through, deadline) = (listed, tokio::time::Instant::now() + LONGEST_WAIT);
        for (thread, updated, mut read_issue) in reads {
            match tokio::time::timeout_at(deadline, &mut read_issue.went_through).await {
                Ok(true) => {
                    failed.remove(&thread);
                    let is_final = |it: &Timestamp| {
                        read_issue.updated == updated && *it + SETTLING <= read_issue.listed
                    };
                    settled.extend(updated.filter(is_final).map(|updated| (thread, updated)));
                }
                Ok(false) => drop(failed.insert(thread)),
                Err(_) => drop(self.under_way.insert(thread, read_issue)),
            }
            if !settled.contains_key(&thread) && !failed.contains(&thread) {
                through = through.min(updated.unwrap_or(through));
            }
        }
        through
    }
}

fn thread(issue: &Issue) -> Thread {
    Thread { repo: issue.repository.id, number: issue.number }
}

pub fn task_id(issue: &Issue) -> TaskId {
    TaskId { repo: issue.repository.id, issue: issue.number }
}

/// Whether a change to `issue` could concern the bot.
async fn is_ours(
    GiteaSync { store, forge, .. }: &GiteaSync,
    issue: &Issue,
) -> anyhow::Result<bool> {
    Ok(if issue.pull_request.is_some() {
        // Its own may be too new to be on record.
        issue.user.id == forge.me().id
    } else {
        forge.policy.repos.admit(&issue.repository.full_name)
            || store.task(task_id(issue)).await?.is_some()
    })
}
