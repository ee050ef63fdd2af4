//! Sends one call: within the limits, past the circuit breakers, and only while the fence holds.

use std::{io, time::Instant};

use futures::StreamExt;
use reqwest::{Body, Client, Request, RequestBuilder, Response, header, multipart::Form};
use serde::Serialize;
use tokio::sync::Semaphore;

use super::{Error, Gitea, Repository, Result, names::RepoInPath};
use crate::support::{breaker::Breakers, fence::Fence, keyed_semaphore::KeyedSemaphore, metrics};

const AT_ONCE: usize = 32;
/// A limit for each repository, so that one whose calls hang leaves room for the others.
const AT_ONCE_PER_REPOSITORY: usize = 6;

pub(super) struct Gate {
    all: Semaphore,
    each: KeyedSemaphore<u64>,
    /// A circuit breaker for each repository, and under `None` one for Gitea as a whole.
    breakers: Breakers<Option<u64>>,
}

impl Default for Gate {
    fn default() -> Self {
        let (all, each) = (Semaphore::new(AT_ONCE), KeyedSemaphore::new(AT_ONCE_PER_REPOSITORY));
        Self { all, each, breakers: Breakers::default() }
    }
}

pub(super) struct Call<'a> {
    request: RequestBuilder,
    addressee: Option<RepoInPath>,
    route: Route<'a>,
}

/// All that sending a request needs to know of its call.
#[derive(Clone, Copy)]
struct Route<'a> {
    gitea: &'a Gitea,
    repo: Option<u64>,
    /// Whether an answer shows that the repository works, and so resets its circuit breaker.
    vouches: bool,
    /// Whether a refused sign-in shows that the bot's token is no good.
    tests_the_token: bool,
}

impl<'a> Call<'a> {
    pub fn new(gitea: &'a Gitea, request: RequestBuilder) -> Self {
        let route = Route { gitea, repo: None, vouches: true, tests_the_token: false };
        Self { request, addressee: None, route }
    }

    pub fn within(mut self, repo: u64) -> Self {
        self.route.repo = Some(repo);
        self
    }

    /// Like [`Self::within`], for a look-up that succeeds even while the repository's other calls
    /// hang, and so must not reset its circuit breaker.
    pub fn about(mut self, repo: u64) -> Self {
        self.route.vouches = false;
        self.within(repo)
    }

    /// Marks a call whose URL has the repository's name right `after` that path prefix.
    pub fn addressed_to(self, repository: &Repository, after: &'static str) -> Self {
        let Repository { id, owner, name, .. } = repository;
        let addressee =
            RepoInPath { id: *id, written_as: format!("{}/{name}", owner.login), after };
        Self { addressee: Some(addressee), ..self.within(*id) }
    }

    pub fn testing_the_token(mut self, does: bool) -> Self {
        self.route.tests_the_token = does;
        self
    }

    pub fn query(self, query: &(impl Serialize + ?Sized)) -> Self {
        Self { request: self.request.query(query), ..self }
    }

    pub fn json(self, body: &impl Serialize) -> Self {
        Self { request: self.request.json(body), ..self }
    }

    pub fn multipart(self, form: Form) -> Self {
        Self { request: self.request.multipart(form), ..self }
    }

    pub async fn send(self) -> Result<Response> {
        let Self { request, addressee, route } = self;
        let Gate { all, each, .. } = &route.gitea.connection.gate;
        route.admit()?;
        let _in_repository = match route.repo {
            Some(repo) => Some(each.take(repo).await),
            None => None,
        };
        let _in_all = all.acquire().await;

        let (client, request) = request.build_split();
        let send = |request| route.send(&client, request);
        match addressee {
            Some(addressee) => Box::pin(addressee.reach(route.gitea, request?, send)).await,
            None => send(request?).await,
        }
    }

    /// Sends the call without waiting for a permit or looking up the repository's name.
    pub async fn send_at_once(self) -> Result<Response> {
        let (client, request) = self.request.build_split();
        self.route.send(&client, request?).await
    }
}

impl Route<'_> {
    fn admit(self) -> Result<()> {
        let breakers = &self.gitea.connection.gate.breakers;
        Ok(breakers.admit(&None).and_then(|()| breakers.admit(&self.repo))?)
    }

    async fn send(self, client: &Client, mut request: Request) -> Result<Response> {
        let (breakers, repo) = (&self.gitea.connection.gate.breakers, self.repo);
        self.admit()?;
        let fence =
            self.gitea.fence.as_ref().filter(|it| it.is_contested && !request.method().is_safe());
        if let Some(fence) = fence {
            check_fence(&mut request, fence).await?;
        }
        let started = Instant::now();
        let (answer, concerns_all) = match client.execute(request).await {
            Ok(response) if response.status().is_success() => (Ok(response), false),
            Ok(response) => {
                let is_throttled = response.status() == 429;
                (Err(Error::of(response).await), is_throttled)
            }
            Err(_) if fence.is_some_and(|fence| !fence.holds()) => return Err(Error::Fenced),
            Err(error) => {
                let is_connect = error.is_connect();
                (Err(error.into()), is_connect)
            }
        };
        let went = match &answer {
            Ok(_) => metrics::Call::Ok,
            Err(Error::Refused { .. } | Error::Moved(_)) => metrics::Call::Refused,
            Err(_) => metrics::Call::Failed,
        };
        metrics::gitea_call(went, started.elapsed());
        match answer.as_ref().err().filter(|error| error.is_outage()) {
            Some(outage) => {
                let scope = repo.filter(|_| !concerns_all);
                breakers.failed(scope, outage.to_string(), outage.retry_after());
            }
            None => {
                breakers.succeeded(&None);
                breakers.succeeded(&repo.filter(|_| self.vouches));
            }
        }
        answer.map_err(|error| self.blame_the_token(error))
    }

    fn blame_the_token(self, error: Error) -> Error {
        match error {
            Error::Refused { status, message }
                if self.tests_the_token && error.is_about_the_account() =>
            {
                let refused = &self.gitea.connection.token_refused;
                refused.send_if_modified(|refused| !std::mem::replace(refused, true));
                Error::TokenRefused { status, message }
            }
            other => other,
        }
    }
}

/// Stops a write once the lease is lost, which Gitea cannot know. The store is asked first, and the
/// clock once more as the body goes out, since the process may have been frozen while it connected.
async fn check_fence(request: &mut Request, fence: &Fence) -> Result<()> {
    if !fence.confirm().await {
        return Err(Error::Fenced);
    }
    let Some(body) = request.body_mut().take() else { return Ok(()) };
    if let Some(bytes) = body.as_bytes() {
        request.headers_mut().insert(header::CONTENT_LENGTH, bytes.len().into());
    }
    let fence = fence.clone();
    let checked =
        axum::body::Body::new(body).into_data_stream().map(move |part| match fence.holds() {
            true => part.map_err(io::Error::other),
            false => Err(io::Error::other(Error::Fenced)),
        });
    *request.body_mut() = Some(Body::wrap_stream(checked));
    Ok(())
}
