//! A typed client for the part of Gitea's API that the bot uses. It knows nothing of tasks.

mod call;
mod ci;
mod error;
mod issue;
mod job_log;
mod links;
mod names;
mod oauth;
mod org;
mod paging;
mod probes;
mod pull;
mod repo;
mod setup;
mod timeline;
mod types;

use std::{
    path::PathBuf,
    sync::{Arc, OnceLock},
    time::Duration,
};

use anyhow::Context;
use jiff::Timestamp;
use reqwest::{Method, RequestBuilder, Response, header, redirect};
use secrecy::{ExposeSecret, SecretString};
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use url::Url;

use self::{
    call::{Call, Gate},
    names::{API_PATH, Names},
    paging::{all_pages, all_pages_of, unpaged, with_gaps},
};
pub use self::{
    ci::CommitStatus,
    error::*,
    issue::IssueApi,
    oauth::{Application, Grant},
    paging::{Listing, PAGE},
    probes::SCOPES,
    pull::PullApi,
    repo::RepoApi,
    setup::Login,
    timeline::Timeline,
    types::*,
};
use crate::support::{fence::Fence, recent::Recent};

pub struct Settings {
    pub url: Url,
    pub token: SecretString,
    pub ca_file: Option<PathBuf>,
    pub timeout: Duration,
}

#[derive(Clone)]
pub struct Gitea {
    connection: Arc<Connection>,
    fence: Option<Fence>,
    /// A token to use in place of the bot's.
    person: Option<SecretString>,
}

struct Connection {
    base: Url,
    token: SecretString,
    /// The API client follows no redirect: after a rename, a POST would become a GET that succeeds.
    api: reqwest::Client,
    /// The download client follows redirects to object storage, and drops the token at another
    /// host.
    files: reqwest::Client,
    gate: Gate,
    names: Names,
    /// Each repository as the bot last saw it.
    repositories: Recent<u64, Repository>,
    /// The most entries that Gitea gives on one page, once that is known.
    page_size: OnceLock<usize>,
    /// The scheme, host and port of `ROOT_URL`, once they are known.
    root: OnceLock<url::Origin>,
    token_refused: watch::Sender<bool>,
}

impl Gitea {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let mut roots = Vec::new();
        if let Some(path) = &settings.ca_file {
            let fix = || {
                format!(
                    "`gitea.ca_file` ({}) must be a readable file of PEM certificates",
                    path.display()
                )
            };
            let pem = crate::support::text::decode(&std::fs::read(path).with_context(fix)?)
                .with_context(fix)?;
            roots = reqwest::Certificate::from_pem_bundle(pem.as_bytes()).with_context(fix)?;
            anyhow::ensure!(!roots.is_empty(), fix());
        }
        let client = |redirects| {
            (roots
                .iter()
                .cloned()
                .fold(reqwest::Client::builder(), |it, root| it.add_root_certificate(root)))
            .user_agent(concat!("samovar/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(Duration::from_secs(10))
            .timeout(settings.timeout)
            .redirect(redirects)
            .build()
        };
        let connection = Connection {
            base: settings.url.clone(),
            token: settings.token.clone(),
            api: client(redirect::Policy::none())?,
            files: client(redirect::Policy::limited(3))?,
            gate: Gate::default(),
            names: Names::default(),
            repositories: Recent::default(),
            page_size: OnceLock::new(),
            root: OnceLock::new(),
            token_refused: watch::Sender::new(false),
        };
        Ok(Self { connection: connection.into(), fence: None, person: None })
    }

    /// The same client, but it changes nothing once `fence` no longer holds.
    pub fn fenced(&self, fence: &Fence) -> Self {
        Self { fence: Some(fence.clone()), ..self.clone() }
    }

    pub fn repo<'a>(&'a self, repository: &'a Repository) -> RepoApi<'a> {
        RepoApi::new(self, repository)
    }

    /// The account that the token belongs to.
    pub async fn me(&self) -> Result<User> {
        let account = json(self.get(&["user"])).await.map_err(Error::with_denials_as_refusals)?;
        if self.person.is_none() {
            self.connection.token_refused.send_if_modified(std::mem::take);
        }
        Ok(account)
    }

    /// Turns true when Gitea refuses the bot's token, and false again once [`Self::me`] succeeds.
    pub fn token_refused(&self) -> watch::Receiver<bool> {
        self.connection.token_refused.subscribe()
    }

    pub async fn user(&self, login: &str) -> Result<User> {
        json(self.get(&["users", login])).await
    }

    /// Gitea's own clock, which stamps its timelines.
    pub async fn now(&self) -> Result<Timestamp> {
        Ok(date(&send(self.get(&["version"])).await?))
    }

    pub async fn repository(&self, id: u64) -> Result<Repository> {
        self.repository_from(id, Call::send).await
    }

    /// The repository, if the bot has looked it up within `max_age`. Calls find it after a rename too.
    pub fn known_repository(&self, id: u64, max_age: Duration) -> Option<Repository> {
        self.connection.repositories.get(&id, max_age)
    }

    pub async fn recent_repository(&self, id: u64, max_age: Duration) -> Result<Repository> {
        match self.known_repository(id, max_age) {
            Some(repository) => Ok(repository),
            None => self.repository(id).await,
        }
    }

    /// Looks up `owner/name`, for a link that somebody wrote.
    pub async fn repository_named(&self, full_name: &str) -> Result<Repository> {
        let (owner, name) = full_name.split_once('/').unwrap_or_default();
        json(self.get(&["repos", owner, name])).await
    }

    pub async fn my_repositories(&self) -> Result<Vec<Repository>> {
        Ok(all_pages(|| self.get(&["user", "repos"])).await?.items)
    }

    /// Issues and pull requests of all repositories, or of one owner's.
    pub async fn search(
        &self,
        owner: Option<&str>,
        query: &[(&str, &str)],
    ) -> Result<Listing<Issue>> {
        let owner = Vec::from_iter(owner.map(|owner| ("owner", owner)));
        all_pages(|| self.get(&["repos", "issues", "search"]).query(&owner).query(query)).await
    }

    /// An attachment's content, or `None` past `limit` bytes. Its own link is under ROOT_URL,
    /// which the bot may not reach.
    pub async fn download(
        &self,
        repo: u64,
        asset: &Asset,
        limit: usize,
    ) -> Result<Option<Vec<u8>>> {
        if asset.size > limit {
            return Ok(None);
        }
        content(self.file(&["attachments", &asset.uuid]).within(repo), limit).await
    }

    /// A download, which may lead to object storage.
    fn file(&self, path: &[&str]) -> Call<'_> {
        self.signed(self.connection.files.get(self.url(path)))
    }

    fn get(&self, path: &[&str]) -> Call<'_> {
        self.request(Method::GET, path)
    }

    fn request(&self, method: Method, path: &[&str]) -> Call<'_> {
        let url = self.url(&[&["api", "v1"], path].concat());
        self.signed(self.connection.api.request(method, url))
            .testing_the_token(self.person.is_none())
    }

    fn signed(&self, request: RequestBuilder) -> Call<'_> {
        let token = self.person.as_ref().unwrap_or(&self.connection.token);
        let token = format!("token {}", token.expose_secret());
        Call::new(self, request.header(header::AUTHORIZATION, token))
    }

    fn url(&self, path: &[&str]) -> Url {
        let mut url = self.connection.base.clone();
        url.path_segments_mut().expect("a web address has a path").pop_if_empty().extend(path);
        url
    }
}

/// What a download holds, or `None` past `limit` bytes.
async fn content(request: Call<'_>, limit: usize) -> Result<Option<Vec<u8>>> {
    let mut response = send(request).await.map_err(Error::with_denials_as_refusals)?;
    if response.url().path().ends_with("/user/login") {
        return Err(Error::Refused { status: 401, message: "sign-in required".into() });
    }
    let mut content = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        content.extend(chunk);
        if content.len() > limit {
            return Ok(None);
        }
    }
    Ok(Some(content))
}

async fn send(request: Call<'_>) -> Result<Response> {
    request.send().await
}

async fn json<T: DeserializeOwned>(request: Call<'_>) -> Result<T> {
    decode(send(request).await?).await
}

async fn decode<T: DeserializeOwned>(response: Response) -> Result<T> {
    serde_json::from_slice(&response.bytes().await?)
        .map_err(|error| Error::Unreadable(error.to_string()))
}

fn header<'a>(response: &'a Response, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok()
}

fn date(response: &Response) -> Timestamp {
    let parse = |date| jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(date).ok();
    header(response, "date").and_then(parse).unwrap_or_else(Timestamp::now)
}
