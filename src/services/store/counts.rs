//! How much of each thing the store holds, found without reading a task.

use super::{Result, Store, keys};
use crate::support::money::Usd;

#[derive(Debug, PartialEq)]
pub struct Counts {
    pub tasks: u64,
    pub waiting_jobs: u64,
    pub running_jobs: u64,
    pub dead_letters: u64,
    pub spent_today: Usd,
    pub is_paused: bool,
}

impl Store {
    pub async fn counts(&self) -> Result<Counts> {
        let held = self.backend.held().await?;
        let running_jobs = held.iter().filter(|name| name.starts_with("job/")).count() as u64;
        Ok(Counts {
            tasks: self.get(keys::LISTED_COUNT).await?.unwrap_or(0),
            // A job stays in the queue while it runs.
            waiting_jobs: self.count(keys::QUEUE).await?.saturating_sub(running_jobs),
            running_jobs,
            dead_letters: self.count(keys::DEAD_LETTERS).await?,
            spent_today: self.spent_today().await?,
            is_paused: self.is_paused().await?,
        })
    }

    async fn count(&self, prefix: &str) -> Result<u64> {
        let (mut pages, mut count) = (self.pages(prefix), 0);
        while let Some(page) = pages.next().await? {
            count += page.len() as u64;
        }
        Ok(count)
    }
}
