//! Who is asking, and what they may see and do.

mod session;
mod sign_in;

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, header, request::Parts},
};
use futures::{StreamExt, TryStreamExt, stream};
use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};

use self::session::Session;
pub use self::{session::Sessions, sign_in::routes};
use super::{
    Problem, Web,
    task_index::{Lines, Repos},
};
use crate::{
    adapters::gitea::{OptionalResponse, User},
    support::keyed_semaphore::KeyedSemaphore,
};
use tokio::sync::MappedMutexGuard;

pub const COOKIE: &str = "samovar_session";
/// How long a right is cached for lists and open pages.
const TRUST: Duration = Duration::from_secs(60);
/// How long a page waits for Gitea to tell of a right.
const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Right {
    Read(u64),
    Command(u64),
    /// The right to pause the pool, and to start or stop the night.
    ControlPool,
}

/// What Gitea last said of each session's rights.
pub struct RightsCache {
    rights: Mutex<HashMap<(String, Right), CachedRight>>,
    renewals: KeyedSemaphore<String>,
}

struct CachedRight {
    at: Instant,
    has: bool,
    is_asked_again: bool,
}

impl Default for RightsCache {
    fn default() -> Self {
        Self { rights: Mutex::default(), renewals: KeyedSemaphore::new(1) }
    }
}

/// Somebody who is signed in, or has sent the admin token.
#[derive(Clone)]
pub struct Viewer {
    web: Arc<Web>,
    pub session: Option<Session>,
    /// Whether something was left out because Gitea did not say if the viewer may see it.
    unchecked_repos: Arc<AtomicBool>,
    /// Whether Gitea was too slow for this page, which then waits for no further answer.
    has_waited: Arc<AtomicBool>,
}

impl FromRequestParts<Arc<Web>> for Viewer {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, web: &Arc<Web>) -> Result<Self, Problem> {
        let header = |name: &str| parts.headers.get(name).and_then(|value| value.to_str().ok());
        let viewer = |session| {
            let (unchecked_repos, has_waited) = Default::default();
            Self { web: web.clone(), session, unchecked_repos, has_waited }
        };
        if web.sessions.admin_token.is_in(&parts.headers) {
            return Ok(viewer(None));
        }
        let cookie = cookie(&parts.headers, COOKIE).ok_or(Problem::UNAUTHORIZED)?;
        let session = Session::open(&web.sessions, cookie).await?.ok_or(Problem::UNAUTHORIZED)?;
        let is_meant = is_same(header("x-csrf-token").unwrap_or_default(), &session.csrf_token());
        (parts.method.is_safe() || is_meant).then(|| viewer(Some(session))).ok_or(Problem::FORGED)
    }
}

impl Viewer {
    pub fn web(&self) -> &Web {
        &self.web
    }

    /// The signed-in user, or `None` for the admin token.
    pub fn user(&self) -> Option<User> {
        self.session.as_ref()?.user()
    }

    /// Reloads the session, and fails if it has ended.
    pub async fn confirm(&mut self) -> Result<(), Problem> {
        if let Some(session) = &self.session {
            self.session =
                Some(session.again(&self.web.sessions).await?.ok_or(Problem::UNAUTHORIZED)?);
        }
        Ok(())
    }

    /// Locks the summaries of all tasks, also those that the viewer may not see.
    pub async fn lines(&self) -> Result<MappedMutexGuard<'_, Lines>, Problem> {
        Ok(self.web.task_index.read(&self.web.store).await?)
    }

    /// The repositories that have tasks and that the viewer may read.
    pub async fn repos(&self) -> Result<Repos, Problem> {
        let all = self.lines().await?.repos.clone();
        if self.user().is_none() {
            return Ok(all);
        }
        let ask = |(id, repo)| async move {
            Ok::<_, Problem>(self.has_right_if_known(Right::Read(id)).await?.then_some((id, repo)))
        };
        let seen: Vec<_> = stream::iter(all).map(ask).buffer_unordered(8).try_collect().await?;
        Ok(seen.into_iter().flatten().collect())
    }

    /// Whether the viewer has `right`, from the cache if Gitea was asked a short while ago.
    pub async fn has_cached(&self, right: Right) -> Result<bool, Problem> {
        match self.recall(right) {
            Some(has) => Ok(has),
            None => self.has(right).await,
        }
    }

    /// Like [`Self::has_cached`], but no answer counts as no: one failing repository must not break a
    /// list.
    pub async fn has_right_if_known(&self, right: Right) -> Result<bool, Problem> {
        match self.has_cached(right).await {
            Err(problem) if problem.status == 503 => {
                self.unchecked_repos.store(true, Ordering::Relaxed);
                Ok(false)
            }
            answer => answer,
        }
    }

    pub fn has_unchecked_repos(&self) -> bool {
        self.unchecked_repos.load(Ordering::Relaxed)
    }

    /// Whether something was left out since the last call.
    pub fn take_unchecked_repos(&self) -> bool {
        self.has_waited.store(false, Ordering::Relaxed);
        self.unchecked_repos.swap(false, Ordering::Relaxed)
    }

    /// Returns the cached right. It is refreshed early, in the background, so no live event waits.
    fn recall(&self, right: Right) -> Option<bool> {
        let mut rights = self.web.known.rights.lock().unwrap();
        let cached = rights.get_mut(&(self.session.as_ref()?.name(), right))?;
        let age = Some(cached.at.elapsed()).filter(|age| *age < TRUST)?;
        if age > TRUST / 2 && !std::mem::replace(&mut cached.is_asked_again, true) {
            let viewer = self.clone();
            tokio::spawn(viewer.ask(right));
        }
        Some(cached.has)
    }

    /// Asks Gitea whether the viewer has `right` now. A late answer still reaches the cache.
    pub async fn has(&self, right: Right) -> Result<bool, Problem> {
        let too_slow =
            Problem::GITEA_UNAVAILABLE.saying("Gitea does not say in time what you may do.");
        if self.has_waited.load(Ordering::Relaxed) {
            return Err(too_slow);
        }
        match tokio::time::timeout(PATIENCE, tokio::spawn(self.clone().ask(right))).await {
            Ok(answer) => {
                answer.unwrap_or_else(|panic| std::panic::resume_unwind(panic.into_panic()))
            }
            Err(_) => {
                self.has_waited.store(true, Ordering::Relaxed);
                Err(too_slow)
            }
        }
    }

    async fn ask(self, right: Right) -> Result<bool, Problem> {
        let Some((session, user)) = self.session.as_ref().zip(self.user()) else { return Ok(true) };
        let has = match right {
            Right::Read(repo) => self.can_read(session, Some(repo)).await?,
            Right::Command(repo) => self.web.forge.may_command(&user, repo).await?,
            // Reading with their own token shows that the account and its grant still hold.
            Right::ControlPool => {
                self.web.forge.may_operate(&user).await? && self.can_read(session, None).await?
            }
        };
        let mut rights = self.web.known.rights.lock().unwrap();
        rights.retain(|_, cached| cached.at.elapsed() < TRUST);
        rights.insert(
            (session.name(), right),
            CachedRight { at: Instant::now(), has, is_asked_again: false },
        );
        Ok(has)
    }

    pub async fn require(&self, right: Right) -> Result<(), Problem> {
        let refusal = match right {
            Right::ControlPool => Problem::FORBIDDEN
                .saying("Only an operator may do that. The server's `operators` names them."),
            Right::Read(_) | Right::Command(_) => Problem::FORBIDDEN,
        };
        self.clone().ask(right).await?.then_some(()).ok_or(refusal)
    }

    /// Reads a repository, or else the account, with the person's own token. That is renewed once
    /// Gitea no longer takes it.
    async fn can_read(&self, session: &Session, repo: Option<u64>) -> Result<bool, Problem> {
        let Web { forge, sessions, settings, .. } = &*self.web;
        let ask = async |session: &Session| {
            let grant = session.grant.as_ref().ok_or(Problem::UNAUTHORIZED)?;
            let gitea = forge.gitea.granted(grant);
            let answer = match repo {
                Some(repo) => gitea.can_read(repo).await,
                None => gitea.me().await.none_if_denied().map(|account| account.is_some()),
            };
            match answer {
                Err(error) if error.refusal() == Some(401) => Ok::<_, Problem>(None),
                answer => Ok(Some(answer?)),
            }
        };
        if let Some(answer) = ask(session).await? {
            return Ok(answer);
        }
        let _turn = self.web.known.renewals.take(session.name()).await;
        // Another request may have renewed the token meanwhile.
        let mut session = session.again(sessions).await?.ok_or(Problem::UNAUTHORIZED)?;
        if let Some(answer) = ask(&session).await? {
            return Ok(answer);
        }
        if let (Some(application), Some(old)) = (&settings.application, &session.grant) {
            match forge.gitea.renew(application, old).await {
                Err(error) if error.refusal().is_some() => {}
                renewed => {
                    let grant = renewed?;
                    session.keep(sessions, grant.clone()).await?;
                    session.grant = Some(grant);
                    if let Some(answer) = ask(&session).await? {
                        return Ok(answer);
                    }
                }
            }
        }
        session.end(sessions).await?;
        Err(Problem::UNAUTHORIZED)
    }
}

/// The operator's secret, which may do everything.
#[derive(Clone)]
pub struct AdminToken(SecretString);

impl AdminToken {
    pub fn new(token: SecretString) -> Self {
        Self(token)
    }

    /// Whether the request carries this token as its bearer token.
    pub fn is_in(&self, headers: &HeaderMap) -> bool {
        let given =
            headers.get(header::AUTHORIZATION).and_then(|it| it.to_str().ok()?.split_once(' '));
        given.is_some_and(|(scheme, token)| scheme.eq_ignore_ascii_case("bearer") && self.is(token))
    }

    fn is(&self, token: &str) -> bool {
        is_same(token.trim(), self.0.expose_secret())
    }
}

/// Compares digests, so that the time taken tells nothing of the secret.
fn is_same(given: &str, secret: &str) -> bool {
    Sha256::digest(given) == Sha256::digest(secret)
}

fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let lines = headers.get_all(header::COOKIE).into_iter().flat_map(|line| line.to_str());
    lines
        .flat_map(|it| it.split(';'))
        .find_map(|it| it.trim().strip_prefix(name)?.strip_prefix('='))
}
