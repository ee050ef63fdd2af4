//! Whether it is night, and what tonight's jobs may still spend. `inputs::night` opens and closes
//! each night.

mod window;

use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::window::Window;
use crate::{
    model::TaskId,
    services::store::{Lease, Result, Store},
    support::money::Usd,
};

const NOTE: &str = "night";

pub struct Settings {
    pub window: Window,
    /// The most that one night's jobs may cost.
    pub cost: Usd,
}

#[derive(Clone)]
pub struct Night {
    pub settings: Arc<Settings>,
    store: Store,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub tonight: Option<Tonight>,
    /// The end of the window in which somebody stopped the night.
    pub stopped_until: Timestamp,
    /// The nights' summaries that have yet to be sent to Telegram.
    pub unsent: Vec<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Tonight {
    pub began: Timestamp,
    pub until: Timestamp,
    /// Whether somebody started this night by hand. Outside the window it ends when the work does.
    pub by_hand: bool,
    /// The running total of all night jobs' cost when this night began.
    pub spent_before: Usd,
    pub tasks: Vec<TaskId>,
}

impl Night {
    pub fn new(settings: Settings, store: Store) -> Self {
        Self { settings: settings.into(), store }
    }

    /// The same night, but it stores nothing once `lease` has passed to another node.
    pub fn fenced_by(&self, lease: &Lease) -> Self {
        Self { store: self.store.fenced_by(lease), ..self.clone() }
    }

    /// What night jobs may still spend, or `None` by day.
    pub async fn allowance(&self) -> Result<Option<Usd>> {
        Ok(self.tonight().await?.map(|(_, spent)| self.settings.cost.saturating_sub(spent)))
    }

    /// When the night that is running ends, and what it has cost.
    pub async fn tonight(&self) -> Result<Option<(Timestamp, Usd)>> {
        match self.state().await?.tonight.filter(|tonight| Timestamp::now() < tonight.until) {
            Some(tonight) => Ok(Some((tonight.until, self.spent_in(&tonight).await?))),
            None => Ok(None),
        }
    }

    pub async fn spent_in(&self, tonight: &Tonight) -> Result<Usd> {
        Ok(self.store.spent_by_night().await?.saturating_sub(tonight.spent_before))
    }

    /// Notes that a task is worked on tonight.
    pub async fn enter(&self, task: TaskId) -> Result<()> {
        self.update(|mut state| async move {
            let tonight = state.tonight.iter_mut().filter(|it| !it.tasks.contains(&task));
            tonight.for_each(|it| it.tasks.push(task));
            Ok((state, ()))
        })
        .await
    }

    pub async fn state(&self) -> Result<State> {
        Ok(self.store.note(NOTE).await?.unwrap_or_default())
    }

    /// Changes the state with `edit`, which runs again if another node has changed it meanwhile.
    pub async fn update<T, F>(&self, edit: impl Fn(State) -> F) -> Result<T>
    where
        F: Future<Output = Result<(State, T)>>,
    {
        loop {
            let stored: Option<State> = self.store.note(NOTE).await?;
            let before = stored.clone().unwrap_or_default();
            let (state, answer) = edit(before.clone()).await?;
            if state == before || self.store.swap_note(NOTE, stored.as_ref(), &state).await? {
                return Ok(answer);
            }
        }
    }
}
