//! Waiting for a condition, with a deadline.

use std::time::{Duration, Instant, SystemTime};

/// Generous, since a real Gitea on a busy machine takes seconds over one push.
pub const DEADLINE: Duration = Duration::from_secs(100);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(600);

/// Looks until there is something to see; `None` once the deadline has passed.
pub async fn within_deadline<T>(mut look: impl AsyncFnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    while start.elapsed() < DEADLINE {
        if let Some(found) = look().await {
            return Some(found);
        }
        // A long wait means a busy machine, and each look takes more of it from the bot.
        tokio::time::sleep((start.elapsed() / 5).clamp(FIRST_PAUSE, LONGEST_PAUSE)).await;
    }
    None
}

pub async fn wait_for<T>(what: &str, look: impl AsyncFnMut() -> Option<T>) -> T {
    within_deadline(look).await.unwrap_or_else(|| panic!("waited in vain for {what}"))
}

pub async fn wait_until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    wait_for(what, async || holds().await.then_some(())).await;
}

/// The day's spending starts anew at midnight UTC, which must not fall within a scenario.
pub async fn clear_of_midnight() {
    const DAY: u64 = 24 * 60 * 60;
    let left = DAY - SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() % DAY;
    if left <= 2 * 60 {
        tokio::time::sleep(Duration::from_secs(left)).await;
    }
}
