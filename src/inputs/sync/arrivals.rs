//! Counts the webhooks that have come, so that `samovar doctor` can tell whether its own did.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::webhook::{Rejection, Subject};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Arrivals {
    pub by_repo: BTreeMap<u64, u64>,
    pub about_no_issue: u64,
    pub badly_signed: u64,
}

impl Arrivals {
    pub fn count(&mut self, webhook: &Result<Option<Subject>, Rejection>) {
        match webhook {
            Ok(Some(subject)) => *self.by_repo.entry(subject.repo).or_default() += 1,
            Ok(None) => self.about_no_issue += 1,
            Err(Rejection::BadSignature) => self.badly_signed += 1,
            Err(_) => {}
        }
    }

    pub fn since(mut self, before: &Self) -> Self {
        self.by_repo.retain(|repo, count| {
            *count = count.saturating_sub(before.by_repo.get(repo).copied().unwrap_or(0));
            *count > 0
        });
        Self {
            by_repo: self.by_repo,
            about_no_issue: self.about_no_issue.saturating_sub(before.about_no_issue),
            badly_signed: self.badly_signed.saturating_sub(before.badly_signed),
        }
    }
}
