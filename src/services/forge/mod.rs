//! Gitea as the bot uses it: its own account, labels and markers, who may command it, and where a
//! repository keeps its settings. The plain API client is `adapters::gitea`.

mod blockers;
mod commanders;
pub mod labels;
pub mod marker;
mod own_comments;
mod policy;
mod repos;
mod rights;

use std::sync::{Arc, OnceLock};

use futures::FutureExt;
use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};

pub use self::{
    blockers::blockers, labels::Labels, own_comments::OwnComments, policy::Policy, repos::Repos,
    rights::Rights,
};
use crate::{
    adapters::{
        git::{self, Identity, Mirror, Mirrors},
        gitea::{self, Gitea, Issue, Repository, User},
    },
    model::TextDigest,
    services::repo_settings::{FILES, RepoSettings},
    support::{fence::Fence, settings::Problem, text},
};

#[derive(Clone)]
pub struct Forge {
    pub gitea: Gitea,
    pub policy: Arc<Policy>,
    pub labels: Arc<Labels>,
    pub own_comments: Arc<OwnComments>,
    mirrors: Mirrors,
    account: Arc<OnceLock<User>>,
}

impl Forge {
    pub fn new(gitea: Gitea, mirrors: Mirrors, policy: Policy) -> Self {
        let (labels, own_comments, account) = Default::default();
        Self { gitea, policy: policy.into(), labels, own_comments, mirrors, account }
    }

    /// The same forge, but it writes nothing once `fence` no longer holds.
    pub fn fenced(&self, fence: &Fence) -> Self {
        Self { gitea: self.gitea.fenced(fence), ..self.clone() }
    }

    pub fn set_account(&self, account: User) {
        self.account.get_or_init(|| account);
    }

    /// The bot's account, or `None` until Gitea has answered. Only the web server runs before that.
    pub fn account(&self) -> Option<&User> {
        self.account.get()
    }

    /// The bot's account, for the parts that start once it is known.
    pub fn me(&self) -> &User {
        self.account().expect("the server learns its account before it starts work")
    }

    /// The author of the bot's commits.
    pub fn identity(&self) -> Identity {
        let User { login, email, .. } = self.me();
        let email =
            if email.is_empty() { format!("{login}@noreply.localhost") } else { email.clone() };
        Identity { name: login.clone(), email }
    }

    /// True while Gitea refuses the bot's token.
    pub fn is_token_refused(&self) -> bool {
        *self.gitea.token_refused().borrow()
    }

    pub async fn mirror(&self, repository: &Repository) -> git::Result<Mirror> {
        self.mirrors.open(git_source(&self.gitea, repository)).await
    }

    /// Loads the repository's settings. The inner error means that the file is invalid.
    pub async fn settings_of(
        &self,
        repository: &Repository,
    ) -> gitea::Result<Result<RepoSettings, Problem>> {
        let agents = Vec::from_iter(self.policy.agents.iter().map(String::as_str));
        settings(&self.gitea, &agents, repository).await
    }
}

/// How git reaches the Gitea of these settings.
pub fn git_remote(settings: &gitea::Settings) -> git::Remote {
    let gitea::Settings { url, token, ca_file, timeout } = settings;
    git::Remote {
        url: url.clone(),
        token: token.clone(),
        ca_file: ca_file.clone(),
        longest_stall: *timeout * 2,
    }
}

/// The repository for git, with a way to ask `gitea` for its name before and after each transfer.
pub fn git_source(gitea: &Gitea, repository: &Repository) -> git::Source {
    let html_url = gitea.public_link(&repository.html_url);
    let (gitea, id) = (gitea.clone(), repository.id);
    let present_name = move || {
        let gitea = gitea.clone();
        let as_git_error = |error: gitea::Error| match error.refusal() {
            Some(_) => git::Error::Rejected(error.to_string()),
            None => git::Error::Unreachable(error.to_string()),
        };
        async move { gitea.present_name(id).await.map_err(as_git_error) }.boxed()
    };
    git::Source {
        id,
        full_name: repository.full_name.clone(),
        html_url,
        sha256: repository.object_format_name == "sha256",
        present_name: Arc::new(present_name),
    }
}

/// The repository's settings, from its default branch. `agents` are those that the server offers.
pub async fn settings(
    gitea: &Gitea,
    agents: &[&str],
    repository: &Repository,
) -> gitea::Result<Result<RepoSettings, Problem>> {
    let files = FILES.into_iter().filter(|_| !repository.empty);
    let read = |file| async move { (file, gitea.repo(repository).file(file).await) };
    for (file, found) in futures::future::join_all(files.map(read)).await {
        if let Some(bytes) = found? {
            return Ok(RepoSettings::parse(file, &bytes, agents));
        }
    }
    Ok(Ok(RepoSettings::default()))
}

/// A digest of the issue's title, body and branch. Line ends are ignored, since saving an issue
/// again from a web form changes them.
pub fn text_digest(issue: &Issue) -> TextDigest {
    let parts =
        [&issue.title, &issue.body, &issue.reference].map(|part| text::unix_lines(part.trim()));
    TextDigest(hex::encode(&Sha256::digest(parts.join("\0"))[..16]))
}

/// Where to read on in a thread that was read until `time`. Gitea stamps an entry a moment before
/// others can see it.
pub fn resume_from(time: Timestamp) -> Timestamp {
    time - SignedDuration::from_secs(5)
}
