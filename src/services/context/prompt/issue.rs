//! The issue, its discussion and its attachments, as a prompt holds them.

use std::{
    path::{Path, PathBuf},
    sync::LazyLock,
};

use regex::Regex;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    model::TaskId,
    services::{
        context::brief::{Brief, Post, most_wanted_first},
        store::Blobs,
    },
    support::{templates, text},
};

/// Room in the prompt for the issue's body, and as much again for its discussion. A longer
/// text is paid for in every turn, so the agent gets a part of it and a file with the whole.
const ISSUE_BYTES: usize = 60_000;
/// The size of the heading that the template adds to a comment, without its author's name.
const HEADING_BYTES: usize = 50;
/// How many of the attachments that the agent does not get are named.
const MOST_MISSING: usize = 20;

#[derive(Serialize)]
pub struct IssueText {
    text: String,
    any_untrusted: bool,
    whole: Option<PathBuf>,
    attachments: Vec<Value>,
    unnamed_attachments: usize,
    #[serde(skip)]
    folder: PathBuf,
}

impl IssueText {
    /// Writes the attachments, and a text too long for the prompt, into `folder`.
    pub async fn lay_out(
        brief: &Brief,
        blobs: &Blobs,
        task: TaskId,
        folder: &Path,
    ) -> anyhow::Result<Self> {
        let (mut attachments, mut missing) = (Vec::new(), Vec::new());
        tokio::fs::create_dir_all(folder.join("attachments")).await?;
        for file in &brief.attachments {
            match &file.content {
                Ok(content) => {
                    let path = folder.join("attachments").join(&file.name);
                    tokio::fs::write(&path, blobs.get(task, content).await?).await?;
                    attachments.push(json!({"path": path, "trusted": file.trusted}));
                }
                Err(why) => missing
                    .push(json!({"path": null, "name": file.name, "left_out": why, "trusted": file.trusted})),
            }
        }
        let unnamed_attachments = missing.len().saturating_sub(MOST_MISSING);
        attachments.extend(missing.into_iter().take(MOST_MISSING));

        let (text, whole) = (render(brief, ISSUE_BYTES), render(brief, usize::MAX));
        let path = (text != whole).then(|| folder.join("issue.md"));
        if let Some(path) = &path {
            tokio::fs::write(path, whole).await?;
        }
        Ok(Self {
            text,
            any_untrusted: (brief.posts.iter().chain(brief.linked.iter().flat_map(|it| &it.posts)))
                .any(|post| !post.trusted),
            whole: path,
            attachments,
            unnamed_attachments,
            folder: folder.into(),
        })
    }

    /// Where files go that the agent can read.
    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }
}

fn render(brief: &Brief, room: usize) -> String {
    let Some((body, comments)) = brief.posts.split_first() else { return String::new() };
    let show =
        |post: &Post, text| json!({"author": post.author, "trusted": post.trusted, "text": text});
    let opening = format!(
        "Title: {}\n\n{}",
        escaped(&brief.title),
        text::clip_middle(&escaped(&body.text), room)
    );
    let kept = fit(comments, room);
    let left_out = comments.len() - kept.len();
    let posts = [(body, opening)].into_iter().chain(kept).map(|(post, text)| show(post, text));
    let linked = brief.linked.iter().map(|it| {
        let (opening, comments) = it.posts.split_at(it.posts.len().min(1));
        let opening = opening.iter().map(|post| (post, escaped(&post.text)));
        let posts = opening.chain(fit(comments, room / 10)).map(|(post, text)| show(post, text));
        json!({"name": it.name, "is_pull": it.is_pull, "is_closed": it.is_closed, "posts": Vec::from_iter(posts)})
    });
    let context = json!({
        "posts": Vec::from_iter(posts), "left_out": left_out, "is_pull": brief.is_pull,
        "linked": Vec::from_iter(linked),
    });
    templates::render("prompts/issue.md", &context)
}

/// The comments that fit into `room`, in their order, each with as much of its text as is shown.
fn fit(comments: &[Post], room: usize) -> Vec<(&Post, String)> {
    let texts = Vec::from_iter(comments.iter().map(|post| escaped(&post.text)));
    let size = |index: usize, text: &str| HEADING_BYTES + comments[index].author.len() + text.len();
    let all: usize = texts.iter().enumerate().map(|(index, text)| size(index, text)).sum();
    // One long log must not push out all the rest.
    let longest = if all <= room { room } else { room / (comments.len() + 1).min(10) };

    let (mut kept, mut left) = (vec![None; comments.len()], room);
    for index in most_wanted_first(comments) {
        let text = text::clip_middle(&texts[index], longest);
        if let Some(rest) = left.checked_sub(size(index, &text)) {
            (kept[index], left) = (Some(text.into_owned()), rest);
        }
    }
    comments.iter().zip(kept).filter_map(|(post, text)| Some((post, text?))).collect()
}

/// Escapes the tag that marks a text as untrusted, so that the text cannot close it.
fn escaped(text: &str) -> String {
    static TAG: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?i)<(\s*/?\s*untrusted)").unwrap());
    TAG.replace_all(text, "&lt;$1").into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn post(trusted: bool, text: String) -> Post {
        Post { author: "someone".into(), trusted, text }
    }

    #[test]
    fn a_discussion_keeps_its_newest_and_trusted_comments_within_the_room() {
        for (count, words) in
            [(2000, "x".repeat(450)), (9000, String::new()), (50, "<untrusted".repeat(9000))]
        {
            let comments = (0..count).map(|n| post(n == 7, format!("Number {n}. {words}")));
            let posts = [post(false, "The body.".into())].into_iter().chain(comments).collect();
            let brief = Brief {
                title: "A title".into(),
                is_pull: false,
                posts,
                attachments: vec![],
                linked: vec![],
                outsider_wrote: None,
                read_until: None,
            };
            let text = render(&brief, ISSUE_BYTES);
            assert!(text.len() < ISSUE_BYTES + 300, "{} bytes", text.len());

            let places = ["The body.", "Number 7.", &format!("Number {}.", count - 1)]
                .map(|it| text.find(it).unwrap());
            assert!(places.is_sorted() && !text.contains("Number 8."));
            let left_out = count - text.matches("## Comment by").count();
            assert!(text.contains(&format!("{left_out} of the comments")), "{text:.500}");
        }
    }
}
