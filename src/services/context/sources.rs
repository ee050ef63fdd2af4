//! Where the words of people come from, and who among them is trusted.

use std::time::Duration;

use crate::{
    adapters::gitea::{RepoApi, Repository},
    model::TaskId,
    services::{
        forge::{Forge, Rights},
        repo_settings::RepoSettings,
        store::Store,
    },
    support::text::{secrets::Secrets, visible},
};

/// For this long, a writer's words count as a writer's without asking Gitea again.
const TRUST: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub forge: &'a Forge,
    pub store: &'a Store,
    pub secrets: &'a Secrets,
    pub repository: &'a Repository,
    pub settings: &'a RepoSettings,
    /// Whose blobs the attachments become.
    pub task: TaskId,
}

impl<'a> Sources<'a> {
    pub(super) fn repo(self) -> RepoApi<'a> {
        self.forge.gitea.repo(self.repository)
    }

    pub(super) fn rights(self) -> Rights<'a> {
        self.forge.rights(self.repository, TRUST)
    }

    /// What people can see of a post, without the bot's secrets.
    pub(super) fn shown(self, body: &str) -> String {
        self.secrets.redact(&visible::markdown(body))
    }
}
