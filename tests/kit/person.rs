//! Someone with an account. People act only through REST and git, so any forge will do.

use std::collections::BTreeMap;
use std::pin::Pin;

use reqwest::RequestBuilder;
use reqwest::header::HeaderMap;
use serde_json::{Value, json};

use super::issue::Issue;
use super::repo::Repo;

/// Owns the organisation.
pub const OWNER: &str = "owner";
/// A collaborator who may write.
pub const MAINTAINER: &str = "maintainer";
/// Has no rights until a scenario grants them.
pub const MEMBER: &str = "member";
/// May read and comment.
pub const OUTSIDER: &str = "outsider";
/// A collaborator who may write, with no more scopes on its token than the manual asks for.
pub const BOT: &str = "samovar-bot";
pub const ACCOUNTS: [&str; 5] = [OWNER, MAINTAINER, MEMBER, OUTSIDER, BOT];

/// Everybody's, for the forge's own sign-in form.
pub const PASSWORD: &str = "stand-in-password";

pub type Tokens = BTreeMap<&'static str, String>;

/// An account at work in one repository.
#[derive(Clone)]
pub struct Person {
    pub login: &'static str,
    pub repo: Repo,
}

#[derive(Debug)]
pub struct ApiResponse {
    pub status: u16,
    pub headers: HeaderMap,
    pub json: Value,
}

impl ApiResponse {
    async fn to(request: RequestBuilder) -> Self {
        let answer = request.send().await.expect("the forge answers");
        let (status, headers) = (answer.status().as_u16(), answer.headers().clone());
        Self { status, headers, json: answer.json().await.unwrap_or_default() }
    }
}

impl Person {
    pub fn token(&self) -> &str {
        &self.repo.forge.tokens[self.login]
    }

    fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let url = format!("{}{path}", self.repo.forge.address);
        self.repo.forge.client.request(method.parse().unwrap(), url).bearer_auth(self.token())
    }

    /// A path with a leading slash starts at the API's root, any other at the repository.
    fn api(&self, method: &str, path: &str) -> RequestBuilder {
        let start = if path.starts_with('/') {
            "".into()
        } else {
            format!("/repos/{}/", self.repo.full_name())
        };
        self.request(method, format!("/api/v1{start}{path}").trim_end_matches('/'))
    }

    /// Makes a call that may be refused.
    pub async fn attempt(&self, method: &str, path: &str, body: Value) -> ApiResponse {
        let request = self.api(method, path);
        ApiResponse::to(if body.is_null() { request } else { request.json(&body) }).await
    }

    /// The HTML that the forge makes of a comment in this repository.
    pub async fn render(&self, markdown: &str) -> String {
        let fields = json!({"Text": markdown, "Mode": "comment"});
        let answer = self.api("POST", "markdown").json(&fields).send().await.unwrap();
        answer.error_for_status().unwrap().text().await.unwrap()
    }

    /// Makes a call that must succeed.
    pub async fn call(&self, method: &str, path: &str, body: Value) -> Value {
        let answer = self.attempt(method, path, body).await;
        assert!(answer.status < 300, "{method} {path} by {}: {answer:?}", self.login);
        answer.json
    }

    pub async fn get(&self, path: &str) -> Value {
        self.call("GET", path, Value::Null).await
    }

    pub async fn list(&self, path: &str) -> Vec<Value> {
        self.get(path).await.as_array().cloned().unwrap_or_default()
    }

    /// Every page of a list that hides nothing.
    pub async fn list_all(&self, path: &str) -> Vec<Value> {
        let mut all = Vec::new();
        for page in 1.. {
            let answer =
                self.attempt("GET", &format!("{path}?page={page}&limit=50"), Value::Null).await;
            all.extend(answer.json.as_array().cloned().unwrap_or_default());
            if answer.headers["x-total-count"].to_str().unwrap().parse::<usize>().unwrap()
                <= all.len()
            {
                break;
            }
        }
        all
    }

    pub async fn upload(&self, path: &str, name: &str, bytes: &[u8]) -> ApiResponse {
        let part = reqwest::multipart::Part::bytes(bytes.to_vec()).file_name(name.to_owned());
        let form = reqwest::multipart::Form::new().part("attachment", part);
        ApiResponse::to(self.api("POST", path).multipart(form)).await
    }

    pub async fn download(&self, uuid: &str) -> Vec<u8> {
        let answer = self.request("GET", &format!("/attachments/{uuid}")).send().await.unwrap();
        answer.error_for_status().unwrap().bytes().await.unwrap().into()
    }

    pub fn open_issue(&self, title: &str) -> NewIssue {
        NewIssue { author: self.clone(), fields: json!({"title": title}), labels: Vec::new() }
    }
}

/// An issue that is opened when awaited.
pub struct NewIssue {
    author: Person,
    fields: Value,
    labels: Vec<&'static str>,
}

impl NewIssue {
    pub fn body(mut self, body: &str) -> Self {
        self.fields["body"] = body.into();
        self
    }

    pub fn branch(mut self, name: &str) -> Self {
        self.fields["ref"] = name.into();
        self
    }

    /// Sets a label at creation.
    pub fn label(mut self, name: &'static str) -> Self {
        self.labels.push(name);
        self
    }
}

impl IntoFuture for NewIssue {
    type Output = Issue;
    type IntoFuture = Pin<Box<dyn Future<Output = Issue>>>;

    fn into_future(mut self) -> Self::IntoFuture {
        Box::pin(async move {
            let mut ids = Vec::new();
            for name in self.labels {
                ids.push(self.author.repo.label_id(name).await);
            }
            self.fields["labels"] = ids.into();
            let opened = self.author.call("POST", "issues", self.fields).await;
            Issue::new(self.author, &opened)
        })
    }
}
