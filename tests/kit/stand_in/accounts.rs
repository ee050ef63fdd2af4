//! Users, teams, and who may do what.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::model::{Gitea, Id, Level, Login, Team};
use super::wire::{Call, Reply, ReplyResult, created, error, no_content, not_found, ok, require};
use crate::person::{ACCOUNTS, BOT};

pub fn login(name: &str) -> Result<Login, Reply> {
    ACCOUNTS.into_iter().find(|login| login.eq_ignore_ascii_case(name)).ok_or_else(not_found)
}

impl Gitea {
    pub fn authenticate(&self, call: &Call) -> Result<Login, Reply> {
        let token = match call.header("authorization").split_once(' ') {
            Some(("Basic", encoded)) => {
                let pair = BASE64_STANDARD.decode(encoded).unwrap_or_default();
                String::from_utf8_lossy(&pair).split_once(':').unwrap_or_default().1.to_owned()
            }
            Some(("token" | "Bearer", token)) => token.to_owned(),
            None if call.uri.path() == "/api/v1/version" => return Ok(""),
            _ => String::new(),
        };
        let user = self
            .tokens
            .iter()
            .find(|(_, known)| Some(known.as_str()) == token.split('~').next())
            .map(|(user, _)| *user);
        user.or(self.oauth.owner_of(&token))
            .filter(|_| !self.revoked_tokens.contains(&token))
            .ok_or_else(|| {
                error(401, "invalid username, password or token")
                    .with("www-authenticate", "Basic realm=\"Gitea\"")
            })
    }

    /// The bot's token may write only issues and repositories. One that ends in `~` and a list of
    /// scopes has those alone.
    pub fn check_scope(&self, call: &Call, path: &[&str]) -> Result<(), Reply> {
        let allowed = call.user != BOT || call.method == "GET" || path.first() == Some(&"repos");
        let area = match path {
            ["repos", _, _, "issues" | "labels" | "milestones", ..] => "issue",
            ["repos" | "repositories", ..] => "repository",
            ["user" | "users", ..] => "user",
            ["orgs" | "teams", ..] => "organization",
            _ => "",
        };
        let level = if call.method == "GET" { "" } else { "write" };
        let scopes = call.header("authorization").split_once('~').filter(|_| !area.is_empty());
        let allowed =
            allowed && scopes.is_none_or(|(_, it)| it.contains(&format!("{level}:{area}")));
        require(allowed, 403, "token does not have at least one of required scope(s)")
    }

    pub fn user_json(&self, login: &str) -> Value {
        let id = ACCOUNTS.iter().position(|known| *known == login).unwrap_or(ACCOUNTS.len()) + 1;
        json!({
            "id": id, "login": login, "username": login, "full_name": "", "is_admin": false,
            "email": format!("{login}@example.test"), "visibility": "public",
            "html_url": format!("{}{login}", self.root_url),
        })
    }

    pub fn users_json(&self, logins: &[Login]) -> Value {
        logins.iter().map(|login| self.user_json(login)).collect()
    }

    pub fn teams_of<'a>(&'a self, org: &'a str) -> impl Iterator<Item = (&'a Id, &'a Team)> {
        self.teams.iter().filter(move |(_, team)| team.org == org)
    }

    fn memberships<'a>(&'a self, org: &'a str, user: &'a str) -> impl Iterator<Item = &'a Team> {
        self.teams_of(org).map(|(_, team)| team).filter(move |team| team.members.contains(&user))
    }

    fn owns(&self, owner: &str, user: &str) -> bool {
        owner == user || self.memberships(owner, user).any(|team| team.is_owners)
    }

    /// What `user` was granted in one unit of a repository, such as `repo.code`.
    pub fn granted(&self, repo: Id, user: &str, unit: &str) -> Level {
        let repo = &self.repos[&repo];
        if self.owns(&repo.owner, user) {
            return Level::Owner;
        }
        let teams = self.memberships(&repo.owner, user).map(|team| Level::named(&team.units[unit]));
        teams.chain(repo.collaborators.get(user).copied()).max().unwrap_or(Level::None)
    }

    pub fn can_read(&self, repo: Id, user: &str) -> bool {
        !self.repos[&repo].private || self.granted(repo, user, "repo.issues") >= Level::Read
    }

    pub fn require_level(
        &self,
        call: &Call,
        repo: Id,
        unit: &str,
        least: Level,
    ) -> Result<(), Reply> {
        let message = format!("user should have {} access to {unit}", least.name());
        require(self.granted(repo, call.user, unit) >= least, 403, &message)
    }

    pub fn add_collaborator(&mut self, call: &Call, repo: Id, user: &str) -> ReplyResult {
        self.require_level(call, repo, "repo.code", Level::Admin)?;
        let level = Level::named(&call.json["permission"]);
        self.repo_mut(repo).collaborators.insert(login(user)?, level);
        no_content()
    }

    /// Only admins may ask about others, and a team's rights do not show.
    pub fn permission(&self, call: &Call, repo: Id, user: &str) -> ReplyResult {
        if call.user != user {
            self.require_level(call, repo, "repo.code", Level::Admin)?;
        }
        let user = login(user)?;
        let shown = match self.granted(repo, user, "repo.code") {
            Level::Owner => Level::Owner,
            _ => *self.repos[&repo].collaborators.get(user).unwrap_or(&Level::None),
        };
        ok(
            json!({"permission": shown.name(), "role_name": shown.name(), "user": self.user_json(user)}),
        )
    }

    /// Writers, and also members of teams that merely read issues or pull requests.
    pub fn assignees(&self, repo: Id) -> ReplyResult {
        let listed = |user: &Login| {
            let writes = |unit| self.granted(repo, user, unit) >= Level::Write;
            let mut teams = self.memberships(&self.repos[&repo].owner, user);
            writes("repo.code")
                || writes("repo.issues")
                || teams.any(|team| {
                    let reads = |unit: &str| Level::named(&team.units[unit]) >= Level::Read;
                    reads("repo.pulls") || reads("repo.issues")
                })
        };
        ok(self.users_json(&ACCOUNTS.into_iter().filter(listed).collect::<Vec<_>>()))
    }

    pub fn create_org(&mut self, call: &Call) -> ReplyResult {
        let org = call.required("username")?;
        let units = json!({"repo.code": "owner", "repo.issues": "owner", "repo.pulls": "owner"});
        let (id, name, members) = (self.next_id(), "Owners".into(), vec![call.user]);
        self.teams.insert(id, Team { org: org.into(), name, is_owners: true, units, members });
        created(self.user_json(org))
    }

    pub fn create_team(&mut self, call: &Call, org: &str) -> ReplyResult {
        require(self.owns(org, call.user), 403, "Must be an organization owner")?;
        let (id, name) = (self.next_id(), call.required("name")?.into());
        let units = call.json["units_map"].clone();
        self.teams
            .insert(id, Team { org: org.into(), name, is_owners: false, units, members: vec![] });
        created(self.team_json(id))
    }

    pub fn team_json(&self, id: Id) -> Value {
        let team = &self.teams[&id];
        json!({
            "id": id, "name": team.name, "units_map": team.units, "includes_all_repositories": true,
            "permission": if team.is_owners { "owner" } else { "none" },
        })
    }

    pub fn repo_teams(&self, repo: Id) -> ReplyResult {
        let teams = self.teams_of(&self.repos[&repo].owner).map(|(id, _)| self.team_json(*id));
        let teams: Vec<_> = teams.collect();
        require(!teams.is_empty(), 405, "repo is not owned by an organization")?;
        ok(teams.into())
    }

    pub fn join_team(&mut self, team: Id, user: &str) -> ReplyResult {
        self.teams.get_mut(&team).ok_or_else(not_found)?.members.push(login(user)?);
        no_content()
    }

    pub fn org_teams(&self, call: &Call, org: &str) -> ReplyResult {
        self.org_member(org, call.user)
            .map_err(|_| error(403, "Must be an organization member"))?;
        call.paged(self.teams_of(org).collect(), |(id, _)| self.team_json(*id))
    }

    pub fn org_member(&self, org: &str, user: &str) -> ReplyResult {
        self.memberships(org, login(user)?).next().ok_or_else(not_found)?;
        no_content()
    }

    pub fn visible_team(&self, call: &Call, id: Id) -> Result<Id, Reply> {
        let team = self.teams.get(&id).ok_or_else(not_found)?;
        if !team.members.contains(&call.user) && !self.owns(&team.org, call.user) {
            let in_org = self.memberships(&team.org, call.user).next().is_some();
            return Err(if in_org { error(403, "Must be a team member") } else { not_found() });
        }
        Ok(id)
    }

    pub fn team_member(&self, call: &Call, team: Id, user: &str) -> ReplyResult {
        let team = &self.teams[&self.visible_team(call, team)?];
        require(team.members.contains(&login(user)?), 404, "not found")?;
        ok(self.user_json(user))
    }

    pub fn org_rights(&self, user: &str, org: &str) -> ReplyResult {
        self.org_home(org)?;
        let owner = self.owns(org, login(user)?);
        ok(json!({
            "is_owner": owner, "is_admin": owner, "can_write": owner,
            "can_read": owner, "can_create_repository": owner,
        }))
    }
}
