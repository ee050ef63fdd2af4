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
    adapters::gitea::{Issue, Listing, State},
    model::TaskId,
};

/// Each poll reaches back this far, for slow writes and for a proxy whose clock is off.
const OVERLAP: SignedDuration = SignedDuration::from_secs(60);
/// Gitea's times are whole seconds, so until this has passed, two changes can share one time.
const SETTLING: SignedDuration = SignedDuration::from_secs(2);

/// How long a poll waits for its reads. A later poll collects those that take longer.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Poll {
    under_way: HashMap<Thread, PendingRead>,
    /// The threads that need no further read unless their `updated_at` changes.
    settled: HashMap<Thread, Timestamp>,
    swept: HashMap<Option<String>, Instant>,
    /// How far each owner has been polled, keyed by the name of its stored note, which lags behind.
    read: HashMap<String, Timestamp>,
}

struct PendingRead {
    /// The thread's `updated_at` when it was listed, or `None` for a retry. `listed` is Gitea's
    /// time of that listing.
    updated: Option<Timestamp>,
    listed: Timestamp,
    went_through: BoxFuture<'static, bool>,
}

/// From when on posts count, by Gitea's clock.
#[derive(Clone, Copy)]
pub struct Since {
    /// When this installation first reached Gitea.
    pub first_start: Timestamp,
    /// When it first did so in a release that has side jobs. Earlier posts start none.
    pub side_jobs: Timestamp,
}

impl Since {
    pub async fn load(GiteaSync { store, forge, .. }: &GiteaSync) -> anyhow::Result<Self> {
        let (mut times, mut now) = ([Timestamp::UNIX_EPOCH; 2], None);
        for (time, note) in times.iter_mut().zip(["first-start", "first-start-with-side-jobs"]) {
            *time = match store.note(note).await? {
                Some(stored) => stored,
                None => {
                    let at = match now {
                        Some(at) => at,
                        None => *now.insert(forge.gitea.now().await?),
                    };
                    store.set_note(note, &at).await?;
                    at
                }
            };
        }
        Ok(Self { first_start: times[0], side_jobs: times[1] })
    }
}

impl Poll {
    /// Polls every owner. It fails if Gitea answered for none.
    pub async fn once(&mut self, sync: &Arc<GiteaSync>) -> anyhow::Result<()> {
        let (mut answered, mut failure, mut settled) = (false, None, HashMap::new());
        for owner in sync.forge.policy.repos.owners() {
            match self.of_owner(sync, owner, &mut settled).await {
                Ok(()) => answered = true,
                Err(error) => {
                    tracing::warn!(owner, "cannot poll; will try again: {error:#}");
                    failure = Some(error);
                }
            }
        }
        self.settled = settled;
        failure.filter(|_| !answered).map_or(Ok(()), Err)
    }

    async fn of_owner(
        &mut self,
        sync: &Arc<GiteaSync>,
        owner: Option<&str>,
        settled: &mut HashMap<Thread, Timestamp>,
    ) -> anyhow::Result<()> {
        let GiteaSync { store, forge, .. } = &**sync;
        let note = format!("polled/{}", owner.unwrap_or("*"));
        let first_start = Since::load(sync).await?.first_start;
        let polled = store.note_unless_damaged(&note).await?.unwrap_or(first_start);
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

        // Read in the queue's order, since a free worker takes the first task that is recorded.
        items.sort_by_key(|issue| {
            (
                crate::services::forge::labels::priority(&issue.labels),
                issue.updated_at,
                thread(issue),
            )
        });
        items.dedup_by_key(|issue| thread(issue));
        let failed_note = format!("unread/{}", owner.unwrap_or("*"));
        let failed_before: BTreeSet<Thread> =
            store.note_unless_damaged(&failed_note).await?.unwrap_or_default();
        let mut threads = Vec::new();
        for issue in &items {
            let (thread, updated) = (thread(issue), issue.updated_at);
            if self.settled.get(&thread) == Some(&updated) {
                settled.insert(thread, updated);
            } else if is_ours(sync, issue).await? {
                threads.push((thread, Some(issue)));
                if issue.state == State::Closed {
                    sync.watch.rota().issue_closed();
                }
            }
        }
        let listed = BTreeSet::from_iter(threads.iter().map(|(thread, _)| *thread));
        threads.extend(failed_before.difference(&listed).map(|thread| (*thread, None)));

        let mut failed = failed_before.clone();
        let through = self.read_threads(sync, threads, at, settled, &mut failed).await;
        // Store the failed threads before the poll's time passes them, or a restart forgets them.
        if failed != failed_before {
            store.set_note(&failed_note, &failed).await?;
        }
        // The time is written seldom, so that an idle bot leaves the disk alone.
        if through + OVERLAP < polled || through > polled + OVERLAP * 5 {
            store.set_note(&note, &through).await?;
        }
        self.read.insert(note, through);
        Ok(())
    }

    /// Reads each thread, which comes with its issue if it was listed just now. Returns the
    /// time from which the next poll must list. Failed threads do not hold that back, since they
    /// are retried on their own.
    async fn read_threads(
        &mut self,
        sync: &Arc<GiteaSync>,
        threads: Vec<(Thread, Option<&Issue>)>,
        listed: Timestamp,
        settled: &mut HashMap<Thread, Timestamp>,
        failed: &mut BTreeSet<Thread>,
    ) -> Timestamp {
        let reads = Vec::from_iter(threads.into_iter().map(|(thread, issue)| {
            let updated = issue.map(|issue| issue.updated_at);
            let read = || sync.read_listed(thread, issue.cloned()).boxed();
            let begin = || PendingRead { updated, listed, went_through: read() };
            (thread, updated, self.under_way.remove(&thread).unwrap_or_else(begin))
        }));
        let (mut through, deadline) = (listed, tokio::time::Instant::now() + LONGEST_WAIT);
        for (thread, updated, mut pending) in reads {
            match tokio::time::timeout_at(deadline, &mut pending.went_through).await {
                Ok(true) => {
                    failed.remove(&thread);
                    let is_final = |it: &Timestamp| {
                        pending.updated == updated && *it + SETTLING <= pending.listed
                    };
                    settled.extend(updated.filter(is_final).map(|updated| (thread, updated)));
                }
                Ok(false) => drop(failed.insert(thread)),
                Err(_) => drop(self.under_way.insert(thread, pending)),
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
    TaskId::new(issue.repository.id, issue.number)
}

/// Whether a change to `issue` could concern the bot.
async fn is_ours(
    GiteaSync { store, forge, .. }: &GiteaSync,
    issue: &Issue,
) -> anyhow::Result<bool> {
    // The bot's pull request may be too new to be on record, so go by its author.
    Ok(issue.pull_request.is_some() && issue.user.id == forge.me().id
        || forge.policy.repos.admit(&issue.repository.full_name)
        || store.task_unless_damaged(task_id(issue)).await?.is_some())
}
