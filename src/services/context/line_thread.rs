//! The comments on lines that belong to a question or a request made in a review.

use super::{
    brief::{Brief, Post},
    sources::Sources,
};
use crate::{
    adapters::gitea::{InlineComment, OptionalResponse},
    model::{Place, SideJob, SideKind},
    support::text,
};

const HUNK_BYTES: usize = 2000;

/// Adds the thread in which `job` was asked for to `brief`, with its attachments. For the summary of
/// a review, that is all its comments on lines. Returns the comment that asked, if it is on a line.
pub async fn add_to(
    brief: &mut Brief,
    sources: Sources<'_>,
    job: &SideJob,
) -> anyhow::Result<Option<InlineComment>> {
    let (Place::Review { review } | Place::Line { review, .. }) = job.place else {
        return Ok(None);
    };
    let (repo, mut rights) = (sources.repo(), sources.rights());
    let (pull, mut comments) = (repo.pull(job.thread), Vec::new());
    for other in pull.reviews().await? {
        // A reply that was written as part of a review is filed under that one.
        let is_wanted = other.id == review || matches!(job.place, Place::Line { .. });
        if is_wanted && other.comments_count > 0 && !other.is_draft() {
            comments
                .extend(pull.inline_comments(other.id).await.none_if_404()?.unwrap_or_default());
        }
    }
    comments.sort_by_key(|comment| (comment.spot(), comment.id));
    let asking = comments.iter().find(|comment| comment.id == job.key.comment).cloned();
    match &asking {
        Some(asking) => comments.retain(|comment| comment.spot() == asking.spot()),
        None => brief.attach(sources, &repo.assets_of(job.key.comment).await?, true).await?,
    }

    let mut last_spot = None;
    for comment in comments {
        let InlineComment { user, path, diff_hunk, created_at, .. } = &comment;
        // With `/fix` under one of the bot's findings, a maintainer vouches for it.
        let trusted = match user.id == sources.forge.me().id {
            true => job.key.kind == SideKind::Fix,
            false => rights.is_trusted(user, *created_at, sources.settings).await?,
        };
        let mut words = format!("On {path}, line {}:\n\n", comment.line());
        if last_spot.replace(comment.spot()) != Some(comment.spot()) {
            words +=
                &format!("{}\n\n", text::inert::block(&text::clip_middle(diff_hunk, HUNK_BYTES)));
        }
        let text = words + &sources.shown(&comment.body);
        brief.posts.push(Post { author: user.login.clone(), trusted, text });
        brief.attach(sources, &repo.assets_of(comment.id).await?, trusted).await?;
    }
    Ok(asking)
}
