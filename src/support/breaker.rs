//! Circuit breakers: after some failures in a row, calls to a service fail at once for a while.

use std::{collections::HashMap, hash::Hash, sync::Mutex, time::Duration};

use tokio::time::Instant;

use crate::support::backoff;

const FAILURES_TO_OPEN: u32 = 5;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// One circuit breaker for each key. After a pause calls go through again, and the next failure
/// starts a longer pause.
pub struct Breakers<K>(Mutex<HashMap<K, Failures>>);

struct Failures {
    in_a_row: u32,
    cause: String,
    open_until: Instant,
    was_asked: bool,
}

/// The circuit is open, so a call is not made.
#[derive(Debug)]
pub struct Open {
    pub cause: String,
    /// What is left of a wait that the service itself asked for.
    pub asked: Option<Duration>,
}

impl<K> Default for Breakers<K> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash> Breakers<K> {
    pub fn admit(&self, key: &K) -> Result<(), Open> {
        match self.0.lock().unwrap().get(key).filter(|it| Instant::now() < it.open_until) {
            Some(Failures { cause, open_until, was_asked, .. }) => Err(Open {
                cause: cause.clone(),
                asked: was_asked.then(|| *open_until - Instant::now()),
            }),
            None => Ok(()),
        }
    }

    /// Closes the circuit, unless a wait that the service asked for is still running: the call that
    /// succeeded was already under way.
    pub fn succeeded(&self, key: &K) {
        let mut all = self.0.lock().unwrap();
        if all.get(key).is_some_and(|it| !it.was_asked || it.open_until <= Instant::now()) {
            all.remove(key);
        }
    }

    /// Counts a failure. A wait that the service `asked` for opens the circuit at once.
    pub fn failed(&self, key: K, cause: String, asked: Option<Duration>) {
        let (mut all, now) = (self.0.lock().unwrap(), Instant::now());
        let earlier = all.get(&key);
        if asked.is_none() && earlier.is_some_and(|it| now < it.open_until) {
            return;
        }
        let in_a_row = earlier.map_or(0, |it| it.in_a_row) + 1;
        let own = in_a_row.checked_sub(FAILURES_TO_OPEN);
        let own = own.map(|pauses| backoff::delay(pauses, FIRST_PAUSE, LONGEST_PAUSE, None));
        let pause =
            asked.map(|asked| asked.min(backoff::LONGEST_ASKED)).or(own).unwrap_or_default();
        all.insert(
            key,
            Failures { in_a_row, cause, open_until: now + pause, was_asked: asked.is_some() },
        );
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn it_opens_for_one_key_and_closes_at_a_success() {
        let breakers = Breakers::default();
        for _ in 0..FAILURES_TO_OPEN {
            assert!(breakers.admit(&"sick").is_ok());
            breakers.failed("sick", "502".into(), None);
        }
        assert_eq!(breakers.admit(&"sick").unwrap_err().cause, "502");
        assert!(breakers.admit(&"well").is_ok());

        advance(FIRST_PAUSE * 2).await;
        assert!(breakers.admit(&"sick").is_ok());
        breakers.failed("sick", "502".into(), None);
        assert!(breakers.admit(&"sick").is_err());
        breakers.succeeded(&"sick");
        breakers.failed("sick", "502".into(), None);
        assert!(breakers.admit(&"sick").is_ok());
    }

    #[tokio::test(start_paused = true)]
    async fn a_wait_that_was_asked_for_is_kept_to() {
        let breakers = Breakers::default();
        breakers.failed((), "429".into(), Some(Duration::from_secs(90)));
        breakers.succeeded(&());
        breakers.failed((), "502".into(), None);
        advance(Duration::from_secs(89)).await;
        assert_eq!(breakers.admit(&()).unwrap_err().asked, Some(Duration::from_secs(1)));
        advance(Duration::from_secs(1)).await;
        assert!(breakers.admit(&()).is_ok());
    }
}
