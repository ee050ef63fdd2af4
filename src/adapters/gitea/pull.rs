//! Calls on one pull request.

use reqwest::Method;
use serde::Deserialize;
use serde_json::json;

use super::*;

#[derive(Clone, Copy)]
pub struct PullApi<'a> {
    repo: RepoApi<'a>,
    number: u64,
}

impl<'a> PullApi<'a> {
    pub(super) fn new(repo: RepoApi<'a>, number: u64) -> Self {
        Self { repo, number }
    }

    pub async fn get(self) -> Result<PullRequest> {
        json(self.request(Method::GET, &[])).await
    }

    pub async fn set_body(self, body: &str) -> Result<()> {
        send(self.request(Method::PATCH, &[]).json(&json!({"body": body}))).await.map(drop)
    }

    pub async fn set_title(self, title: &str) -> Result<()> {
        send(self.request(Method::PATCH, &[]).json(&json!({"title": title}))).await.map(drop)
    }

    pub async fn close(self) -> Result<()> {
        send(self.request(Method::PATCH, &[]).json(&json!({"state": "closed"}))).await.map(drop)
    }

    /// The changed files. A renamed one is here under both names.
    pub async fn files(self) -> Result<Vec<String>> {
        #[derive(Deserialize)]
        struct File {
            filename: String,
            previous_filename: Option<String>,
        }
        let files = all_pages(|| self.request(Method::GET, &["files"])).await?.items;
        let names = |file: File| [file.filename].into_iter().chain(file.previous_filename);
        Ok(files.into_iter().flat_map(names).collect())
    }

    pub async fn reviews(self) -> Result<Vec<Review>> {
        Ok(all_pages(|| self.request(Method::GET, &["reviews"])).await?.items)
    }

    pub async fn review(self, id: u64) -> Result<Review> {
        json(self.request(Method::GET, &["reviews", &id.to_string()])).await
    }

    pub async fn inline_comments(self, review: u64) -> Result<Vec<InlineComment>> {
        unpaged(self.request(Method::GET, &["reviews", &review.to_string(), "comments"])).await
    }

    /// Posts a review of `commit` that only comments.
    pub async fn post_review(
        self,
        commit: &str,
        body: &str,
        comments: &[LineComment],
    ) -> Result<()> {
        let review =
            json!({"event": "COMMENT", "commit_id": commit, "body": body, "comments": comments});
        send(self.request(Method::POST, &["reviews"]).json(&review)).await.map(drop)
    }

    pub async fn delete_review(self, id: u64) -> Result<()> {
        send(self.request(Method::DELETE, &["reviews", &id.to_string()])).await.map(drop)
    }

    /// Replies to a comment on a line. The route exists from Gitea 1.27.
    pub async fn reply(self, comment: u64, body: &str) -> Result<()> {
        let request = self.request(Method::POST, &["comments", &comment.to_string(), "replies"]);
        send(request.json(&json!({"body": body}))).await.map(drop)
    }

    pub async fn request_review(self, login: &str) -> Result<()> {
        let request = self.request(Method::POST, &["requested_reviewers"]);
        send(request.json(&json!({"reviewers": [login]}))).await.map(drop)
    }

    fn request(self, method: Method, path: &[&str]) -> Call<'a> {
        self.repo.request(method, &[&["pulls", &self.number.to_string()], path].concat())
    }
}
