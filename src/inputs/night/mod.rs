//! The night cycle: opens and closes each night, and gives failed tasks one more try.
//!
//! The pool does the work. It asks [`allowance`] whether a night job may run.

mod digest;

use std::{sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{
    app::bot::Bot,
    model::{Event, Status, Task, TaskId, Trigger},
    services::store::Result,
    support::money::Usd,
};

const NOTE: &str = "night";
/// Also bounds the error after a suspend or a step of the clock.
const LONGEST_NAP: Duration = Duration::from_secs(30);
const LONGEST_BY_HAND: SignedDuration = SignedDuration::from_hours(12);
/// How long the digest waits for the last job to stop.
const WIND_DOWN: SignedDuration = SignedDuration::from_secs(60);

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct State {
    tonight: Option<Tonight>,
    /// The end of the window in which somebody stopped the night.
    stopped_until: Timestamp,
    /// Digests that Telegram has yet to take.
    unsent: Vec<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Tonight {
    began: Timestamp,
    until: Timestamp,
    /// Outside the window, it ends as soon as the work does.
    by_hand: bool,
    /// What all night jobs ever had cost when it began.
    spent_before: Usd,
    tasks: Vec<TaskId>,
}

/// What night jobs may still spend, or `None` by day.
pub async fn allowance(bot: &Bot) -> Result<Option<Usd>> {
    Ok(tonight(bot).await?.map(|(_, spent)| bot.config.night.cost.saturating_sub(spent)))
}

/// When the night that is running ends, and what it has cost.
pub async fn tonight(bot: &Bot) -> Result<Option<(Timestamp, Usd)>> {
    let tonight = bot.store.note::<State>(NOTE).await?.and_then(|state| state.tonight);
    match tonight.filter(|tonight| Timestamp::now() < tonight.until) {
        Some(tonight) => Ok(Some((tonight.until, tonight.spent(bot).await?))),
        None => Ok(None),
    }
}

/// Notes that a task is worked on tonight.
pub async fn enter(bot: &Bot, task: TaskId) -> Result<()> {
    change(bot, |mut state| async move {
        let tonight = state.tonight.iter_mut().filter(|it| !it.tasks.contains(&task));
        tonight.for_each(|it| it.tasks.push(task));
        Ok((state, ()))
    })
    .await
}

/// Says whether it was not running yet.
pub async fn start(bot: &Bot) -> Result<bool> {
    change(bot, |mut state| async move {
        let now = Timestamp::now();
        if state.tonight.as_ref().is_some_and(|tonight| now < tonight.until) {
            return Ok((state, false));
        }
        state.close(bot).await?;
        let (start, end) = bot.config.night.window.around(now);
        let by_hand = now < start;
        state.open(bot, if by_hand { now + LONGEST_BY_HAND } else { end }, by_hand).await?;
        Ok((state, true))
    })
    .await
}

/// Says whether it was running.
pub async fn stop(bot: &Bot) -> Result<bool> {
    change(bot, |mut state| async move {
        let now = Timestamp::now();
        let (start, end) = bot.config.night.window.around(now);
        state.stopped_until = if start <= now { end } else { now };
        let ended = state.tonight.as_mut().filter(|it| now < it.until).map(|it| it.until = now);
        Ok((state, ended.is_some()))
    })
    .await
}

/// Any node may change the state, so `edit` runs again if one has done so meanwhile.
async fn change<T, F>(bot: &Bot, edit: impl Fn(State) -> F) -> Result<T>
where
    F: Future<Output = Result<(State, T)>>,
{
    loop {
        let stored: Option<State> = bot.store.note(NOTE).await?;
        let before = stored.clone().unwrap_or_default();
        let (state, answer) = edit(before.clone()).await?;
        if state == before || bot.store.swap_note(NOTE, stored.as_ref(), &state).await? {
            return Ok(answer);
        }
    }
}

pub async fn run(bot: Arc<Bot>) {
    let mut changes = bot.store.changes();
    let keeping = async {
        loop {
            let advance = |mut state: State| {
                let bot = &bot;
                async move { state.advance(bot).await.map(|next| (state, next)) }
            };
            let next = change(&bot, advance).await;
            let next = next.inspect_err(|error| {
                tracing::error!("cannot keep the night cycle; will try again: {error}")
            });
            let nap = next.map_or(LONGEST_NAP, |next| {
                Timestamp::now().duration_until(next).try_into().unwrap_or(LONGEST_NAP)
            });
            tokio::select! {
                _ = changes.changed() => {}
                () = tokio::time::sleep(nap.min(LONGEST_NAP)) => {}
            }
        }
    };
    tokio::join!(keeping, digest::send_all(&bot));
}

impl State {
    /// Gives the time at which the clock alone changes something.
    async fn advance(&mut self, bot: &Bot) -> Result<Timestamp> {
        let now = Timestamp::now();
        if let Some(tonight) = &mut self.tonight {
            let is_busy = tonight.tend(bot).await?;
            let is_spent = tonight.spent(bot).await? >= bot.config.night.cost;
            if tonight.by_hand && !is_busy && (is_spent || !bot.store.has_night_jobs().await?) {
                tonight.until = tonight.until.min(now);
            }
            if now < tonight.until {
                return Ok(tonight.until);
            } else if is_busy && now < tonight.until + WIND_DOWN {
                return Ok(tonight.until + WIND_DOWN);
            }
            self.close(bot).await?;
        }
        let (start, end) = bot.config.night.window.around(now);
        if start <= now && self.stopped_until <= now {
            self.open(bot, end, false).await?;
        }
        Ok(if now < start { start } else { end })
    }

    async fn open(&mut self, bot: &Bot, until: Timestamp, by_hand: bool) -> Result<()> {
        let (began, spent_before) = (Timestamp::now(), bot.store.spent_by_night().await?);
        let has_failed = |task: &Task| {
            task.triggers.contains(&Trigger::NightLabel) && task.status() == Some(Status::Failed)
        };
        for task in bot.store.select(None, has_failed).await? {
            bot.store.apply(task.id, vec![Event::NightRetry(began)]).await?;
        }
        tracing::debug!("the night begins, and lasts until {until:.0}");
        self.tonight = Some(Tonight { began, until, by_hand, spent_before, tasks: Vec::new() });
        Ok(())
    }

    async fn close(&mut self, bot: &Bot) -> Result<()> {
        if let Some(tonight) = self.tonight.take() {
            self.unsent.extend(digest::of(bot, &tonight).await?);
        }
        Ok(())
    }
}

impl Tonight {
    async fn spent(&self, bot: &Bot) -> Result<Usd> {
        Ok(bot.store.spent_by_night().await?.saturating_sub(self.spent_before))
    }

    /// Retries what has failed. Says whether a task is still at work.
    async fn tend(&self, bot: &Bot) -> Result<bool> {
        let retry = Vec::from_iter(
            (Timestamp::now() < self.until).then_some(Event::NightRetry(self.began)),
        );
        let mut is_busy = false;
        for &id in &self.tasks {
            if retry.is_empty() {
                bot.store.requeue_if_lost(id).await?;
            }
            let task = bot.store.apply(id, retry.clone()).await?;
            is_busy |= task.works_by_night() && task.status() != Some(Status::Queued);
        }
        Ok(is_busy)
    }
}
