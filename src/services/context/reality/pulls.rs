//! Does an open pull request, anyone's, refer to the issue or touch the same files?

use std::time::Duration;

use futures::StreamExt;

use super::{Judgement, Subject};
use crate::{
    adapters::gitea::{self, PullRequest, Repository},
    model::evidence::{Collision, Observation},
    services::forge::Forge,
};

/// Gitea works out a diff for each list of files, so only the newest are asked about.
const MOST_COMPARED: usize = 50;
const AT_ONCE: usize = 4;

pub struct OpenPulls(Vec<(PullRequest, Option<Vec<String>>)>);

impl OpenPulls {
    pub async fn read(
        forge: &Forge,
        repository: &Repository,
        max_age: Duration,
    ) -> gitea::Result<Self> {
        let mut pulls = forge.open_pulls(repository, max_age).await?;
        pulls.sort_by_key(|pull| std::cmp::Reverse(pull.number));
        let with_files = pulls.into_iter().enumerate().map(|(index, pull)| async move {
            let files = if index < MOST_COMPARED {
                forge.changed_files(repository, &pull).await.ok()
            } else {
                None
            };
            (pull, files)
        });
        Ok(Self(
            futures::stream::iter(Vec::from_iter(with_files)).buffered(AT_ONCE).collect().await,
        ))
    }

    pub fn judge(&self, issue: &Subject, likely: &[String]) -> Judgement {
        let refers = |pull: &&PullRequest| {
            issue.is_referred_to_in(&format!("{}\n{}", pull.title, pull.body))
        };
        let referring: Vec<_> =
            self.0.iter().map(|(pull, _)| pull).filter(refers).map(|pull| pull.number).collect();
        let touching = self.touching(|path| likely.iter().any(|it| it == path));
        let (open, unread) = (self.0.len(), self.unread());
        let value = match (&referring[..], &touching[..]) {
            ([_, ..], _) => Some(0.0),
            (_, [_, ..]) => Some(0.4),
            // With no files to compare, finding no overlap means nothing.
            _ if open > 0 && (likely.is_empty() || unread == open) => None,
            _ => Some(1.0),
        };
        (
            value,
            Observation::Pulls {
                open,
                unread: if likely.is_empty() { open } else { unread },
                referring,
                touching,
            },
        )
    }

    pub fn touching(&self, is_ours: impl Fn(&str) -> bool) -> Vec<Collision> {
        let collide = |(pull, files): &(PullRequest, Option<Vec<String>>)| {
            let paths: Vec<_> =
                files.iter().flatten().filter(|path| is_ours(path)).cloned().collect();
            (!paths.is_empty()).then_some(Collision { number: pull.number, is_pull: true, paths })
        };
        self.0.iter().filter_map(collide).collect()
    }

    /// How many open pull requests have a list of files that is not known.
    pub fn unread(&self) -> usize {
        self.0.iter().filter(|(_, files)| files.is_none()).count()
    }
}
