//! Keeps each call on the repository that it is meant for.
//!
//! Gitea's routes take a name, and after a rename the old one can pass to another repository, even
//! a public one. So a name is looked up by id before it is used, and again if the call took a
//! while.

use std::{sync::Mutex, time::Instant};

use hashlink::LruCache;
use reqwest::{Method, Request};

use super::*;

/// What stands between Gitea's base address and a repository's name, in its API and on its pages.
pub(super) const API_PATH: &str = "api/v1/repos/";
pub(super) const PAGE_PATH: &str = "";

/// How long a looked-up name is trusted. `STRICT` is less than Gitea needs to rename a repository
/// and create another. It applies to whatever could do harm: a write, a transfer, and a "not
/// found".
const STRICT: Duration = Duration::from_millis(50);
/// Also for labels, which tell nothing of the repository.
const FOR_READING: Duration = Duration::from_secs(1);
/// Gitea changes a comment only through its own repository, so such a write cannot go astray.
const FOR_A_COMMENT: Duration = Duration::from_mins(5);
const MOST_KEPT: usize = 1000;

/// Each repository's name, by its id.
pub(super) struct Names(Mutex<LruCache<u64, KnownName>>);

/// A looked-up name. The repository had it at some moment between the two times.
struct KnownName {
    name: String,
    asked: Instant,
    answered: Instant,
}

/// How recent a known name must be to save a look-up.
#[derive(Clone, Copy)]
enum Within {
    /// Counted from the look-up's answer. This applies before a call, which cannot start sooner.
    Answered(Duration),
    Asked(Duration),
}

impl Default for Names {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MOST_KEPT)))
    }
}

impl Names {
    fn recent(&self, id: u64, within: Within) -> Option<String> {
        let is_recent = |known: &&KnownName| match within {
            Within::Answered(age) => known.answered.elapsed() < age,
            Within::Asked(age) => known.asked.elapsed() < age,
        };
        self.0.lock().unwrap().get(&id).filter(is_recent).map(|known| known.name.clone())
    }

    fn record(&self, id: u64, name: &str, asked: Instant) {
        let mut names = self.0.lock().unwrap();
        if names.get(&id).is_none_or(|earlier| earlier.asked < asked) {
            names.insert(id, KnownName { name: name.into(), asked, answered: Instant::now() });
        }
    }
}

/// Where a call's address names its repository.
pub(super) struct RepoInPath {
    pub id: u64,
    pub written_as: String,
    pub after: &'static str,
}

impl Gitea {
    /// The `owner/name` that the repository has at this moment.
    pub async fn present_name(&self, id: u64) -> Result<String> {
        match self.connection.names.recent(id, Within::Asked(STRICT)) {
            Some(name) => Ok(name),
            None => Ok(self.repository(id).await?.full_name),
        }
    }

    pub(super) async fn repository_from<'a, F: Future<Output = Result<Response>>>(
        &'a self,
        id: u64,
        send: impl FnOnce(Call<'a>) -> F,
    ) -> Result<Repository> {
        let (asked, call) = (Instant::now(), self.get(&["repositories", &id.to_string()]));
        let look_up = async { decode::<Repository>(send(call.about(id)).await?).await };
        let repository = match self.person {
            // What a person sees has that person's rights in it.
            Some(_) => look_up.await?,
            None => self.connection.repositories.get_or_ask(id, Duration::ZERO, look_up).await?,
        };
        self.connection.names.record(id, &repository.full_name, asked);
        Ok(repository)
    }

    /// Takes an issue's own word on its repository as a look-up of `id`.
    pub(super) fn confirm_name(&self, id: u64, issue: &Issue, asked: Instant) {
        if issue.repository.id == id {
            self.connection.names.record(id, &issue.repository.full_name, asked);
        }
    }

    /// Looks the name up without a permit, for a call that holds one and would deadlock on a
    /// second.
    async fn name_without_permit(&self, id: u64, within: Within) -> Result<String> {
        match self.connection.names.recent(id, within) {
            Some(name) => Ok(name),
            None => Ok(self.repository_from(id, Call::send_at_once).await?.full_name),
        }
    }
}

impl RepoInPath {
    /// Has `send` take the request to the repository's present name, and fails if that name has
    /// changed by the time of the answer.
    pub async fn reach<F: Future<Output = Result<Response>>>(
        &self,
        gitea: &Gitea,
        mut request: Request,
        send: impl FnOnce(Request) -> F,
    ) -> Result<Response> {
        let start = format!("{}{}", gitea.connection.base.path(), self.after);
        let rest = request.url().path()[start.len() + self.written_as.len()..].to_owned();
        let age = match request.method().is_safe() || rest.ends_with("/labels") {
            true => FOR_READING,
            false if rest.starts_with("/issues/comments/") => FOR_A_COMMENT,
            false => STRICT,
        };
        let name = gitea.name_without_permit(self.id, Within::Answered(age)).await?;
        request.url_mut().set_path(&format!("{start}{name}{rest}"));
        let posts_a_comment = request.method() == Method::POST && rest.ends_with("/comments");

        let answer = send(request).await;
        let age = match &answer {
            Err(Error::Refused { .. }) if age == FOR_A_COMMENT => Duration::ZERO,
            // A 404 for an issue ends a task, so it is checked strictly. One for a file is routine.
            Err(Error::Refused { status: 404, .. }) if !rest.starts_with("/raw/") => STRICT,
            Ok(_) | Err(Error::Refused { .. }) => age,
            Err(Error::Moved(_)) => Duration::ZERO,
            Err(_) => return answer,
        };
        let name_afterwards = gitea.name_without_permit(self.id, Within::Asked(age)).await?;
        if name_afterwards == name {
            return answer;
        }
        if let (Ok(response), true) = (answer, posts_a_comment) {
            take_back(gitea, &name, decode::<Comment>(response).await?.id).await;
        }
        Err(Error::Renamed(name_afterwards))
    }
}

/// Deletes a comment that went to another repository under the old name. Gitea deletes a comment
/// only through its own repository, so this does nothing to one that went to the right place.
async fn take_back(gitea: &Gitea, old_name: &str, comment: u64) {
    let path = format!("repos/{old_name}/issues/comments/{comment}");
    let call = gitea.request(Method::DELETE, &Vec::from_iter(path.split('/')));
    match call.send_at_once().await.none_if_404() {
        Ok(None) | Err(Error::Moved(_)) => {}
        Ok(Some(_)) => tracing::error!(
            "a comment went to {old_name} just as another repository took that name. It is deleted"
        ),
        Err(error) => tracing::error!(
            "comment {comment} may have gone to another repository that took the name {old_name}, and cannot be deleted: {error}"
        ),
    }
}
