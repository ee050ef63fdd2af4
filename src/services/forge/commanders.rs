//! Whether somebody may command from outside Gitea, as from Telegram or the dashboard.

use std::time::Duration;

use futures::{StreamExt, stream};

use super::Forge;
use crate::{
    adapters::gitea::{self, OptionalResponse, User},
    model::Permission,
    services::repo_settings::RepoSettings,
    support::settings::Problem,
};

impl Forge {
    pub async fn may_command(&self, user: &User, repo: u64) -> gitea::Result<bool> {
        Ok(self.permission_in(Some(user), repo).await?.0 == Permission::Allowed)
    }

    /// Whether `user` may pause the pool and run the night. Without `operators`, everybody may who
    /// can command in a served repository.
    pub async fn may_operate(&self, user: &User) -> gitea::Result<bool> {
        if let Some(is_operator) = self.policy.is_operator(&user.login) {
            return Ok(is_operator);
        }
        let all = self.gitea.my_repositories().await?.into_iter();
        let served = all.filter(|it| self.policy.repos.admit(&it.full_name)).map(|it| it.id);
        let ask = |repo| self.may_command(user, repo);
        let (mut answers, mut none) =
            (stream::iter(Vec::from_iter(served)).map(ask).buffer_unordered(8), Ok(false));
        while let Some(answer) = answers.next().await {
            match answer {
                Ok(false) => {}
                Ok(true) => return Ok(true),
                // Another repository may still say yes.
                failure => none = failure,
            }
        }
        none
    }

    /// What `user` may do in a repository, and the settings that this rests on. `None` is the
    /// operator. With broken settings writers may start and stop, as in a comment.
    pub async fn permission_in(
        &self,
        user: Option<&User>,
        repo: u64,
    ) -> gitea::Result<(Permission, Result<RepoSettings, Problem>)> {
        let Some(repository) = self.gitea.repository(repo).await.none_if_404()? else {
            let permission = user.map_or(Permission::Allowed, |_| Permission::NoWriter);
            return Ok((permission, Ok(RepoSettings::default())));
        };
        let settings = self.settings_of(&repository).await?;
        let Some(user) = user else { return Ok((Permission::Allowed, settings)) };
        let usual = self.policy.defaults.alone(&repository.full_name);
        let mut rights = self.rights(&repository, Duration::ZERO);
        Ok((rights.permission(user, settings.as_ref().unwrap_or(&usual)).await?, settings))
    }
}
