//! Works out who can write a repository's code.
//!
//! No single call tells that to a bot that is no admin. Every writer can be assigned, but in an
//! organisation so can the members of some teams that only read. The rest tells the two apart.

use crate::{
    adapters::gitea::{self, Access, Gitea, OptionalResponse, Repository, Team, User},
    model::Permission,
};

pub struct Writers<'a> {
    gitea: &'a Gitea,
    repository: &'a Repository,
    roster: Option<Roster>,
}

/// The people and teams that have access to the repository.
struct Roster {
    assignees: Vec<User>,
    /// `None` if Gitea does not tell. A repository that a user owns has no teams.
    teams: Option<Vec<Team>>,
}

/// What the bot may see of one user's teams.
struct Memberships<'a> {
    gitea: &'a Gitea,
    login: &'a str,
    /// The highest level among them, if Gitea tells.
    level: Option<Access>,
    /// Whether the user is in the organisation. Only a bot that is in it can know.
    is_in_org: Option<bool>,
}

impl<'a> Writers<'a> {
    pub fn new(gitea: &'a Gitea, repository: &'a Repository) -> Self {
        Self { gitea, repository, roster: None }
    }

    /// Fetches the roster ahead of time. After a failure it is fetched on demand.
    pub async fn prepare(&mut self) {
        self.roster().await.ok();
    }

    pub async fn judge(&mut self, user: &User) -> gitea::Result<Permission> {
        let (gitea, repository) = (self.gitea, self.repository);
        match self.roster().await? {
            roster if roster.assignees.iter().all(|it| it.id != user.id) => {
                Ok(Permission::NoWriter)
            }
            Roster { teams: Some(teams), .. } if !teams.iter().any(Team::passes_for_writers) => {
                Ok(Permission::Allowed)
            }
            Roster { teams, .. } => {
                Box::pin(among_readers(gitea, repository, teams.as_deref(), user)).await
            }
        }
    }

    async fn roster(&mut self) -> gitea::Result<&Roster> {
        let repo = self.gitea.repo(self.repository);
        match &mut self.roster {
            Some(roster) => Ok(roster),
            unknown => {
                let (assignees, teams) = tokio::join!(repo.assignees(), repo.teams());
                let teams = match teams {
                    Err(error) if error.refusal() == Some(405) => Some(Vec::new()),
                    teams => teams.none_if_denied()?,
                };
                Ok(unknown.insert(Roster { assignees: assignees?, teams }))
            }
        }
    }
}

/// Judges an assignee of a repository in which some assignees may only read.
async fn among_readers(
    gitea: &Gitea,
    repository: &Repository,
    teams: Option<&[Team]>,
    user @ User { login, .. }: &User,
) -> gitea::Result<Permission> {
    let (repo, org) = (gitea.repo(repository), &repository.owner.login);
    let level = gitea.org_rights(org, login).await.none_if_denied()?.map(|it| it.level());
    if level == Some(Access::Owner) {
        return Ok(Permission::Allowed);
    }
    // An answer of "read" proves nothing: Gitea says so too of someone who writes through a team.
    let access = match repository.permissions.admin {
        true => repo.access_of(login).await.none_if_denied()?,
        false => None,
    };
    if access >= Some(Access::Write) {
        return Ok(Permission::Allowed);
    }
    let Some(teams) = teams else { return Ok(Permission::Unknown) };

    // The level of an admin proves nothing here: it may come from a hidden team of another repository.
    let is_in_org = match gitea.org_teams(org).await.none_if_denied()? {
        Some(_) => Some(gitea.is_in_org(org, login).await?),
        None => None,
    };
    let memberships = Memberships { gitea, login, level, is_in_org };
    let writes = memberships.is_in_any(teams, Team::writes_code).await?;
    if writes == Some(true)
        || memberships.is_in_any(teams, Team::passes_for_writers).await? == Some(false)
    {
        return Ok(Permission::Allowed);
    }
    // Gitea lists collaborators without their level.
    let may_collaborate = async || {
        let all = repo.collaborators().await.none_if_denied()?;
        gitea::Result::Ok(all.is_none_or(|all| all.iter().any(|it| it.id == user.id)))
    };
    let only_reads = writes == Some(false) && (access.is_some() || !may_collaborate().await?);
    Ok(if only_reads { Permission::NoWriter } else { Permission::Unknown })
}

impl Memberships<'_> {
    /// Whether the user is in one of the teams that are `wanted`, or `None` if there is no telling.
    async fn is_in_any(
        &self,
        teams: &[Team],
        wanted: fn(&Team) -> bool,
    ) -> gitea::Result<Option<bool>> {
        let mut answer = Some(false);
        for team in teams {
            if wanted(team) {
                match self.is_in(team).await? {
                    Some(true) => return Ok(Some(true)),
                    other => answer = answer.and(other),
                }
            }
        }
        Ok(answer)
    }

    async fn is_in(&self, team: &Team) -> gitea::Result<Option<bool>> {
        match self.is_in_org {
            _ if self.level.is_some_and(|level| level < team.permission) => Ok(Some(false)),
            Some(true) if self.gitea.may_see_team(team.id).await? => {
                self.gitea.is_in_team(team.id, self.login).await.none_if_denied()
            }
            Some(false) => Ok(Some(false)),
            _ => Ok(None),
        }
    }
}
