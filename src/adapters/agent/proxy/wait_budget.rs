//! Decides whether the proxy holds a call back and sends it again while the API is busy.

use std::{sync::Mutex, time::Duration};

use tokio::sync::mpsc;

use crate::support::backoff;

/// How long one run may wait in all. Longer waits happen in the queue, and hold no worker.
pub const WAIT_BUDGET: Duration = Duration::from_mins(5);
/// How long a run may wait in all if a fallback agent stands ready.
pub const WAIT_BUDGET_BEFORE_FALLBACK: Duration = Duration::from_mins(1);
/// How long a CLI must be told to wait for an answer to begin, so that the proxy gives up first.
pub const ANSWER_TIMEOUT: Duration = WAIT_BUDGET.saturating_add(super::SILENCE_TIMEOUT);

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// A pause before the proxy sends a call again.
#[derive(Debug)]
pub struct Wait {
    pub pause: Duration,
    /// A sentence that quotes the vendor, so it is untrusted text.
    pub reason: String,
}

pub struct WaitBudget {
    left: Mutex<Duration>,
    waits: mpsc::UnboundedSender<Wait>,
}

impl WaitBudget {
    /// Each pause is announced on `waits` as it begins.
    pub fn new(total: Duration, waits: mpsc::UnboundedSender<Wait>) -> Self {
        Self { left: total.into(), waits }
    }

    /// Returns the pause after a failed try that `took` so long, or `None` if it may wait no more.
    pub fn pause(
        &self,
        earlier_tries: u32,
        took: Duration,
        asked: Option<Duration>,
        reason: &str,
    ) -> Option<Duration> {
        let pause = backoff::delay(earlier_tries, FIRST_PAUSE, LONGEST_PAUSE, asked);
        let mut left = self.left.lock().unwrap();
        let rest = left.checked_sub(took + pause);
        *left = rest.unwrap_or_default();
        rest?;
        self.waits.send(Wait { pause, reason: reason.into() }).ok();
        Some(pause)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_lasts_for_minutes_and_no_longer() {
        let wait_budget = WaitBudget::new(WAIT_BUDGET, mpsc::unbounded_channel().0);
        let pauses =
            (0..).map_while(|tries| wait_budget.pause(tries, Duration::ZERO, None, "busy"));
        let waited: Duration = pauses.sum();
        assert!((WAIT_BUDGET - LONGEST_PAUSE..=WAIT_BUDGET).contains(&waited), "{waited:?}");
        assert_eq!(wait_budget.pause(0, Duration::ZERO, None, "busy"), None);
    }
}
