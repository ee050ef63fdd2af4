//! Gitea as the bot uses it: its own account, labels and markers, who may command it, and where a
//! repository keeps its settings. The plain API client is `adapters::gitea`.

mod blockers;
mod commanders;
mod git_access;
pub mod labels;
pub mod marker;
mod own_comments;
mod policy;
mod repos;
mod rights;
mod settings_file;
mod threads;

use std::sync::{Arc, OnceLock};

pub use self::{
    blockers::blockers,
    git_access::{git_remote, git_source},
    labels::Labels,
    own_comments::OwnComments,
    policy::Policy,
    repos::Repos,
    rights::Rights,
    settings_file::settings,
    threads::{resume_from, text_digest},
};
use crate::{
    adapters::{
        git::{self, Identity, Mirror, Mirrors},
        gitea::{self, Gitea, Repository, User},
    },
    services::repo_settings::RepoSettings,
    support::{fence::Fence, settings::Problem},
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
