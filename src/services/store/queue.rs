//! The jobs that wait for a worker, by priority and then age.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Error, Lease, Result, Scan, Store, keys};
use crate::model::{Activity, Event, JobUpdate, Outcome, Task, TaskId};

const PAUSED: &str = "paused";
/// Whoever runs a night job holds this too, so that they run one after another.
const NIGHT_LEASE: &str = "night";
/// So many nodes can claim at one moment without a second round.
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
pub enum Next {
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
    /// Leases the most urgent job that is due. Its own lease comes first.
    pub async fn claim_job(&self, room: &Capacity, now: Timestamp) -> Result<Next> {
        loop {
            let (candidates, soonest) = self.candidates(room, now).await?;
            let names = Vec::from_iter(candidates.iter().map(QueueEntry::lease));
            let lease = if names.is_empty() { None } else { self.lease(&names).await? };
            let Some(lease) = lease else {
                return Ok(soonest.map_or(Next::None, Next::NoneBefore));
            };
            let place = candidates.iter().find(|place| place.lease() == lease.claim().name);
            match self.take_up(place.expect("one of the names"), now).await {
                Ok(Some((task, night))) => {
                    return Ok(Next::Claimed(
                        task.into(),
                        [lease].into_iter().chain(night).collect(),
                    ));
                }
                // Its lease is kept, so that the jobs behind it get their turn.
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

    /// Also gives the time at which a postponed job is due.
    async fn candidates(
        &self,
        room: &Capacity,
        now: Timestamp,
    ) -> Result<(Vec<QueueEntry>, Option<Timestamp>)> {
        let held = self.backend.held().await?;
        let by_night = room.by_night && !held.iter().any(|name| name == NIGHT_LEASE);
        let (mut pages, mut candidates, mut soonest) = (self.pages(keys::QUEUE), Vec::new(), None);
        while let Some(page) = pages.next().await? {
            for (key, place) in page {
                let Some(place) = self.read_entry(&key, &place).await? else { continue };
                let is_taken = room.running.contains(&place.task) || held.contains(&place.lease());
                match place.due {
                    _ if is_taken || place.by_night && !by_night => {}
                    Some(due) if due > now => soonest = Some(due.min(soonest.unwrap_or(due))),
                    // It waits for an empty pool, and nothing overtakes it.
                    _ if place.suspect && !room.running.is_empty() => {
                        return Ok((candidates, soonest));
                    }
                    _ => candidates.push(place),
                }
                if candidates.len() == CANDIDATES {
                    return Ok((candidates, soonest));
                }
            }
        }
        Ok((candidates, soonest))
    }

    /// An entry only repeats what its task says, so the task stands in for a damaged one.
    async fn read_entry(&self, key: &str, value: &str) -> Result<Option<QueueEntry>> {
        Ok(match (serde_json::from_str(value), keys::task_in(key)) {
            (Ok(place), _) => Some(place),
            (Err(_), Some(id)) => {
                self.task_unless_damaged(id).await?.as_ref().and_then(QueueEntry::of)
            }
            (Err(_), None) => None,
        })
    }

    /// `None` if another node got there between the look at the queue and the lease.
    async fn take_up(
        &self,
        place: &QueueEntry,
        now: Timestamp,
    ) -> Result<Option<(Task, Option<Lease>)>> {
        let is_as_seen = |task: &Task| {
            QueueEntry::of(task)
                .is_some_and(|it| it.due <= Some(now) && it.by_night == place.by_night)
        };
        Ok(match self.task(place.task).await?.filter(is_as_seen) {
            Some(task) if place.by_night => {
                self.lease(&[NIGHT_LEASE.into()]).await?.map(|night| (task, Some(night)))
            }
            task => task.map(|task| (task, None)),
        })
    }

    /// For a job that nobody will claim soon: if its worker has died, it stops counting as running.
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
        for (key, place) in self.backend.scan(Scan::of(keys::QUEUE)).await? {
            if self.read_entry(&key, &place).await?.is_some_and(|place| place.by_night) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// While it is paused, no pool starts a job.
    pub async fn is_paused(&self) -> Result<bool> {
        Ok(self.note(PAUSED).await?.unwrap_or(false))
    }

    pub async fn set_paused(&self, paused: bool) -> Result<()> {
        while !self.swap_note(PAUSED, self.note(PAUSED).await?.as_ref(), &paused).await? {}
        Ok(())
    }
}
