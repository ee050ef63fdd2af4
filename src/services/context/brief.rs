//! The issue as the planner reads it: only what people can see, and whom to trust for it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use super::attachments::Attachment;
use super::{
    attachments::Collector,
    linked::{self, Linked},
    sources::Sources,
};
use crate::{
    adapters::gitea::{Asset, Comment, Issue},
    model::command,
    services::forge::marker::Marker,
    support::text::inert,
};

#[derive(Serialize, Deserialize)]
pub struct Brief {
    pub title: String,
    #[serde(default)]
    pub is_pull: bool,
    /// The issue's body, then its comments.
    pub posts: Vec<Post>,
    pub attachments: Vec<Attachment>,
    #[serde(default)]
    pub linked: Vec<Linked>,
    /// When an outsider last added or changed a comment, an attachment or a linked text.
    pub outsider_wrote: Option<Timestamp>,
    /// The time of the latest change to any comment.
    #[serde(default)]
    pub read_until: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub struct Post {
    pub author: String,
    pub trusted: bool,
    pub text: String,
}

impl Brief {
    pub async fn gather(sources: Sources<'_>, issue: &Issue) -> anyhow::Result<Self> {
        let (me, mut comments) =
            (sources.forge.me(), sources.repo().issue(issue.number).comments(None).await?);
        let read_until = comments.iter().map(|it| it.updated_at).max().or(Some(issue.created_at));
        // The bot's own comments would only feed the agent its earlier words, as any writer may
        // have edited them. But a side job must know the answers that people refer to.
        let is_answer = |body: &str| Marker::of(body).is_some_and(|it| it.kind == "answer");
        comments.retain(|comment| match comment.user.id == me.id {
            true => sources.task.side.is_some() && is_answer(&comment.body),
            false => !is_bare_command(comment, &me.login),
        });
        // The issue's own `updated_at` moves with every label, and its digest tells of an edit.
        let opening = Comment {
            id: 0,
            user: issue.user.clone(),
            body: issue.body.clone(),
            assets: issue.assets.clone(),
            created_at: issue.created_at,
            updated_at: issue.created_at,
        };

        let mut rights = sources.rights();
        let (mut posts, mut assets, mut outsider_wrote) = (Vec::new(), Vec::new(), None);
        for post in [opening].into_iter().chain(comments) {
            let trusted = match post.user.id == me.id {
                // An issue of the bot's is a chore from the settings, or a part that was approved.
                true => post.id == 0 && issue.pull_request.is_none(),
                false => rights.is_trusted(&post.user, post.created_at, sources.settings).await?,
            };
            if !trusted {
                let attached = post.assets.iter().map(|asset| asset.created_at).max();
                outsider_wrote = outsider_wrote.max(attached).max(Some(post.updated_at));
            }
            let text = sources.shown(&post.body);
            posts.push(Post { author: post.user.login, trusted, text });
            assets.push(post.assets);
        }
        // Only so many attachments are fetched, so the order matters.
        let of_comments = most_wanted_first(&posts[1..]).into_iter().map(|index| index + 1);
        let order = Vec::from_iter([0].into_iter().chain(of_comments));
        let title = sources.secrets.redact(&inert::one_line(&issue.title));
        let linked = linked::gather(sources, issue.number, &posts).await?;
        let outsider_wrote =
            linked.iter().map(|it| it.outsider_wrote).fold(outsider_wrote, Option::max);
        let mut brief = Self {
            linked,
            title,
            is_pull: issue.pull_request.is_some(),
            posts,
            attachments: Vec::new(),
            outsider_wrote,
            read_until,
        };
        for index in order {
            brief.attach(sources, &assets[index], brief.posts[index].trusted).await?;
        }
        Ok(brief)
    }

    pub async fn attach(
        &mut self,
        sources: Sources<'_>,
        assets: &[Asset],
        trusted: bool,
    ) -> anyhow::Result<()> {
        let mut files = Collector { sources, attachments: &mut self.attachments };
        for asset in assets {
            files.add(asset, trusted).await?;
        }
        Ok(())
    }
}

/// The indexes of `comments`, for when not all can be used: the last few, whoever wrote them, then
/// the trusted ones, then the rest. Within each, the newest comes first.
pub(super) fn most_wanted_first(comments: &[Post]) -> Vec<usize> {
    const LAST_FEW: usize = 3;
    let mut indexes = Vec::from_iter((0..comments.len()).rev());
    if let Some(older) = indexes.get_mut(LAST_FEW..) {
        older.sort_by_key(|index| !comments[*index].trusted);
    }
    indexes
}

/// Whether the comment is only a command such as `/status`, which says nothing about the work.
pub(super) fn is_bare_command(comment: &Comment, bot: &str) -> bool {
    comment.assets.is_empty()
        && comment.body.split_whitespace().count() == 1
        && !command::parse(&comment.body, bot).is_empty()
}
