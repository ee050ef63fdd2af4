//! Amounts of money, exact under addition.

use std::{fmt, ops};

use serde::{Deserialize, Serialize};

/// US dollars, held and stored as whole millionths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Usd(u64);

impl Usd {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(u64::MAX);

    /// `None` for a negative amount or one that is no number.
    pub fn from_dollars(dollars: f64) -> Option<Self> {
        (dollars.is_finite() && dollars >= 0.0).then(|| Self((dollars * 1e6).round() as u64))
    }

    pub const fn from_cents(cents: u64) -> Self {
        Self(cents * 10_000)
    }

    /// The amount in millionths, capped so that no wild report can overflow a running total.
    pub fn millionths(self) -> i64 {
        self.0.min(1 << 50).cast_signed()
    }

    pub fn dollars(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl ops::Add for Usd {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl ops::AddAssign for Usd {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl fmt::Display for Usd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Money that was spent must never read as $0.00.
        let decimals = if (1..10_000).contains(&self.0) { 4 } else { 2 };
        write!(f, "${:.decimals$}", self.dollars())
    }
}

/// What a model with no known price is taken to cost, in dollars per million tokens.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GuessedPrice {
    /// The model's name as the agent gave it in a call, so it is untrusted text.
    pub model: String,
    pub input: f64,
    pub output: f64,
}

impl fmt::Display for GuessedPrice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { model, input, output } = self;
        write!(
            f,
            "The model {model:?} has no price, so a million tokens count as ${input} of input or \
             ${output} of output. Set its price in the agent's `prices`."
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_are_exact_and_small_amounts_show() {
        let usd = |dollars| Usd::from_dollars(dollars).unwrap();
        assert_eq!(usd(0.1) + usd(0.2), usd(0.3));
        assert_eq!(usd(0.004).to_string(), "$0.0040");
        assert_eq!(usd(5.0).to_string(), "$5.00");
        assert_eq!(Usd::from_dollars(f64::NAN), None);
        assert_eq!(Usd::from_dollars(-1.0), None);
    }
}
