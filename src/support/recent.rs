//! Keeps answers for a while, so that callers who can do with an older one need not ask again.

use std::{
    hash::Hash,
    sync::Mutex,
    time::{Duration, Instant},
};

use hashlink::LruCache;

/// Each answer has the time at which it was asked for: it is at least as new as that.
pub struct Recent<K, V, const MOST_KEPT: usize = 1000>(Mutex<LruCache<K, (Instant, V)>>);

impl<K: Eq + Hash, V, const MOST_KEPT: usize> Default for Recent<K, V, MOST_KEPT> {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MOST_KEPT)))
    }
}

impl<K: Eq + Hash, V: Clone, const MOST_KEPT: usize> Recent<K, V, MOST_KEPT> {
    pub fn get(&self, key: &K, max_age: Duration) -> Option<V> {
        let mut all = self.0.lock().unwrap();
        all.get(key).filter(|(asked, _)| asked.elapsed() < max_age).map(|(_, value)| value.clone())
    }

    /// Awaits `ask`, unless an answer is younger than `max_age`. A failure removes the old answer.
    pub async fn get_or_ask<E>(
        &self,
        key: K,
        max_age: Duration,
        ask: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E> {
        if let Some(value) = self.get(&key, max_age) {
            return Ok(value);
        }
        let asked = Instant::now();
        let answer = ask.await;
        let mut all = self.0.lock().unwrap();
        match &answer {
            _ if all.get(&key).is_some_and(|(later, _)| *later > asked) => {}
            Ok(value) => drop(all.insert(key, (asked, value.clone()))),
            Err(_) => drop(all.remove(&key)),
        }
        answer
    }
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use super::*;

    #[tokio::test]
    async fn the_answer_that_was_asked_for_last_is_kept_and_a_failure_keeps_none() {
        let (recent, long) = (Recent::<_, _>::default(), Duration::MAX);
        let overtaken = async {
            recent.get_or_ask((), long, ready(Ok::<_, ()>("new"))).await?;
            Ok::<_, ()>("old")
        };
        assert_eq!(recent.get_or_ask((), long, overtaken).await, Ok("old"));
        assert_eq!(recent.get_or_ask((), long, ready(Err(()))).await, Ok("new"));
        assert_eq!(recent.get_or_ask((), Duration::ZERO, ready(Err(()))).await, Err(()));
        assert_eq!(recent.get(&(), long), None);
    }

    #[tokio::test]
    async fn with_room_for_one_answer_another_key_takes_its_place() {
        let (recent, long) = (Recent::<_, _, 1>::default(), Duration::MAX);
        for key in ["first", "second"] {
            assert_eq!(recent.get_or_ask(key, long, ready(Ok::<_, ()>(key))).await, Ok(key));
        }
        assert_eq!(["first", "second"].map(|key| recent.get(&key, long)), [None, Some("second")]);
    }
}
