//! Calls on one repository.

use reqwest::Method;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};

use super::*;

#[derive(Clone, Copy)]
pub struct RepoApi<'a> {
    pub(super) gitea: &'a Gitea,
    pub(super) repository: &'a Repository,
}

impl<'a> RepoApi<'a> {
    pub(super) fn new(gitea: &'a Gitea, repository: &'a Repository) -> Self {
        Self { gitea, repository }
    }

    pub fn id(self) -> u64 {
        self.repository.id
    }

    /// An issue, or the conversation of a pull request.
    pub fn issue(self, number: u64) -> IssueApi<'a> {
        IssueApi::new(self, number)
    }

    pub async fn open_issue(self, title: &str, body: &str, branch: Option<&str>) -> Result<Issue> {
        let reference = branch.map(|name| format!("refs/heads/{name}")).unwrap_or_default();
        let issue = json!({"title": title, "body": body, "ref": reference});
        json(self.request(Method::POST, &["issues"]).json(&issue)).await
    }

    /// The issues that `author` has opened and that have changed `since` then, open or not.
    pub async fn issues_by(self, author: &User, since: Timestamp) -> Result<Vec<Issue>> {
        let query = [("state", "all"), ("type", "issues"), ("created_by", &author.login)];
        let mut issues: Vec<Issue> =
            all_pages(|| self.get(&["issues"]).query(&query).since(Some(since))).await?.items;
        issues.retain(|issue| issue.user.id == author.id);
        Ok(issues)
    }

    /// A file of the default branch.
    pub async fn file(self, path: &str) -> Result<Option<Vec<u8>>> {
        let path: Vec<_> = ["raw"].into_iter().chain(path.split('/')).collect();
        match send(self.get(&path)).await.none_if_404()? {
            Some(response) => Ok(Some(response.bytes().await?.into())),
            None => Ok(None),
        }
    }

    pub async fn assignees(self) -> Result<Vec<User>> {
        unpaged(self.get(&["assignees"])).await
    }

    pub async fn collaborators(self) -> Result<Vec<User>> {
        Ok(all_pages(|| self.get(&["collaborators"])).await?.items)
    }

    pub async fn teams(self) -> Result<Vec<Team>> {
        unpaged(self.get(&["teams"])).await
    }

    pub async fn access_of(self, login: &str) -> Result<Access> {
        #[derive(serde::Deserialize)]
        struct Rights {
            permission: Access,
        }
        Ok(json::<Rights>(self.get(&["collaborators", login, "permission"])).await?.permission)
    }

    pub async fn labels(self) -> Result<Vec<Label>> {
        Ok(all_pages(|| self.get(&["labels"])).await?.items)
    }

    pub async fn create_label(
        self,
        name: &str,
        color: &str,
        description: &str,
        exclusive: bool,
    ) -> Result<Label> {
        let label = new_label(name, color, description, exclusive);
        json(self.request(Method::POST, &["labels"]).json(&label)).await
    }

    pub async fn hooks(self) -> Result<Vec<Hook>> {
        Ok(all_pages(|| self.get(&["hooks"])).await?.items)
    }

    pub async fn create_hook(
        self,
        url: &str,
        secret: &SecretString,
        events: &[&str],
    ) -> Result<Hook> {
        json(self.request(Method::POST, &["hooks"]).json(&new_hook(url, secret, events))).await
    }

    pub async fn delete_hook(self, id: u64) -> Result<()> {
        send(self.request(Method::DELETE, &["hooks", &id.to_string()])).await.map(drop)
    }

    pub async fn comment(self, id: u64) -> Result<Comment> {
        let comment = json(self.on_comment(Method::GET, id, &[])).await?;
        // Gitea gives the attachments in a list of comments, but never with a single one.
        Ok(Comment { assets: self.assets_of(id).await?, ..comment })
    }

    pub async fn edit_comment(self, id: u64, body: &str) -> Result<()> {
        send(self.on_comment(Method::PATCH, id, &[]).json(&json!({"body": body}))).await.map(drop)
    }

    pub async fn react(self, comment: u64, reaction: &str) -> Result<()> {
        let request = self.on_comment(Method::POST, comment, &["reactions"]);
        send(request.json(&json!({"content": reaction}))).await.map(drop)
    }

    /// The attachments of any kind of comment. There are none if it is gone, or they are turned off.
    pub async fn assets_of(self, comment: u64) -> Result<Vec<Asset>> {
        let listed = unpaged(self.on_comment(Method::GET, comment, &["assets"])).await;
        Ok(listed.none_if_404()?.unwrap_or_default())
    }

    pub async fn attach(self, comment: u64, name: &str, content: Vec<u8>) -> Result<()> {
        let file = reqwest::multipart::Part::bytes(content).file_name(name.to_owned());
        let form = reqwest::multipart::Form::new().part("attachment", file);
        let request = self.on_comment(Method::POST, comment, &["assets"]);
        send(request.query(&[("name", name)]).multipart(form)).await.map(drop)
    }

    pub async fn detach(self, comment: u64, asset: u64) -> Result<()> {
        send(self.on_comment(Method::DELETE, comment, &["assets", &asset.to_string()]))
            .await
            .map(drop)
    }

    pub async fn delete_comment(self, id: u64) -> Result<()> {
        send(self.on_comment(Method::DELETE, id, &[])).await.map(drop)
    }

    pub fn pull(self, number: u64) -> PullApi<'a> {
        PullApi::new(self, number)
    }

    /// Any one pull request between the branches, open or closed.
    pub async fn pull_between(self, base: &str, head: &str) -> Result<Option<PullRequest>> {
        let path: Vec<_> = ["pulls", base].into_iter().chain(head.split('/')).collect();
        // Before 1.22 there is no such route.
        json(self.get(&path)).await.map_err(Error::with_denials_as_refusals).none_if_404()
    }

    pub async fn open_pulls(self) -> Result<Vec<PullRequest>> {
        Ok(all_pages(|| self.get(&["pulls"]).query(&[("state", "open")])).await?.items)
    }

    pub async fn open_pull(
        self,
        base: &str,
        head: &str,
        title: &str,
        body: &str,
    ) -> Result<PullRequest> {
        let pull = json!({"base": base, "head": head, "title": title, "body": body});
        json(self.request(Method::POST, &["pulls"]).json(&pull)).await
    }

    fn on_comment(self, method: Method, id: u64, path: &[&str]) -> Call<'a> {
        self.request(method, &[&["issues", "comments", &id.to_string()], path].concat())
    }

    fn get(self, path: &[&str]) -> Call<'a> {
        self.request(Method::GET, path)
    }

    pub(super) fn request(self, method: Method, path: &[&str]) -> Call<'a> {
        let Repository { owner, name, .. } = self.repository;
        let call = self.gitea.request(method, &[&["repos", &owner.login, name], path].concat());
        call.addressed_to(self.repository, API_PATH)
    }
}

pub(super) fn new_label(name: &str, color: &str, description: &str, exclusive: bool) -> Value {
    json!({"name": name, "color": color, "description": description, "exclusive": exclusive})
}

pub(super) fn new_hook(url: &str, secret: &SecretString, events: &[&str]) -> Value {
    let config = json!({"url": url, "content_type": "json", "secret": secret.expose_secret()});
    json!({"type": "gitea", "active": true, "events": events, "config": config})
}
