//! Opens an issue once, however often it is tried: a marker in its body tells that it exists.

use jiff::{SignedDuration, Timestamp};

use super::{Forge, marker::Marker};
use crate::adapters::gitea::{self, Issue, RepoApi, Repository};

/// How much further back a search goes, since Gitea's clock may differ from the bot's.
const SLACK: SignedDuration = SignedDuration::from_hours(24);

pub struct NewIssue<'a> {
    pub marker: Marker<'a>,
    pub title: String,
    pub body: String,
    pub branch: Option<String>,
}

impl Forge {
    /// Returns the issue's number. No earlier try can have been made before `since`.
    pub async fn open_once(
        &self,
        repository: &Repository,
        new: &NewIssue<'_>,
        since: Timestamp,
    ) -> gitea::Result<u64> {
        let repo = self.gitea.repo(repository);
        let copies = self.own_issues(repo, &new.marker, since).await?;
        if let Some(first) = copies.iter().map(|issue| issue.number).min() {
            return Ok(first);
        }
        let body = new.marker.below(&new.body);
        Ok(repo.open_issue(&new.title, &body, new.branch.as_deref()).await?.number)
    }

    /// The bot's issues from about `since` on that have the marker. People may have written below it.
    pub async fn own_issues(
        &self,
        repo: RepoApi<'_>,
        marker: &Marker<'_>,
        since: Timestamp,
    ) -> gitea::Result<Vec<Issue>> {
        let (mut issues, marker) =
            (repo.issues_by(self.me(), since - SLACK).await?, marker.to_string());
        issues.retain(|issue| issue.body.contains(&marker));
        Ok(issues)
    }
}
