//! Removes the second copy of a comment.
//!
//! The outbox checks for a comment before it posts. But Gitea may carry a write out long after the
//! call has timed out or its caller has died, and by then the comment was posted again.

use std::cmp::Reverse;

use crate::{
    adapters::gitea::{self, OptionalResponse, RepoApi},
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
