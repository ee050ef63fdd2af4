//! Who may trigger and command.
//!
//! No single call tells a bot that is no admin who can write code, so several are combined.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::{
    adapters::gitea::{self, Access, Gitea, OptionalResponse, RepoApi, Repository, Team, User},
    model::Permission,
    services::repo_settings::RepoSettings,
};

/// Looks up people's permissions in one repository. It caches its answers, so keep one only
/// briefly.
pub struct Rights<'a> {
    gitea: &'a Gitea,
    repository: &'a Repository,
    collaborators: Option<Collaborators>,
    writers: HashMap<i64, Permission>,
}

/// The people and teams that have access to the repository.
struct Collaborators {
    assignees: Vec<User>,
    /// `None` if Gitea does not tell. A repository that a user owns has no teams.
    teams: Option<Vec<Team>>,
}

impl Collaborators {
    async fn of(repo: RepoApi<'_>) -> gitea::Result<Self> {
        let (assignees, teams) = tokio::join!(repo.assignees(), repo.teams());
        let teams = match teams {
            Err(error) if error.refusal() == Some(405) => Some(Vec::new()),
            teams => teams.none_if_denied()?,
        };
        Ok(Self { assignees: assignees?, teams })
    }
}

impl<'a> Rights<'a> {
    pub fn new(gitea: &'a Gitea, repository: &'a Repository) -> Self {
        Self { gitea, repository, collaborators: None, writers: HashMap::new() }
    }

    /// Prefetches the collaborators, beside another call. After a failure they are fetched on
    /// demand.
    pub async fn prepare(&mut self) {
        self.collaborators = Collaborators::of(self.gitea.repo(self.repository)).await.ok();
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

    async fn permission_as_writer(&mut self, user: &User) -> gitea::Result<Permission> {
        if !self.writers.contains_key(&user.id) {
            let permission = self.find_out(user).await?;
            self.writers.insert(user.id, permission);
        }
        Ok(self.writers[&user.id])
    }

    async fn find_out(&mut self, user: &User) -> gitea::Result<Permission> {
        let repo = self.gitea.repo(self.repository);
        let Collaborators { assignees, teams } = match &mut self.collaborators {
            Some(collaborators) => collaborators,
            unknown => unknown.insert(Collaborators::of(repo).await?),
        };
        // Every writer can be assigned, but in an organisation so can some who only read.
        if !assignees.iter().any(|assignee| assignee.id == user.id) {
            return Ok(Permission::NoWriter);
        }
        let lets_in_others = |team: &Team| makes_assignable(team) && !writes_code(team);
        if teams.as_ref().is_some_and(|teams| !teams.iter().any(lets_in_others)) {
            return Ok(Permission::Allowed);
        }

        if self.gitea.owns_org(&user.login, &self.repository.owner.login).await.none_if_denied()?
            == Some(true)
        {
            return Ok(Permission::Allowed);
        }
        // An answer of "read" proves nothing: Gitea says so too of someone who writes through a
        // team.
        let access = repo.access_of(&user.login).await.none_if_denied()?;
        if access >= Some(Access::Write) {
            return Ok(Permission::Allowed);
        }
        let mut all_known = teams.is_some() && access.is_some();
        for team in teams
            .iter()
            .flatten()
            .filter(|team| writes_code(team) && team.permission != Access::Owner)
        {
            match self.gitea.is_in_team(team.id, &user.login).await.none_if_denied()? {
                Some(true) => return Ok(Permission::Allowed),
                told => all_known &= told.is_some(),
            }
        }
        Ok(if all_known { Permission::NoWriter } else { Permission::Unknown })
    }
}

fn writes_code(team: &Team) -> bool {
    team.permission >= Access::Admin || team.units_map.get("repo.code") >= Some(&Access::Write)
}

fn makes_assignable(team: &Team) -> bool {
    team.permission >= Access::Write
        || team.units_map.values().any(|access| *access >= Access::Write)
        || team.units_map.get("repo.pulls") >= Some(&Access::Read)
}
