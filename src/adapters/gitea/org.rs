//! Calls on an organisation and its teams.

use serde::Deserialize;

use super::*;

/// The highest level among somebody's teams, in any of the organisation's repositories.
#[derive(Clone, Copy, Deserialize)]
pub struct OrgRights {
    is_owner: bool,
    is_admin: bool,
    can_write: bool,
    can_read: bool,
}

impl OrgRights {
    pub fn level(self) -> Access {
        let levels = [
            (self.is_owner, Access::Owner),
            (self.is_admin, Access::Admin),
            (self.can_write, Access::Write),
            (self.can_read, Access::Read),
        ];
        levels.into_iter().find(|(has, _)| *has).map_or(Access::None, |(_, level)| level)
    }
}

impl Gitea {
    pub async fn org_labels(&self, org: &str) -> Result<Vec<Label>> {
        Ok(all_pages(|| self.get(&["orgs", org, "labels"])).await?.items)
    }

    pub async fn org_rights(&self, org: &str, login: &str) -> Result<OrgRights> {
        json(self.get(&["users", login, "orgs", org, "permissions"])).await
    }

    /// Only a member of the organisation may ask.
    pub async fn org_teams(&self, org: &str) -> Result<Vec<Team>> {
        Ok(all_pages(|| self.get(&["orgs", org, "teams"])).await?.items)
    }

    /// A no is true only if a member asks.
    pub async fn is_in_org(&self, org: &str, login: &str) -> Result<bool> {
        self.exists(&["orgs", org, "members", login]).await
    }

    pub async fn may_see_team(&self, team: u64) -> Result<bool> {
        Ok(send(self.get(&["teams", &team.to_string()])).await.none_if_denied()?.is_some())
    }

    /// A no is true only if a member of the organisation asks, who may see the team.
    pub async fn is_in_team(&self, team: u64, login: &str) -> Result<bool> {
        self.exists(&["teams", &team.to_string(), "members", login]).await
    }

    pub(super) async fn exists(&self, path: &[&str]) -> Result<bool> {
        Ok(send(self.get(path)).await.none_if_404()?.is_some())
    }
}
