//! The issue as the planner reads it: only what people can see, and whom to trust for it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use super::attachments::Attachment;
use super::attachments::Collector;
use crate::{
    adapters::gitea::{Comment, Issue, Repository},
    model::{TaskId, command},
    services::{
        forge::{Forge, Rights},
        repo_settings::RepoSettings,
        store::Store,
    },
    support::text::{inert, secrets::Secrets, visible},
};

#[derive(Serialize, Deserialize)]
pub struct Brief {
    pub title: String,
    /// The issue's body, then its comments.
    pub posts: Vec<Post>,
    pub attachments: Vec<Attachment>,
    /// When an outsider last added or changed a comment or an attachment.
    pub outsider_wrote: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub struct Post {
    pub author: String,
    pub trusted: bool,
    pub text: String,
}

impl Brief {
    pub async fn gather(
        forge: &Forge,
        store: &Store,
        secrets: &Secrets,
        repository: &Repository,
        issue: &Issue,
        settings: &RepoSettings,
    ) -> anyhow::Result<Self> {
        let mut comments = forge.gitea.repo(repository).issue(issue.number).comments(None).await?;
        // The bot's own comments would only feed the agent its earlier words, as any writer
        // may have edited them.
        comments.retain(|comment| {
            comment.user.id != forge.me().id && !is_bare_command(comment, &forge.me().login)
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

        let mut rights = Rights::new(&forge.gitea, repository);
        let mut files = Collector::new(
            &forge.gitea,
            store,
            secrets,
            TaskId { repo: repository.id, issue: issue.number },
        );
        let (mut posts, mut assets, mut outsider_wrote) = (Vec::new(), Vec::new(), None);
        for post in [opening].into_iter().chain(comments) {
            let trusted = rights.is_trusted(&post.user, post.created_at, settings).await?;
            if !trusted {
                let attached = post.assets.iter().map(|asset| asset.created_at).max();
                outsider_wrote = outsider_wrote.max(attached).max(Some(post.updated_at));
            }
            let text = secrets.redact(&visible::markdown(&post.body));
            posts.push(Post { author: post.user.login, trusted, text });
            assets.push(post.assets);
        }
        // Only so many attachments are fetched, so the order matters.
        let of_comments = most_wanted_first(&posts[1..]).into_iter().map(|index| index + 1);
        for index in [0].into_iter().chain(of_comments) {
            for asset in &assets[index] {
                files.add(asset, posts[index].trusted).await?;
            }
        }
        let title = secrets.redact(&inert::one_line(&issue.title));
        Ok(Self { title, posts, attachments: files.attachments, outsider_wrote })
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
fn is_bare_command(comment: &Comment, bot: &str) -> bool {
    comment.assets.is_empty()
        && comment.body.split_whitespace().count() == 1
        && !command::parse(&comment.body, bot).is_empty()
}
