//! Who may trigger and command.
//!
//! No single call tells a bot that is no admin who can write code, so several are combined.

use std::collections::HashMap;

use jiff::Timestamp;

use crate::{
    adapters::gitea::{self, Access, Answer, Gitea, RepoApi, Repository, Team, User},
    model::Standing,
    services::repo_settings::RepoSettings,
};

/// Remembers its answers, so keep one only for a moment.
pub struct Rights<'a> {
    gitea: &'a Gitea,
    repository: &'a Repository,
    circle: Option<Circle>,
    writers: HashMap<i64, Standing>,
}

/// Who has to do with the repository.
struct Circle {
    assignees: Vec<User>,
    /// `None` if Gitea does not tell. A user's repository has none.
    teams: Option<Vec<Team>>,
}

impl Circle {
    async fn of(repo: RepoApi<'_>) -> gitea::Result<Self> {
        let (assignees, teams) = tokio::join!(repo.assignees(), repo.teams());
        let teams = match teams {
            Err(error) if error.refusal() == Some(405) => Some(Vec::new()),
            teams => teams.told()?,
        };
        Ok(Self { assignees: assignees?, teams })
    }
}

impl<'a> Rights<'a> {
    pub fn new(gitea: &'a Gitea, repository: &'a Repository) -> Self {
        Self { gitea, repository, circle: None, writers: HashMap::new() }
    }

    /// Asks ahead, beside another call. What fails here is asked again if it is needed.
    pub async fn prepare(&mut self) {
        self.circle = Circle::of(self.gitea.repo(self.repository)).await.ok();
    }

    pub async fn standing(
        &mut self,
        user: &User,
        settings: &RepoSettings,
    ) -> gitea::Result<Standing> {
        match settings.is_approver(&user.login) {
            Some(true) => Ok(Standing::Allowed),
            Some(false) => Ok(Standing::NoApprover),
            None => self.standing_as_writer(user).await,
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
                || self.standing_as_writer(user).await? == Standing::Allowed))
    }

    async fn standing_as_writer(&mut self, user: &User) -> gitea::Result<Standing> {
        if !self.writers.contains_key(&user.id) {
            let standing = self.find_out(user).await?;
            self.writers.insert(user.id, standing);
        }
        Ok(self.writers[&user.id])
    }

    async fn find_out(&mut self, user: &User) -> gitea::Result<Standing> {
        let repo = self.gitea.repo(self.repository);
        let Circle { assignees, teams } = match &mut self.circle {
            Some(circle) => circle,
            unknown => unknown.insert(Circle::of(repo).await?),
        };
        // Every writer can be assigned, but in an organisation so can some who only read.
        if !assignees.iter().any(|assignee| assignee.id == user.id) {
            return Ok(Standing::NoWriter);
        }
        let lets_in_others = |team: &Team| makes_assignable(team) && !writes_code(team);
        if teams.as_ref().is_some_and(|teams| !teams.iter().any(lets_in_others)) {
            return Ok(Standing::Allowed);
        }

        if self.gitea.owns_org(&user.login, &self.repository.owner.login).await.told()?
            == Some(true)
        {
            return Ok(Standing::Allowed);
        }
        // Its "read" proves nothing: that is also what it says of someone who writes through a team.
        let access = repo.access_of(&user.login).await.told()?;
        if access >= Some(Access::Write) {
            return Ok(Standing::Allowed);
        }
        let mut all_told = teams.is_some() && access.is_some();
        for team in teams
            .iter()
            .flatten()
            .filter(|team| writes_code(team) && team.permission != Access::Owner)
        {
            match self.gitea.is_in_team(team.id, &user.login).await.told()? {
                Some(true) => return Ok(Standing::Allowed),
                told => all_told &= told.is_some(),
            }
        }
        Ok(if all_told { Standing::NoWriter } else { Standing::Unknown })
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
