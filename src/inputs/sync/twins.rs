//! Removes the second copy of a comment.
//!
//! The outbox looks before it posts. But Gitea may carry a write out long after the call has timed
//! out or its caller has died, and by then the comment was posted again.

use std::cmp::Reverse;

use crate::{
    adapters::gitea::{self, Answer, RepoApi},
    app::bot::Bot,
    services::forge::marker::Marker,
};

pub async fn remove(
    bot: &Bot,
    repo: RepoApi<'_>,
    thread: u64,
    marker: &Marker<'_>,
) -> gitea::Result<()> {
    let mut copies = bot.own_comments.find(repo, thread, bot.me().id, marker).await?;
    copies.sort_by_key(|comment| (Reverse(comment.assets.len()), comment.id));
    for copy in copies.iter().skip(1) {
        repo.delete_comment(copy.id).await.found()?;
    }
    Ok(())
}
