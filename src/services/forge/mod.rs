//! Gitea as the bot uses it: its own account, labels and markers, who may command it, and where a
//! repository keeps its settings. The plain API client is `adapters::gitea`.

mod blockers;
mod commanders;
mod defaults;
mod git_access;
pub mod labels;
pub mod marker;
mod own_comments;
mod own_issues;
mod policy;
mod repos;
mod rights;
mod settings_file;
mod threads;
mod writers;

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

pub use self::{
    blockers::blockers,
    defaults::Defaults,
    git_access::{git_remote, git_source},
    labels::Labels,
    own_comments::OwnComments,
    own_issues::NewIssue,
    policy::Policy,
    repos::Repos,
    rights::{KnownWriters, Rights},
    settings_file::SettingsFile,
    threads::{resume_from, text_digest},
};
use crate::{
    adapters::{
        git::{self, Identity, Mirror, Mirrors},
        gitea::{self, Gitea, PullRequest, Repository, User},
    },
    services::repo_settings::RepoSettings,
    support::{fence::Fence, recent::Recent, settings::Problem},
};

#[derive(Clone)]
pub struct Forge {
    pub gitea: Gitea,
    pub policy: Arc<Policy>,
    pub labels: Arc<Labels>,
    pub own_comments: Arc<OwnComments>,
    mirrors: Mirrors,
    account: Arc<OnceLock<User>>,
    known: Arc<Known>,
}

/// Gitea's latest answers, for the callers that can do with an older one.
#[derive(Default)]
struct Known {
    repositories: Recent<(), Arc<[Repository]>>,
    settings: Recent<u64, Option<SettingsFile>>,
    writers: KnownWriters,
    /// Of one repository only, since the lists are large.
    open_pulls: Recent<u64, Vec<PullRequest>, 1>,
    /// By the repository's id, and the commits at which a pull request starts and ends.
    changed_files: Recent<(u64, String, String), Vec<String>>,
}

impl Forge {
    pub fn new(gitea: Gitea, mirrors: Mirrors, policy: Policy) -> Self {
        let (labels, own_comments, account, known) = Default::default();
        Self { gitea, policy: policy.into(), labels, own_comments, mirrors, account, known }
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
        self.recent_settings_of(repository, Duration::ZERO).await
    }

    /// The same, from a file that was read up to `max_age` ago. A mistake is never told from memory.
    pub async fn recent_settings_of(
        &self,
        repository: &Repository,
        max_age: Duration,
    ) -> gitea::Result<Result<RepoSettings, Problem>> {
        let (files, name) = (&self.known.settings, &repository.full_name);
        let agents = Vec::from_iter(self.policy.agents.iter().map(String::as_str));
        let parse = |file: Option<SettingsFile>| {
            let file = file.as_ref().map(SettingsFile::parts);
            self.policy.defaults.settings(name, file, Some(&agents))
        };
        if let Some(Ok(settings)) = files.get(&repository.id, max_age).map(parse) {
            return Ok(Ok(settings));
        }
        let read = SettingsFile::of(&self.gitea, repository);
        files.get_or_ask(repository.id, Duration::ZERO, read).await.map(parse)
    }

    /// People's rights in the repository. That somebody can write may be known for `max_age`.
    pub fn rights<'a>(&'a self, repository: &'a Repository, max_age: Duration) -> Rights<'a> {
        Rights::new(&self.gitea, repository, &self.known.writers, max_age)
    }

    /// All that the bot has access to. The list is kept for `per_call` times the calls that it
    /// took, so that a long one is no more load.
    pub async fn repositories(&self, per_call: Duration) -> gitea::Result<Arc<[Repository]>> {
        let lists = &self.known.repositories;
        let calls = lists.get(&(), Duration::MAX).map_or(0, |all| all.len().div_ceil(gitea::PAGE));
        let list = async { self.gitea.my_repositories().await.map(Arc::from) };
        lists.get_or_ask((), per_call * calls as u32, list).await
    }

    /// The repository's open pull requests, as they were up to `max_age` ago.
    pub async fn open_pulls(
        &self,
        repository: &Repository,
        max_age: Duration,
    ) -> gitea::Result<Vec<PullRequest>> {
        let list = self.gitea.repo(repository).open_pulls();
        self.known.open_pulls.get_or_ask(repository.id, max_age, list).await
    }

    /// The files that a pull request changes. Gitea works out a diff for each such call.
    pub async fn changed_files(
        &self,
        repository: &Repository,
        pull: &PullRequest,
    ) -> gitea::Result<Vec<String>> {
        // Just after a push, Gitea may still list the files of the earlier head.
        const KEPT: Duration = Duration::from_mins(15);
        let key = (repository.id, pull.merge_base.clone(), pull.head.sha.clone());
        let list = self.gitea.repo(repository).pull(pull.number).files();
        self.known.changed_files.get_or_ask(key, KEPT, list).await
    }
}
