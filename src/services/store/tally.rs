//! What each repository's tasks cost and came to, by day in UTC.

use std::collections::BTreeMap;

use jiff::{Timestamp, civil::Date};

use super::{Result, Scan, Store, Transaction};
use crate::{
    model::{Attempt, Status, TimelineEvent},
    support::money::Usd,
};

const TALLIES: &str = "total/tally/";
/// Before an agent's and a model's name, as a JSON pair.
const BY_AGENT: &str = "agent/";

#[derive(Clone, Default)]
pub struct Tally {
    /// In millionths of a dollar.
    pub cost: i64,
    pub done: i64,
    pub failed: i64,
    /// How many pull requests were merged. `closed` counts those closed without a merge.
    pub merged: i64,
    pub closed: i64,
    /// The cost of the runs that have ended, by agent and model.
    pub by_agent: BTreeMap<(String, Option<String>), i64>,
}

impl Tally {
    pub(super) fn count(&mut self, what: &TimelineEvent) {
        match what {
            TimelineEvent::Status { status: Status::Done } => self.done += 1,
            TimelineEvent::Status { status: Status::Failed } => self.failed += 1,
            TimelineEvent::PullClosed { merged: true, .. } => self.merged += 1,
            TimelineEvent::PullClosed { merged: false, .. } => self.closed += 1,
            TimelineEvent::AgentRan(Attempt { agent, model, cost_usd, .. }) => {
                let cost = Usd::from_dollars(*cost_usd).unwrap_or_default().millionths();
                *self.by_agent.entry((agent.clone(), model.clone())).or_default() += cost;
            }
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
        let key = |name: &str| format!("{TALLIES}{}/{repo}/{name}", at.strftime("%F"));
        for (name, amount) in self.parts() {
            transaction.add(key(name), *amount);
        }
        for (who, amount) in self.by_agent {
            transaction.add(key(&format!("{BY_AGENT}{}", serde_json::json!(who))), amount);
        }
    }

    pub fn dollars(&self) -> f64 {
        self.cost as f64 / 1e6
    }

    /// The share of merged pull requests among the merged and the closed.
    pub fn merge_rate(&self) -> Option<f64> {
        let ended = self.merged + self.closed;
        (ended > 0).then(|| self.merged as f64 / ended as f64)
    }

    /// All that was spent, on failures too, divided by the merges.
    pub fn dollars_per_merge(&self) -> Option<f64> {
        (self.merged > 0).then(|| self.dollars() / self.merged as f64)
    }

    fn add(&mut self, name: &str, amount: i64) {
        if let Some(Ok(who)) = name.strip_prefix(BY_AGENT).map(serde_json::from_str) {
            *self.by_agent.entry(who).or_default() += amount;
        }
        self.parts().into_iter().filter(|part| part.0 == name).for_each(|it| *it.1 += amount);
    }

    fn parts(&mut self) -> [(&'static str, &mut i64); 5] {
        let Self { cost, done, failed, merged, closed, .. } = self;
        [("cost", cost), ("done", done), ("failed", failed), ("merged", merged), ("closed", closed)]
    }
}

impl Store {
    /// Sums the tallies from the day `first` on, under the key that `group` gives for a day and a
    /// repository. Those for which it gives none are left out.
    pub async fn tallies<K: Ord>(
        &self,
        first: Date,
        group: impl Fn(Date, u64) -> Option<K>,
    ) -> Result<BTreeMap<K, Tally>> {
        let mut groups = BTreeMap::<K, Tally>::new();
        let scan = Scan::of(TALLIES).after(&format!("{TALLIES}{first}"));
        for (key, amount) in self.backend.scan(scan).await? {
            if let [day, repo, name] = Vec::from_iter(key[TALLIES.len()..].splitn(3, '/'))[..]
                && let (Ok(day), Ok(repo)) = (day.parse(), repo.parse())
                && let Some(group) = group(day, repo)
            {
                groups.entry(group).or_default().add(name, serde_json::from_str(&amount)?);
            }
        }
        Ok(groups)
    }
}
