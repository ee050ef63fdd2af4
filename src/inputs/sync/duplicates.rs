//! Removes the second copy of a comment, and closes that of an issue.
//!
//! The outbox checks for a comment before it posts. But Gitea may carry a write out long after the
//! call has timed out or its caller has died, and by then the comment was posted again.

use std::cmp::Reverse;

use super::GiteaSync;
use crate::{
    adapters::gitea::{self, Issue, OptionalResponse, RepoApi},
    model::TaskId,
    services::forge::{Forge, marker::Marker},
};

pub async fn remove(
    forge: &Forge,
    repo: RepoApi<'_>,
    thread: u64,
    marker: &Marker<'_>,
) -> gitea::Result<()> {
    let mut copies = forge.own_comments.find(repo, thread, forge.me().id, marker).await?;
    copies.sort_by_key(|comment| (Reverse(comment.assets.len()), comment.id));
    for copy in copies.iter().skip(1) {
        repo.delete_comment(copy.id).await.none_if_404()?;
    }
    Ok(())
}

/// Closes an issue of the bot's that is not on record, if another copy of it is.
pub async fn close_issue(
    GiteaSync { store, forge, .. }: &GiteaSync,
    repo: RepoApi<'_>,
    issue: &Issue,
) -> anyhow::Result<()> {
    let Some(marker) = Marker::of(&issue.body) else { return Ok(()) };
    for copy in forge.own_issues(repo, &marker, issue.created_at).await? {
        if copy.number != issue.number
            && store.task(TaskId::new(repo.id(), copy.number)).await?.is_some()
        {
            return Ok(repo.issue(issue.number).close().await?);
        }
    }
    Ok(())
}
