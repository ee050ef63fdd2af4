//! Gitea's objects, with only the fields that the bot reads.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer};

#[derive(Clone, Debug, Default, Deserialize)]
pub struct User {
    /// The id is negative for deleted users and for Actions.
    pub id: i64,
    pub login: String,
    #[serde(default)]
    pub email: String,
    #[serde(default)]
    pub html_url: String,
    /// `public`, `limited` or `private`.
    #[serde(default)]
    pub visibility: String,
    /// Whether it administers the whole server. Gitea tells that only to the user and to admins.
    #[serde(default)]
    pub is_admin: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Repository {
    pub id: u64,
    pub name: String,
    pub full_name: String,
    pub owner: User,
    pub html_url: String,
    pub default_branch: String,
    #[serde(default)]
    pub empty: bool,
    #[serde(default)]
    pub archived: bool,
    #[serde(default)]
    pub mirror: bool,
    #[serde(default)]
    pub private: bool,
    #[serde(default)]
    pub internal: bool,
    pub has_issues: Option<bool>,
    pub external_tracker: Option<serde_json::Value>,
    pub has_pull_requests: Option<bool>,
    #[serde(default)]
    pub created_at: Timestamp,
    /// It moves with each push.
    #[serde(default)]
    pub updated_at: Timestamp,
    #[serde(default)]
    pub object_format_name: String,
    /// The rights of the account that asked.
    #[serde(default, deserialize_with = "or_default")]
    pub permissions: Permissions,
}

impl Repository {
    /// Whether something of that time came in a migration, which puts the name of whoever ran
    /// it on everybody's words.
    pub fn imported(&self, created_at: Timestamp) -> bool {
        created_at < self.created_at
    }

    /// Whether everybody who may use the server may read it.
    pub fn is_open_to_all(&self) -> bool {
        !self.private && !self.internal && self.owner.visibility == "public"
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
pub struct Permissions {
    pub admin: bool,
    /// Whether the code may be read.
    #[serde(default)]
    pub pull: bool,
    #[serde(default)]
    pub push: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Issue {
    pub number: u64,
    #[serde(deserialize_with = "or_default")]
    pub user: User,
    pub title: String,
    pub body: String,
    /// The issue's own branch, if not empty.
    #[serde(default, rename = "ref")]
    pub reference: String,
    #[serde(default, deserialize_with = "or_default")]
    pub labels: Vec<Label>,
    #[serde(default, deserialize_with = "or_default")]
    pub assignees: Vec<User>,
    #[serde(default, deserialize_with = "or_default")]
    pub assets: Vec<Asset>,
    pub state: State,
    /// How many comments it has.
    pub comments: Option<u64>,
    pub html_url: String,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    pub pull_request: Option<serde_json::Value>,
    pub repository: RepositoryName,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Open,
    Closed,
}

#[derive(Clone, Debug, Deserialize)]
pub struct RepositoryName {
    pub id: u64,
    pub full_name: String,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Label {
    pub id: u64,
    pub name: String,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Asset {
    pub id: u64,
    pub name: String,
    pub uuid: String,
    #[serde(default)]
    pub size: usize,
    pub created_at: Timestamp,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Comment {
    pub id: u64,
    #[serde(deserialize_with = "or_default")]
    pub user: User,
    pub body: String,
    #[serde(default, deserialize_with = "or_default")]
    pub assets: Vec<Asset>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

#[derive(Clone, Debug, Deserialize)]
pub struct TimelineEntry {
    pub id: u64,
    #[serde(rename = "type")]
    pub kind: EntryKind,
    #[serde(default, deserialize_with = "or_default")]
    pub user: User,
    /// For a label: "1" when it was put on, empty when it was taken off.
    #[serde(default)]
    pub body: String,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
    pub label: Option<Label>,
    pub assignee: Option<User>,
    #[serde(default)]
    pub removed_assignee: bool,
    #[serde(default)]
    pub review_id: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum EntryKind {
    Comment,
    Label,
    Assignees,
    Close,
    Reopen,
    Review,
    ReviewRequest,
    #[serde(other)]
    Other,
}

#[derive(Clone, Debug, Deserialize)]
pub struct PullRequest {
    pub number: u64,
    pub state: State,
    pub merged: bool,
    /// Whether it can be merged. False also for a draft, and while Gitea is still checking.
    pub mergeable: bool,
    #[serde(default)]
    pub draft: bool,
    #[serde(default, deserialize_with = "or_default")]
    pub merge_base: String,
    pub head: Side,
    pub base: Side,
    pub title: String,
    pub html_url: String,
    #[serde(default, deserialize_with = "or_default")]
    pub body: String,
}

impl PullRequest {
    pub fn is_open(&self) -> bool {
        self.state == State::Open
    }

    /// Its branch, unless that is a fork's, or it was pushed for review with no branch.
    pub fn own_branch(&self) -> Option<&str> {
        let Side { name, repo_id, .. } = &self.head;
        (*repo_id == self.base.repo_id && !name.is_empty()).then_some(name)
    }
}

#[derive(Clone, Debug, Deserialize)]
pub struct Side {
    #[serde(rename = "label")]
    pub name: String,
    #[serde(default, deserialize_with = "or_default")]
    pub sha: String,
    /// It is negative once a fork is deleted.
    pub repo_id: i64,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Review {
    pub id: u64,
    #[serde(default, deserialize_with = "or_default")]
    pub user: User,
    pub state: String,
    pub body: String,
    #[serde(default)]
    pub dismissed: bool,
    #[serde(default)]
    pub comments_count: u64,
    #[serde(default, deserialize_with = "or_default")]
    pub commit_id: String,
    #[serde(default)]
    pub updated_at: Timestamp,
    #[serde(default)]
    html_url: String,
}

impl Review {
    pub fn asks_for_changes(&self) -> bool {
        self.state == "REQUEST_CHANGES"
    }

    pub fn is_draft(&self) -> bool {
        self.state == "PENDING"
    }

    /// The id of its entry in the timeline, which only its link tells. A draft has none.
    pub fn timeline_entry(&self) -> Option<u64> {
        self.html_url.rsplit_once("#issuecomment-")?.1.parse().ok()
    }
}

#[derive(Clone, Debug, Deserialize)]
pub struct InlineComment {
    pub id: u64,
    #[serde(default, deserialize_with = "or_default")]
    pub user: User,
    pub body: String,
    pub path: String,
    pub diff_hunk: String,
    /// The line in the new code. `original_position` is the one in the old, and one of them is 0.
    pub position: u64,
    pub original_position: u64,
    pub resolver: Option<User>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl InlineComment {
    pub fn line(&self) -> u64 {
        self.position.max(self.original_position)
    }

    /// What the comments of one thread have in common.
    pub fn spot(&self) -> (String, u64, bool) {
        (self.path.clone(), self.line(), self.position == 0)
    }
}

/// A comment that the bot puts on a line of the new code.
#[derive(serde::Serialize)]
pub struct LineComment {
    pub path: String,
    #[serde(rename = "new_position")]
    pub line: u64,
    pub body: String,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Dependency {
    pub number: u64,
    pub state: State,
    pub repository: Option<RepositoryName>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Team {
    pub id: u64,
    #[serde(default)]
    pub name: String,
    pub permission: Access,
    #[serde(default, deserialize_with = "or_default")]
    pub units_map: BTreeMap<String, Access>,
    #[serde(default)]
    pub includes_all_repositories: bool,
    #[serde(default)]
    pub can_create_org_repo: bool,
}

impl Team {
    pub fn writes_code(&self) -> bool {
        self.permission >= Access::Admin || self.units_map.get("repo.code") >= Some(&Access::Write)
    }

    /// Whether Gitea may list its members among the assignees, although they write no code.
    pub fn passes_for_writers(&self) -> bool {
        let reads = |unit| self.units_map.get(unit) >= Some(&Access::Read);
        !self.writes_code()
            && (self.permission >= Access::Read
                || !self.only_reads()
                || reads("repo.pulls")
                || reads("repo.issues"))
    }

    pub fn only_reads(&self) -> bool {
        self.units_map.values().chain([&self.permission]).all(|access| *access <= Access::Read)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Access {
    None,
    Read,
    Write,
    Admin,
    Owner,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Hook {
    pub id: u64,
    #[serde(default, deserialize_with = "or_default")]
    pub config: BTreeMap<String, String>,
}

impl Hook {
    pub fn leads_to(&self, url: &str) -> bool {
        self.config.get("url").is_some_and(|to| to == url)
    }
}

/// Reads `null` as the default, since Gitea writes it for many empty things.
pub(super) fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    from: D,
) -> Result<T, D::Error> {
    Ok(Option::deserialize(from)?.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_a_public_repository_of_a_public_owner_is_open_to_all() {
        let is_open = |private, internal, visibility| {
            let owner = json!({"id": 1, "login": "acme", "visibility": visibility});
            let fields = json!({
                "id": 1, "name": "app", "full_name": "acme/app", "html_url": "", "owner": owner,
                "default_branch": "main", "private": private, "internal": internal,
            });
            serde_json::from_value::<Repository>(fields).unwrap().is_open_to_all()
        };
        assert!(is_open(false, false, "public"));
        assert!(!is_open(true, false, "public") && !is_open(false, true, "public"));
        assert!(!["limited", "private", ""].into_iter().any(|it| is_open(false, false, it)));
    }
}
