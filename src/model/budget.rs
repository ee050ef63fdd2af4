//! What a task may spend, and what it has spent.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::support::money::Usd;

/// Limits that someone asked for, each optional.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Budget {
    pub cost: Option<Usd>,
    pub time: Option<Duration>,
    pub attempts: Option<u32>,
}

/// The most that the server lets any task ask for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ceilings {
    pub cost: Usd,
    pub time: Duration,
    pub attempts: u32,
    pub turns: u32,
}

/// The limits in force: a [`Budget`] with defaults filled in, capped by the [`Ceilings`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    /// `None` on a subscription, where tokens have no price.
    pub cost: Option<Usd>,
    pub time: Duration,
    pub attempts: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Spent {
    pub cost: Usd,
    pub time: Duration,
}

impl Budget {
    pub fn or(self, other: Self) -> Self {
        Self {
            cost: self.cost.or(other.cost),
            time: self.time.or(other.time),
            attempts: self.attempts.or(other.attempts),
        }
    }

    pub fn within(self, ceilings: Ceilings) -> Limits {
        Limits {
            cost: Some(self.cost.unwrap_or(Usd::from_cents(500)).min(ceilings.cost)),
            time: self.time.unwrap_or(Duration::from_hours(1)).min(ceilings.time),
            attempts: self.attempts.unwrap_or(3).min(ceilings.attempts),
        }
    }

    pub fn exceeds(self, ceilings: Ceilings) -> bool {
        self.cost > Some(ceilings.cost)
            || self.time > Some(ceilings.time)
            || self.attempts > Some(ceilings.attempts)
    }
}

impl Spent {
    /// Whether 80% of either limit is gone.
    pub fn nears(self, limits: Limits) -> bool {
        limits.cost.is_some_and(|limit| self.cost.dollars() * 5.0 >= limit.dollars() * 4.0 - 1e-9)
            || self.time >= limits.time / 5 * 4
    }

    pub fn reaches(self, limits: Limits) -> bool {
        limits.cost.is_some_and(|limit| self.cost >= limit) || self.time >= limits.time
    }
}
