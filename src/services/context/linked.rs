//! The issues and pull requests that a thread links to.

use std::sync::LazyLock;

use jiff::Timestamp;
use pulldown_cmark::{Event, Parser, Tag, TagEnd, TextMergeStream};
use regex::Regex;
use serde::{Deserialize, Serialize};

use super::{
    brief::{Post, is_bare_command},
    sources::Sources,
};
use crate::{
    adapters::gitea::{self, Repository, State},
    support::text::{self, inert},
};

/// Each costs a few calls, and room in every prompt.
const MOST_LINKS: usize = 5;
const NEWEST_COMMENTS: usize = 20;
const POST_BYTES: usize = 6000;

#[derive(Serialize, Deserialize)]
pub struct Linked {
    /// As people write it, such as `#2` or `acme/lib#7`.
    pub name: String,
    pub is_pull: bool,
    pub is_closed: bool,
    /// The title with the body, then the comments. Empty if it is absent or may not be shown.
    pub posts: Vec<Post>,
    /// When an outsider last changed any of it.
    pub outsider_wrote: Option<Timestamp>,
}

#[derive(Debug, PartialEq)]
struct Link {
    /// `None` for the thread's own repository.
    repo: Option<String>,
    number: u64,
}

/// Reads what the posts of the thread `number` link to. The links of trusted people come first.
pub async fn gather(
    sources: Sources<'_>,
    number: u64,
    posts: &[Post],
) -> gitea::Result<Vec<Linked>> {
    let Repository { full_name, html_url, .. } = sources.repository;
    let address = sources.forge.gitea.public_link(html_url);
    let root = address.strip_suffix(full_name).unwrap_or(&address);
    let mut posts = Vec::from_iter(posts);
    posts.sort_by_key(|post| !post.trusted);

    let (mut seen, mut all) = (vec![Link { repo: None, number }], Vec::new());
    for post in posts {
        for link in links(&post.text, root, full_name) {
            if all.len() < MOST_LINKS && !seen.contains(&link) {
                let name = format!("{}#{}", link.repo.as_deref().unwrap_or_default(), link.number);
                let (posts, outsider_wrote) = (Vec::new(), None);
                let mut linked =
                    Linked { name, is_pull: false, is_closed: false, posts, outsider_wrote };
                match linked.read(sources, &link, post.trusted).await {
                    Err(error) if is_about_the_link(&error) => linked.posts.clear(),
                    read => read?,
                }
                all.push(linked);
                seen.push(link);
            }
        }
    }
    Ok(all)
}

/// Whether only this thread cannot be read, as in a repository that is renamed or broken.
fn is_about_the_link(error: &gitea::Error) -> bool {
    use gitea::Error::{Moved, Refused, Server, Unreadable};
    matches!(error, Refused { .. } | Moved(_) | Unreadable(_) | Server { status: 500, .. })
}

impl Linked {
    /// What an outsider links to is not trusted, whoever wrote it.
    async fn read(
        &mut self,
        sources: Sources<'_>,
        link: &Link,
        by_trusted: bool,
    ) -> gitea::Result<()> {
        let (gitea, me) = (&sources.forge.gitea, sources.forge.me());
        let repository = match &link.repo {
            Some(name) => gitea.repository_named(name).await?,
            None => sources.repository.clone(),
        };
        // The agent may quote it to all who read this repository.
        let is_own = repository.id == sources.repository.id;
        if !is_own && !repository.is_open_to_all() {
            return Ok(());
        }
        let thread = gitea.repo(&repository).issue(link.number);
        let (issue, mut comments) = (thread.get().await?, thread.comments(None).await?);
        (self.is_pull, self.is_closed) =
            (issue.pull_request.is_some(), issue.state == State::Closed);
        comments.retain(|it| it.user.id != me.id && !is_bare_command(it, &me.login));
        comments.drain(..comments.len().saturating_sub(NEWEST_COMMENTS));

        let opening = format!("Title: {}\n\n{}", inert::one_line(&issue.title), issue.body);
        let opening = (issue.user, opening, issue.created_at, issue.updated_at);
        let comments =
            comments.into_iter().map(|it| (it.user, it.body, it.created_at, it.updated_at));
        let mut rights = sources.rights();
        for (user, body, written, changed) in [opening].into_iter().chain(comments) {
            // The writers of another repository can edit what anybody has posted there.
            let is_insider = is_own
                && user.id != me.id
                && !repository.imported(written)
                && rights.is_trusted(&user, written, sources.settings).await?;
            if !is_insider {
                self.outsider_wrote = self.outsider_wrote.max(Some(changed));
            }
            let text = text::clip_middle(&sources.shown(&body), POST_BYTES).into();
            self.posts.push(Post { author: user.login, trusted: is_insider && by_trusted, text });
        }
        Ok(())
    }
}

/// The references outside code, and the addresses of threads on the server at `root`.
fn links(markdown: &str, root: &str, own_repo: &str) -> Vec<Link> {
    static REFERENCE: LazyLock<Regex> = LazyLock::new(|| {
        let repo = r"\w[\w.-]*/\.?\w[\w.-]*";
        Regex::new(&format!(
            r"(?:^|[\s(\[,])({repo})?[#!](\d{{1,9}})\b|(?<root>https?://\S+?/)({repo})/(?:issues|pulls)/(\d{{1,9}})\b"
        ))
        .unwrap()
    });
    let (mut words, mut in_code) = (String::new(), false);
    for event in TextMergeStream::new(Parser::new(markdown)) {
        match event {
            Event::Start(Tag::CodeBlock(_)) => in_code = true,
            Event::End(TagEnd::CodeBlock) => in_code = false,
            Event::Text(it) | Event::Start(Tag::Link { dest_url: it, .. }) if !in_code => {
                words.extend([&it, "\n"]);
            }
            _ => {}
        }
    }
    let link = |found: regex::Captures| {
        if found.name("root").is_some_and(|it| !it.as_str().eq_ignore_ascii_case(root)) {
            return None;
        }
        let (repo, number) = (found.get(1).or(found.get(4)), found.get(2).or(found.get(5))?);
        let repo = repo.map(|it| it.as_str().to_lowercase());
        let repo = repo.filter(|it| !it.eq_ignore_ascii_case(own_repo));
        Some(Link { repo, number: number.as_str().parse().ok()? })
    };
    REFERENCE.captures_iter(&words).filter_map(link).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_are_found_as_people_write_them() {
        let text = "See #2, (Acme/App!3), acme/lib#4 and [this](https://g.example/git/acme/lib/pulls/5/files).\n\
            Not `#6`, #7a7a7a, https://other.example/acme/app/issues/8 or ../..#9\n\n    #10";
        let found = links(text, "https://g.example/git/", "acme/app");
        let found = Vec::from_iter(found.iter().map(|it| (it.repo.as_deref(), it.number)));
        assert_eq!(found, [(None, 2), (None, 3), (Some("acme/lib"), 4), (Some("acme/lib"), 5)]);
    }
}
