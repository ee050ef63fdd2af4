//! Who may trigger and command.

use std::{collections::HashMap, time::Duration};

use jiff::Timestamp;

use super::writers::Writers;
use crate::{
    adapters::gitea::{self, Gitea, Repository, User},
    model::Permission,
    services::repo_settings::RepoSettings,
    support::recent::Recent,
};

/// What Gitea last said of a user's right to write, by the ids of the repository and the user.
pub type KnownWriters = Recent<(u64, i64), Permission>;

/// Looks up people's permissions in one repository. It caches its answers, so keep one only
/// briefly.
pub struct Rights<'a> {
    repository: &'a Repository,
    writers: Writers<'a>,
    known: &'a KnownWriters,
    /// How old an earlier yes may be. A no is always asked anew.
    max_age: Duration,
    answers: HashMap<i64, Permission>,
}

impl<'a> Rights<'a> {
    pub fn new(
        gitea: &'a Gitea,
        repository: &'a Repository,
        known: &'a KnownWriters,
        max_age: Duration,
    ) -> Self {
        let writers = Writers::new(gitea, repository);
        Self { repository, writers, known, max_age, answers: HashMap::new() }
    }

    /// Prefetches what is needed to judge `user`, beside another call.
    pub async fn prepare(&mut self, user: &User) {
        if !self.was_a_writer_lately(user) {
            self.writers.prepare().await;
        }
    }

    pub async fn permission(
        &mut self,
        user: &User,
        settings: &RepoSettings,
    ) -> gitea::Result<Permission> {
        match settings.is_approver(&user.login) {
            Some(true) => Ok(Permission::Allowed),
            Some(false) => Ok(Permission::NoApprover),
            None => self.permission_as_writer(user).await,
        }
    }

    /// Whether what `user` wrote at that time may steer the agent.
    pub async fn is_trusted(
        &mut self,
        user: &User,
        written: Timestamp,
        settings: &RepoSettings,
    ) -> gitea::Result<bool> {
        Ok(!self.repository.imported(written)
            && (settings.is_approver(&user.login) == Some(true)
                || self.permission_as_writer(user).await? == Permission::Allowed))
    }

    fn was_a_writer_lately(&self, user: &User) -> bool {
        self.known.get(&(self.repository.id, user.id), self.max_age) == Some(Permission::Allowed)
    }

    async fn permission_as_writer(&mut self, user: &User) -> gitea::Result<Permission> {
        if !self.answers.contains_key(&user.id) {
            let max_age =
                if self.was_a_writer_lately(user) { self.max_age } else { Duration::ZERO };
            let (key, ask) = ((self.repository.id, user.id), self.writers.judge(user));
            self.answers.insert(user.id, self.known.get_or_ask(key, max_age, ask).await?);
        }
        Ok(self.answers[&user.id])
    }
}
