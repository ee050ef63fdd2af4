//! Calls on one issue.

use std::time::Instant;

use reqwest::Method;
use serde_json::json;

use super::*;

#[derive(Clone, Copy)]
pub struct IssueApi<'a> {
    pub(super) repo: RepoApi<'a>,
    number: u64,
}

impl<'a> IssueApi<'a> {
    pub(super) fn new(repo: RepoApi<'a>, number: u64) -> Self {
        Self { repo, number }
    }

    pub async fn get(self) -> Result<Issue> {
        let asked = Instant::now();
        let issue = json(self.request(Method::GET, &[])).await?;
        self.repo.gitea.confirm_name(self.repo.id(), &issue, asked);
        Ok(issue)
    }

    /// The comments written or edited `since` then, or all of them, oldest first.
    pub async fn comments(self, since: Option<Timestamp>) -> Result<Vec<Comment>> {
        self.unless_missing(unpaged(self.request(Method::GET, &["comments"]).since(since)).await)
            .await
    }

    pub async fn comment(self, body: &str) -> Result<Comment> {
        json(self.request(Method::POST, &["comments"]).json(&json!({"body": body}))).await
    }

    pub async fn react(self, reaction: &str) -> Result<()> {
        let request = self.request(Method::POST, &["reactions"]);
        send(request.json(&json!({"content": reaction}))).await.map(drop)
    }

    pub async fn close(self) -> Result<()> {
        send(self.request(Method::PATCH, &[]).json(&json!({"state": "closed"}))).await.map(drop)
    }

    /// The issues that this one depends on, open or not.
    pub async fn dependencies(self) -> Result<Vec<Dependency>> {
        Ok(all_pages(|| self.request(Method::GET, &["dependencies"])).await?.items)
    }

    /// Adds a label, and returns the issue's labels. An unknown one is dropped without an error.
    pub async fn add_label(self, id: u64) -> Result<Vec<Label>> {
        unpaged(self.request(Method::POST, &["labels"]).json(&json!({"labels": [id]}))).await
    }

    pub async fn remove_label(self, id: u64) -> Result<()> {
        send(self.request(Method::DELETE, &["labels", &id.to_string()])).await.map(drop)
    }

    /// Turns a 500 into a 404 if the issue is gone, since its timeline and comments then answer
    /// 500.
    pub(super) async fn unless_missing<T>(self, listed: Result<T>) -> Result<T> {
        if let Err(Error::Server { status: 500, .. }) = listed {
            self.get().await?;
        }
        listed
    }

    pub(super) fn as_pull(self) -> PullApi<'a> {
        self.repo.pull(self.number)
    }

    pub(super) fn request(self, method: Method, path: &[&str]) -> Call<'a> {
        self.repo.request(method, &[&["issues", &self.number.to_string()], path].concat())
    }
}
