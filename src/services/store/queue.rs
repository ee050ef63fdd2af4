//! The jobs that wait for a worker, by priority and then age.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Error, Lease, Result, Scan, Store, keys};
use crate::model::{Activity, Event, JobUpdate, Outcome, Task, TaskId};

const PAUSED: &str = "paused";
/// Whoever runs a night job holds this too, so that they run one after another.
const NIGHT_LEASE: &str = "night";
/// How many jobs are tried at once, so that this many nodes can claim without a second round.
const CANDIDATES: usize = 8;

#[derive(Serialize, Deserialize)]
pub(super) struct QueueEntry {
    task: TaskId,
    due: Option<Timestamp>,
    by_night: bool,
    suspect: bool,
}

/// What a pool has room for.
pub struct Capacity {
    pub running: Vec<TaskId>,
    pub by_night: bool,
}

/// The outcome of looking at the queue.
pub enum NextJob {
    Claimed(Box<Task>, Vec<Lease>),
    NoneBefore(Timestamp),
    None,
}

impl QueueEntry {
    pub fn of(task: &Task) -> Option<Self> {
        let job = task.job()?;
        let due = match job.activity {
            Activity::Behind { .. } => return None,
            Activity::Postponed { until, .. } => Some(until),
            _ => None,
        };
        let (by_night, suspect) = (task.works_by_night(), job.is_suspect());
        Some(Self { task: task.id, due, by_night, suspect })
    }

    fn lease(&self) -> String {
        lease_of(self.task)
    }
}

pub(super) fn lease_of(task: TaskId) -> String {
    format!("job/{task}")
}

impl Store {
    /// Leases the most urgent job that is due. The job's lease comes first, then any night lease.
    pub async fn claim_job(&self, capacity: &Capacity, now: Timestamp) -> Result<NextJob> {
        loop {
            let (candidates, soonest) = self.candidates(capacity, now).await?;
            let names = Vec::from_iter(candidates.iter().map(QueueEntry::lease));
            let lease = if names.is_empty() { None } else { self.lease(&names).await? };
            let Some(lease) = lease else {
                return Ok(soonest.map_or(NextJob::None, NextJob::NoneBefore));
            };
            let entry = candidates.iter().find(|entry| entry.lease() == lease.claim().name);
            match self.take_up(entry.expect("one of the names"), now).await {
                Ok(Some((task, night))) => {
                    return Ok(NextJob::Claimed(
                        task.into(),
                        [lease].into_iter().chain(night).collect(),
                    ));
                }
                // The damaged task's lease is kept, so that the jobs behind it get their turn.
                Err(damage @ Error::Damaged(_)) => {
                    tracing::error!(lease = lease.claim().name, "{damage}")
                }
                missed => {
                    lease.release().await;
                    missed?;
                }
            }
        }
    }

    /// The first jobs that could be claimed now, and the soonest time at which a postponed one is
    /// due.
    async fn candidates(
        &self,
        capacity: &Capacity,
        now: Timestamp,
    ) -> Result<(Vec<QueueEntry>, Option<Timestamp>)> {
        let held = self.backend.held().await?;
        let by_night = capacity.by_night && !held.iter().any(|name| name == NIGHT_LEASE);
        let (mut pages, mut candidates, mut soonest) = (self.pages(keys::QUEUE), Vec::new(), None);
        while let Some(page) = pages.next().await? {
            for (key, value) in page {
                let Some(entry) = self.read_entry(&key, &value).await? else { continue };
                let is_taken =
                    capacity.running.contains(&entry.task) || held.contains(&entry.lease());
                match entry.due {
                    _ if is_taken || entry.by_night && !by_night => {}
                    Some(due) if due > now => soonest = Some(due.min(soonest.unwrap_or(due))),
                    // A job that may crash the process waits for an empty pool, and is not
                    // overtaken.
                    _ if entry.suspect && !capacity.running.is_empty() => {
                        return Ok((candidates, soonest));
                    }
                    _ => candidates.push(entry),
                }
                if candidates.len() == CANDIDATES {
                    return Ok((candidates, soonest));
                }
            }
        }
        Ok((candidates, soonest))
    }

    /// Decodes a queue entry. A damaged one is rebuilt from its task, which it only repeats.
    async fn read_entry(&self, key: &str, value: &str) -> Result<Option<QueueEntry>> {
        Ok(match (serde_json::from_str(value), keys::task_in(key)) {
            (Ok(entry), _) => Some(entry),
            (Err(_), Some(id)) => {
                self.task_unless_damaged(id).await?.as_ref().and_then(QueueEntry::of)
            }
            (Err(_), None) => None,
        })
    }

    /// Loads a leased job's task, with the night lease if it needs that. `None` if another node got
    /// there between reading the queue and taking the lease.
    async fn take_up(
        &self,
        entry: &QueueEntry,
        now: Timestamp,
    ) -> Result<Option<(Task, Option<Lease>)>> {
        let is_as_seen = |task: &Task| {
            QueueEntry::of(task)
                .is_some_and(|it| it.due <= Some(now) && it.by_night == entry.by_night)
        };
        Ok(match self.task(entry.task).await?.filter(is_as_seen) {
            Some(task) if entry.by_night => {
                self.lease(&[NIGHT_LEASE.into()]).await?.map(|night| (task, Some(night)))
            }
            task => task.map(|task| (task, None)),
        })
    }

    /// Marks a job as queued again if its worker has died. It is for jobs that nobody will claim
    /// soon, which would otherwise go on counting as running.
    pub async fn requeue_if_lost(&self, id: TaskId) -> Result<()> {
        let claimed = async || {
            Ok::<_, Error>(
                self.task(id)
                    .await?
                    .and_then(|it| Some(it.job().filter(|job| job.claimed)?.number)),
            )
        };
        if claimed().await?.is_some()
            && let Some(lease) = self.lease(&[lease_of(id)]).await?
        {
            let news = JobUpdate::Ended(Outcome::Interrupted);
            let lost = async {
                self.apply(id, Vec::from_iter(claimed().await?.map(|job| Event::Job { job, news })))
                    .await
            };
            let applied = lost.await;
            lease.release().await;
            applied?;
        }
        Ok(())
    }

    pub async fn has_night_jobs(&self) -> Result<bool> {
        for (key, value) in self.backend.scan(Scan::of(keys::QUEUE)).await? {
            if self.read_entry(&key, &value).await?.is_some_and(|entry| entry.by_night) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether the queue is paused, so that no pool starts a job.
    pub async fn is_paused(&self) -> Result<bool> {
        Ok(self.note(PAUSED).await?.unwrap_or(false))
    }

    pub async fn set_paused(&self, paused: bool) -> Result<()> {
        while !self.swap_note(PAUSED, self.note(PAUSED).await?.as_ref(), &paused).await? {}
        Ok(())
    }
}
