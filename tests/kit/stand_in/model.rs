//! What the stand-in remembers.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use axum::body::Bytes;
use serde_json::Value;

use crate::person::Tokens;

pub type Id = u64;
pub type Login = &'static str;

#[derive(Default)]
pub struct Gitea {
    pub dir: PathBuf,
    /// Gitea's `ROOT_URL`, with its closing slash.
    pub root_url: String,
    pub tokens: Tokens,
    pub oauth: super::oauth::Provider,
    pub teams: BTreeMap<Id, Team>,
    pub repos: BTreeMap<Id, Repo>,
    pub labels: BTreeMap<Id, Label>,
    pub issues: BTreeMap<Id, Issue>,
    pub entries: BTreeMap<Id, Entry>,
    pub assets: Vec<Asset>,
    pub hooks: BTreeMap<Id, Hook>,
    /// Whether webhooks to loopback are refused, as the default `ALLOWED_HOST_LIST` does.
    pub refuses_loopback: bool,
    pub is_forgejo: bool,
    pub has_log_api: bool,
    pub largest_page: usize,
    pub revoked_tokens: Vec<String>,
    pub lfs_objects: HashMap<(Id, String), Bytes>,
    last_id: Id,
}

impl Gitea {
    pub fn new(dir: &Path, root_url: &str, tokens: Tokens) -> Self {
        // Ids start far from issue numbers, so that mixing the two up shows.
        Self {
            dir: dir.into(),
            root_url: root_url.into(),
            tokens,
            last_id: 1000,
            ..Self::default()
        }
    }

    pub fn next_id(&mut self) -> Id {
        self.last_id += 1;
        self.last_id
    }

    pub fn issue_mut(&mut self, id: Id) -> &mut Issue {
        self.issues.get_mut(&id).unwrap()
    }

    pub fn repo_mut(&mut self, id: Id) -> &mut Repo {
        self.repos.get_mut(&id).unwrap()
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Level {
    None,
    Read,
    Write,
    Admin,
    Owner,
}

impl Level {
    const ALL: [Self; 5] = [Self::None, Self::Read, Self::Write, Self::Admin, Self::Owner];

    pub fn name(self) -> &'static str {
        ["none", "read", "write", "admin", "owner"][self as usize]
    }

    pub fn named(name: &Value) -> Self {
        Self::ALL.into_iter().find(|level| name == level.name()).unwrap_or(Self::None)
    }
}

/// An organisation exists as its teams, each of which covers all its repositories.
pub struct Team {
    pub org: String,
    pub name: String,
    pub is_owners: bool,
    pub units: Value,
    pub members: Vec<Login>,
}

#[derive(Default)]
pub struct Repo {
    pub owner: String,
    pub name: String,
    pub former_names: Vec<String>,
    pub default_branch: String,
    pub private: bool,
    pub archived: bool,
    pub created: i64,
    pub pushed: i64,
    /// Commit statuses, by commit and context.
    pub statuses: HashMap<String, BTreeMap<String, Value>>,
    /// Each with its log.
    pub jobs: Vec<(Value, String)>,
    pub collaborators: BTreeMap<Login, Level>,
    /// The head of each branch, as of the last push or merge.
    pub branches: BTreeMap<String, String>,
}

impl Repo {
    pub fn full_name(&self) -> String {
        format!("{}/{}", self.owner, self.name)
    }
}

#[derive(Clone, PartialEq)]
pub enum LabelHome {
    Repo(Id),
    Org(String),
}

pub struct Label {
    pub home: LabelHome,
    pub name: String,
    pub color: String,
    pub description: String,
    pub exclusive: bool,
}

#[derive(Default)]
pub struct Issue {
    pub repo: Id,
    pub number: u64,
    pub author: Login,
    pub title: String,
    pub body: String,
    pub branch: String,
    pub labels: Vec<Id>,
    pub assignees: Vec<Login>,
    pub blockers: Vec<Id>,
    pub created: i64,
    pub updated: i64,
    pub closed: Option<i64>,
    pub pull: Option<Pull>,
}

#[derive(Default, Clone)]
pub struct Pull {
    pub id: Id,
    pub head: String,
    /// The repository that has the head, if that is a fork.
    pub fork: Option<Id>,
    pub base: String,
    pub head_sha: String,
    pub merge_base: String,
    pub reviewers: Vec<Login>,
    /// Each with its inline comments.
    pub reviews: Vec<(Value, Vec<Value>)>,
    pub conflicts: bool,
    /// Who merged it, and the merge commit.
    pub merged: Option<(Login, String)>,
}

/// One line of an issue's timeline; a comment is one kind.
pub struct Entry {
    pub issue: Id,
    pub kind: &'static str,
    pub author: Login,
    pub body: String,
    /// The fields that only this kind has.
    pub details: Value,
    /// The issue that a cross-reference comes from.
    pub source: Option<Id>,
    pub reactions: Vec<(Login, String)>,
    pub created: i64,
    pub updated: i64,
}

pub struct Asset {
    pub id: Id,
    pub uuid: String,
    pub name: String,
    pub bytes: Bytes,
    pub issue: Id,
    pub comment: Option<Id>,
    pub created: i64,
}

pub struct Hook {
    pub repo: Id,
    pub config: Value,
    pub events: Vec<Value>,
    pub active: bool,
}
