//! Whether somebody may command from outside Gitea, as from Telegram or the dashboard.

use futures::{StreamExt, stream};

use super::{Forge, Rights};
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

    /// A served repository in which `user` may command. Whoever has one may also pause the pool
    /// and run the night.
    pub async fn repo_commanded_by(&self, user: &User) -> gitea::Result<Option<u64>> {
        let all = self.gitea.my_repositories().await?.into_iter();
        let served = all.filter(|it| self.policy.repos.admit(&it.full_name)).map(|it| it.id);
        let ask = |repo| async move { Ok(self.may_command(user, repo).await?.then_some(repo)) };
        let (mut answers, mut none) =
            (stream::iter(Vec::from_iter(served)).map(ask).buffer_unordered(8), Ok(None));
        while let Some(answer) = answers.next().await {
            match answer {
                Ok(None) => {}
                Ok(found) => return Ok(found),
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
        let usual = RepoSettings::default();
        let Some(repository) = self.gitea.repository(repo).await.none_if_404()? else {
            return Ok((user.map_or(Permission::Allowed, |_| Permission::NoWriter), Ok(usual)));
        };
        let settings = self.settings_of(&repository).await?;
        let Some(user) = user else { return Ok((Permission::Allowed, settings)) };
        let mut rights = Rights::new(&self.gitea, &repository);
        Ok((rights.permission(user, settings.as_ref().unwrap_or(&usual)).await?, settings))
    }
}
