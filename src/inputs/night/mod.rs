//! The night cycle: opens and closes each night, and gives failed tasks one more try.
//!
//! The pool does the work. It asks [`Night::allowance`] whether a night job may run.

mod digest;

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use crate::{
    model::{Event, Status, Task, Trigger},
    services::{
        night::{Night, State, Tonight},
        notifier::Notifier,
        store::{Result, Store},
    },
};

/// Waking this often also bounds the error after a suspend or a step of the clock.
const LONGEST_SLEEP: Duration = Duration::from_secs(30);
const LONGEST_BY_HAND: SignedDuration = SignedDuration::from_hours(12);
/// How long the digest waits for the last job to stop.
const WIND_DOWN: SignedDuration = SignedDuration::from_secs(60);

#[derive(Clone)]
pub struct NightCycle {
    pub night: Night,
    pub store: Store,
    pub notifier: Option<Notifier>,
}

impl NightCycle {
    /// Starts a night by hand. Returns false if one is running already.
    pub async fn start(&self) -> Result<bool> {
        let start = |mut state: State| async move {
            let now = Timestamp::now();
            if state.tonight.as_ref().is_some_and(|tonight| now < tonight.until) {
                return Ok((state, false));
            }
            self.close(&mut state).await?;
            let (start, end) = self.night.settings.window.around(now);
            let by_hand = now < start;
            let until = if by_hand { now + LONGEST_BY_HAND } else { end };
            state.tonight = Some(self.open(until, by_hand).await?);
            Ok((state, true))
        };
        self.night.update(start).await
    }

    /// Stops the night by hand. Returns false if none is running.
    pub async fn stop(&self) -> Result<bool> {
        let stop = |mut state: State| async move {
            let now = Timestamp::now();
            let (start, end) = self.night.settings.window.around(now);
            state.stopped_until = if start <= now { end } else { now };
            let ended = state.tonight.as_mut().filter(|it| now < it.until).map(|it| it.until = now);
            Ok((state, ended.is_some()))
        };
        self.night.update(stop).await
    }

    pub async fn run(self) {
        tokio::join!(self.follow_the_clock(), self.send_digests());
    }

    async fn follow_the_clock(&self) {
        let mut changes = self.store.changes();
        let advance = |mut state: State| async move {
            self.advance(&mut state).await.map(|next| (state, next))
        };
        loop {
            let next = self.night.update(advance).await.inspect_err(|error| {
                tracing::error!("cannot keep the night cycle; will try again: {error}")
            });
            let pause = next.map_or(LONGEST_SLEEP, |next| {
                Timestamp::now().duration_until(next).try_into().unwrap_or(LONGEST_SLEEP)
            });
            tokio::select! {
                _ = changes.changed() => {}
                () = tokio::time::sleep(pause.min(LONGEST_SLEEP)) => {}
            }
        }
    }

    /// Opens or closes a night if that is due. Returns the next time at which it could be.
    async fn advance(&self, state: &mut State) -> Result<Timestamp> {
        let now = Timestamp::now();
        if let Some(tonight) = &mut state.tonight {
            let is_busy = self.retry_failed(tonight).await?;
            let is_spent = self.night.spent_in(tonight).await? >= self.night.settings.cost;
            if tonight.by_hand && !is_busy && (is_spent || !self.store.has_night_jobs().await?) {
                tonight.until = tonight.until.min(now);
            }
            if now < tonight.until {
                return Ok(tonight.until);
            } else if is_busy && now < tonight.until + WIND_DOWN {
                return Ok(tonight.until + WIND_DOWN);
            }
            self.close(state).await?;
        }
        let (start, end) = self.night.settings.window.around(now);
        if start <= now && state.stopped_until <= now {
            state.tonight = Some(self.open(end, false).await?);
        }
        Ok(if now < start { start } else { end })
    }

    async fn open(&self, until: Timestamp, by_hand: bool) -> Result<Tonight> {
        let (began, spent_before) = (Timestamp::now(), self.store.spent_by_night().await?);
        let has_failed = |task: &Task| {
            task.triggers.contains(&Trigger::NightLabel) && task.status() == Some(Status::Failed)
        };
        for task in self.store.select(None, has_failed).await? {
            self.store.apply(task.id, vec![Event::NightRetry(began)]).await?;
        }
        tracing::debug!("the night begins, and lasts until {until:.0}");
        Ok(Tonight { began, until, by_hand, spent_before, tasks: Vec::new() })
    }

    async fn close(&self, state: &mut State) -> Result<()> {
        if let Some(tonight) = state.tonight.take() {
            state.unsent.extend(self.digest(&tonight).await?);
        }
        Ok(())
    }

    /// Retries those of tonight's tasks that have failed. Returns whether any is still at work.
    async fn retry_failed(&self, tonight: &Tonight) -> Result<bool> {
        let retry = Vec::from_iter(
            (Timestamp::now() < tonight.until).then_some(Event::NightRetry(tonight.began)),
        );
        let mut is_busy = false;
        for &id in &tonight.tasks {
            if self.store.task_unless_damaged(id).await?.is_none() {
                continue;
            }
            if retry.is_empty() {
                self.store.requeue_if_lost(id).await?;
            }
            let task = self.store.apply(id, retry.clone()).await?;
            is_busy |= task.works_by_night() && task.status() != Some(Status::Queued);
        }
        Ok(is_busy)
    }
}
