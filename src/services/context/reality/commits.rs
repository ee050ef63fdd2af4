//! Were the likely files changed lately? Might the work be done already?

use jiff::{SignedDuration, Timestamp};

use super::{Judgement, Subject};
use crate::{
    adapters::git::{self, LogEntry, Oid, Repository},
    model::evidence::{Observation, PastCommit},
    services::context::map::words::Splitter,
    support::text,
};

const RECENT: SignedDuration = SignedDuration::from_hours(14 * 24);
const MOST_COMMITS: usize = 2000;
/// The share of the title's words that a commit's subject must have to read like it.
const ALIKE: f64 = 0.75;

pub async fn read(repository: &Repository, head: &Oid) -> git::Result<Vec<LogEntry>> {
    repository.log(&repository.recent(head, MOST_COMMITS, Timestamp::now() - RECENT).await?).await
}

pub fn judge(recent: &[LogEntry], issue: &Subject, likely: &[String]) -> Judgement {
    let is_changed = |path: &&String| recent.iter().any(|commit| commit.paths.contains(path));
    let changed: Vec<_> = likely.iter().filter(is_changed).cloned().collect();
    let maybe_done = maybe_done(recent, issue);
    let value = match &maybe_done {
        Some(commit) => Some(if commit.refers { 0.1 } else { 0.2 }),
        None if likely.is_empty() => None,
        // Files in motion make the issue's text stale, but do not make it wrong.
        None => Some(1.0 - changed.len() as f64 / likely.len() as f64 / 2.0),
    };
    (value, Observation::Commits { likely: likely.len(), changed, maybe_done })
}

fn maybe_done(recent: &[LogEntry], issue: &Subject) -> Option<PastCommit> {
    let subject = |commit: &LogEntry| commit.message.lines().next().unwrap_or_default().to_owned();
    let mut splitter = Splitter::default();
    let title = splitter.words(issue.title);
    let reads_alike = |commit: &&LogEntry| {
        let shared = title.shared(&splitter.words(&subject(commit))).count();
        shared >= 2 && shared as f64 >= title.terms().len() as f64 * ALIKE
    };
    let referring = recent.iter().find(|commit| issue.is_referred_to_in(&commit.message));
    let commit = referring.or_else(|| recent.iter().find(reads_alike))?;
    Some(PastCommit {
        id: commit.id.as_str()[..10].into(),
        subject: text::clip(&subject(commit), 100).into(),
        refers: referring.is_some(),
    })
}
