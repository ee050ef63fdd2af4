//! What each repository's tasks cost and came to, by day in UTC.

use std::collections::BTreeMap;

use jiff::{Timestamp, civil::Date};

use super::{Result, Scan, Store, Transaction};
use crate::{
    model::{Status, TimelineEvent},
    support::money::Usd,
};

const TALLIES: &str = "total/tally/";

#[derive(Clone, Copy, Default)]
pub struct Tally {
    /// In millionths of a dollar.
    pub cost: i64,
    pub done: i64,
    pub failed: i64,
    /// How many pull requests were merged. `closed` counts those closed without a merge.
    pub merged: i64,
    pub closed: i64,
}

impl Tally {
    pub(super) fn count(&mut self, what: &TimelineEvent) {
        match what {
            TimelineEvent::Status { status: Status::Done } => self.done += 1,
            TimelineEvent::Status { status: Status::Failed } => self.failed += 1,
            TimelineEvent::PullClosed { merged: true, .. } => self.merged += 1,
            TimelineEvent::PullClosed { merged: false, .. } => self.closed += 1,
            _ => {}
        }
    }

    pub(super) fn add_to(
        mut self,
        transaction: &mut Transaction,
        repo: u64,
        cost: Usd,
        at: Timestamp,
    ) {
        self.cost = cost.millionths();
        for (name, amount) in self.parts() {
            transaction.add(format!("{TALLIES}{}/{repo}/{name}", at.strftime("%F")), *amount);
        }
    }

    fn parts(&mut self) -> [(&'static str, &mut i64); 5] {
        let Self { cost, done, failed, merged, closed } = self;
        [("cost", cost), ("done", done), ("failed", failed), ("merged", merged), ("closed", closed)]
    }
}

impl Store {
    /// The tally of each day from `first` on, summed over the repositories that are `wanted`.
    pub async fn tallies(
        &self,
        first: Date,
        wanted: impl Fn(u64) -> bool,
    ) -> Result<BTreeMap<Date, Tally>> {
        let mut days = BTreeMap::<Date, Tally>::new();
        let scan = Scan::of(TALLIES).after(&format!("{TALLIES}{first}"));
        for (key, amount) in self.backend.scan(scan).await? {
            if let [day, repo, name] = Vec::from_iter(key[TALLIES.len()..].split('/'))[..]
                && let Ok(day) = day.parse()
                && repo.parse().is_ok_and(&wanted)
            {
                let amount: i64 = serde_json::from_str(&amount)?;
                let parts = days.entry(day).or_default().parts();
                parts.into_iter().filter(|part| part.0 == name).for_each(|it| *it.1 += amount);
            }
        }
        Ok(days)
    }
}
