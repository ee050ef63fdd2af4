//! Records cost and time as they are spent, and stops the work at a limit.
//!
//! It keeps no totals of its own. They are the task's, so they survive a restart and a `/set`
//! takes effect at once.

use std::{
    convert::Infallible,
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{sync::Notify, time::Instant};
use tokio_util::sync::CancellationToken;

use super::Halt;
use crate::{
    model::{
        Event, Stop, TaskId,
        budget::{Ceilings, Limits, Spent},
    },
    services::{
        night::Night,
        store::{self, Store},
    },
    support::money::Usd,
};

/// The most working time that a crash can forget.
const TICK: Duration = Duration::from_secs(10);

/// The server's limits, which hold above each task's own.
#[derive(Clone)]
pub struct Budgets {
    pub ceilings: Ceilings,
    pub daily_cost: Usd,
    pub night: Night,
}

pub struct Meter {
    store: Store,
    pub budgets: Budgets,
    task: TaskId,
    cancel: CancellationToken,
    /// Fires when the job is called off or its time is up.
    pub stop: CancellationToken,
    pub stopwatch: Stopwatch,
    /// Spending that is not in the store yet.
    owed: Arc<tokio::sync::Mutex<Spent>>,
    started: Notify,
}

pub struct Reading {
    pub limits: Limits,
    spent: Spent,
    spent_today: Usd,
    /// What is left of the night's budget, for a night job.
    tonight: Option<Usd>,
}

impl Meter {
    pub fn new(store: Store, budgets: Budgets, task: TaskId, cancel: CancellationToken) -> Self {
        let stop = cancel.child_token();
        Self {
            store,
            budgets,
            task,
            cancel,
            stop,
            stopwatch: Stopwatch::start(),
            owed: Arc::default(),
            started: Notify::new(),
        }
    }

    /// Starts the clock. Call this once the job's limits are on the task.
    pub fn start(&self) {
        self.started.notify_one();
    }

    pub async fn keep_time(&self) -> Infallible {
        self.started.notified().await;
        loop {
            // Nothing may be spent that cannot be counted.
            let Ok(Reading { limits, spent, .. }) = self.record(Usd::ZERO).await else {
                self.stop.cancel();
                return std::future::pending().await;
            };
            if spent.time >= limits.time {
                self.stop.cancel();
            }
            let marks =
                [limits.time / 5 * 4, limits.time].into_iter().filter(|mark| *mark > spent.time);
            tokio::time::sleep(marks.map(|mark| mark - spent.time).fold(TICK, Duration::min)).await;
        }
    }

    /// Adds `cost`, and the time since the last call, to the task's spending.
    pub async fn record(&self, cost: Usd) -> Result<Reading, Halt> {
        let (store, id, owed, time) =
            (self.store.clone(), self.task, self.owed.clone(), self.stopwatch.lap());
        // Spawned, so that it is counted even if the caller is dropped.
        let pay = tokio::spawn(async move {
            let mut owed = owed.lock().await;
            *owed = Spent { cost: owed.cost + cost, time: owed.time + time };
            store.apply(id, vec![Event::Spent(*owed)]).await.inspect(|_| *owed = Spent::default())
        });
        let task = pay.await.map_err(std::io::Error::from)??;
        let tonight =
            if task.works_by_night() { self.budgets.night.allowance().await? } else { None };
        Ok(Reading {
            tonight,
            limits: task
                .spending
                .limits
                .unwrap_or_else(|| task.spending.budget.within(self.budgets.ceilings)),
            spent: task.spending.spent,
            spent_today: self.store.spent_today().await?,
        })
    }

    /// Records the remaining cost and time, however long the store takes.
    pub async fn settle(&self) -> store::Result<()> {
        let owed = *self.owed.lock().await;
        let rest = Spent { time: owed.time + self.stopwatch.lap(), ..owed };
        store::retry_until_stored(|| self.store.apply(self.task, vec![Event::Spent(rest)]))
            .await
            .map(drop)
    }

    /// What the agent may still spend, or the limit that forbids it to run.
    pub fn allowance(&self, reading: &Reading) -> Result<Usd, Halt> {
        let Reading { limits, spent, spent_today, tonight } = reading;
        if spent.time >= limits.time {
            let ceiling = self.budgets.ceilings.time;
            let raise_to =
                Duration::from_secs(limits.time.max(spent.time / 4 * 3).as_secs().max(1) * 2)
                    .min(ceiling);
            return Err(Stop::OverTime {
                limit: limits.time,
                raise_to: (raise_to > spent.time).then_some(raise_to),
            }
            .into());
        }
        let Some(limit) = limits.cost else { return Ok(Usd::MAX) };
        match (
            limit.saturating_sub(spent.cost),
            self.budgets.daily_cost.saturating_sub(*spent_today),
        ) {
            (Usd::ZERO, _) => Err(self.over_cost(limit, spent.cost)),
            (_, Usd::ZERO) => Err(Stop::OverDailyCost { limit: self.budgets.daily_cost }.into()),
            // The job waits, with its work, for the next night.
            _ if *tonight == Some(Usd::ZERO) => Err(Halt::Interrupted),
            (of_task, of_day) => Ok(of_task.min(of_day).min(tonight.unwrap_or(Usd::MAX))),
        }
    }

    /// Whether every limit leaves room for another run of the agent.
    pub async fn has_room(&self) -> Result<bool, Halt> {
        Ok(self.allowance(&self.record(Usd::ZERO).await?).is_ok())
    }

    /// Says why something was stopped.
    pub async fn why_stopped(&self) -> Halt {
        if self.is_called_off() {
            return Halt::Interrupted;
        }
        // If no limit is reached, one was just raised, and the job restarts under it.
        let reading = self.record(Usd::ZERO).await;
        reading.and_then(|reading| self.allowance(&reading)).err().unwrap_or(Halt::Interrupted)
    }

    /// Says why an agent that started at the reading `before` ran out of money.
    pub async fn out_of_money(&self, before: &Reading) -> Halt {
        match (self.why_stopped().await, self.record(Usd::ZERO).await) {
            // Running it again on the same allowance could go on for ever.
            (Halt::Interrupted, Ok(now))
                if now.limits == before.limits
                    && now.tonight != Some(Usd::ZERO)
                    && !self.is_called_off() =>
            {
                self.over_cost(now.limits.cost.unwrap_or_default(), now.spent.cost)
            }
            (halt, _) => halt,
        }
    }

    pub fn is_called_off(&self) -> bool {
        self.cancel.is_cancelled()
    }

    fn over_cost(&self, limit: Usd, spent: Usd) -> Halt {
        let doubled =
            Usd::from_dollars((limit.max(spent).dollars() * 2.0).round().max(1.0)).unwrap_or(limit);
        let raise_to = doubled.min(self.budgets.ceilings.cost);
        Stop::OverCost { limit, raise_to: (raise_to > spent.max(limit)).then_some(raise_to) }.into()
    }
}

/// Holds the moment up to which working time is counted. During a pause, that lies ahead.
pub struct Stopwatch(Mutex<Instant>);

impl Stopwatch {
    fn start() -> Self {
        Self(Instant::now().into())
    }

    /// Leaves a pause that begins now out of the working time.
    pub fn pause_for(&self, pause: Duration) {
        *self.0.lock().unwrap() += pause;
    }

    /// The working time since the last call.
    fn lap(&self) -> Duration {
        let mut counted_until = self.0.lock().unwrap();
        let lap = counted_until.elapsed();
        *counted_until += lap;
        lap
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_pause_is_no_working_time() {
        let (stopwatch, seconds) = (Stopwatch::start(), Duration::from_secs);
        advance(seconds(3)).await;
        stopwatch.pause_for(seconds(60));
        advance(seconds(10)).await;
        let during = stopwatch.lap();
        advance(seconds(55)).await;
        assert_eq!(during + stopwatch.lap(), seconds(3 + 5));
    }
}
