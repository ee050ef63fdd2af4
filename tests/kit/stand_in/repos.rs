//! Repositories, their branches and their files.

use serde_json::{Value, json};
use url::Url;

use super::model::{Gitea, Id, Level, Repo};
use super::wire::{Call, Reply, ReplyResult, created, not_found, now, ok, require, time};

impl Gitea {
    pub fn repo_named(&self, full_name: &str) -> Option<Id> {
        let named = |repo: &Repo| repo.full_name().eq_ignore_ascii_case(full_name);
        self.repos.iter().find(|(_, repo)| named(repo)).map(|(id, _)| *id)
    }

    /// A hidden repository is missing, and a former name redirects whatever the method.
    pub fn find_repo(&self, call: &Call, owner: &str, name: &str) -> Result<Id, Reply> {
        if let Some(id) = self.repo_named(&format!("{owner}/{name}")) {
            return self.can_read(id, call.user).then_some(id).ok_or_else(not_found);
        }
        let once_named = |repo: &&Repo| repo.former_names.iter().any(|former| former == name);
        let mut repos = self.repos.values().filter(|repo| repo.owner == owner);
        let renamed = repos.find(once_named).ok_or_else(not_found)?;
        let path =
            call.uri.to_string().replacen(&format!("{owner}/{name}"), &renamed.full_name(), 1);
        let root = Url::parse(&self.root_url).unwrap();
        Err(Reply::bytes(301, Vec::new())
            .with("location", &format!("{}{}", root.path(), &path[1..])))
    }

    pub fn require_unarchived(&self, repo: Id) -> Result<(), Reply> {
        require(!self.repos[&repo].archived, 423, "repo is archived")
    }

    pub fn repo_url(&self, repo: Id) -> String {
        format!("{}{}", self.root_url, self.repos[&repo].full_name())
    }

    pub fn repo_json(&self, id: Id, viewer: &str) -> Value {
        let (repo, level) = (&self.repos[&id], self.granted(id, viewer, "repo.code"));
        json!({
            "id": id, "owner": self.user_json(&repo.owner), "name": repo.name,
            "full_name": repo.full_name(), "default_branch": repo.default_branch,
            "empty": repo.branches.is_empty(), "private": repo.private, "archived": repo.archived,
            "fork": false, "mirror": false, "has_issues": true, "has_pull_requests": true,
            "html_url": self.repo_url(id), "clone_url": format!("{}.git", self.repo_url(id)),
            "object_format_name": "sha1", "created_at": time(repo.created),
            "updated_at": time(repo.pushed.max(repo.created)),
            "permissions": {"admin": level >= Level::Admin, "push": level >= Level::Write, "pull": level >= Level::Read || !repo.private},
        })
    }

    pub fn repo_by_id(&self, call: &Call, id: Id) -> ReplyResult {
        require(self.repos.contains_key(&id) && self.can_read(id, call.user), 404, "not found")?;
        ok(self.repo_json(id, call.user))
    }

    pub fn fork(&mut self, call: &Call, parent: Id) -> ReplyResult {
        let Repo { name, default_branch, branches, private, .. } = &self.repos[&parent];
        let fork = Repo {
            owner: call.user.into(),
            name: name.clone(),
            default_branch: default_branch.clone(),
            branches: branches.clone(),
            private: *private,
            created: now(),
            ..Repo::default()
        };
        let id = self.next_id();
        self.git(parent, &["clone", "-q", "--bare", ".", self.git_dir(id).to_str().unwrap()])
            .unwrap();
        self.repos.insert(id, fork);
        created(self.repo_json(id, call.user))
    }

    pub fn own_repos(&self, call: &Call) -> ReplyResult {
        let granted = |id: &Id| self.granted(*id, call.user, "repo.code") >= Level::Read;
        let own = self.repos.keys().copied().filter(granted).collect();
        call.paged(own, |id| self.repo_json(id, call.user))
    }

    pub fn create_repo(&mut self, call: &Call, owner: &str) -> ReplyResult {
        let repo = Repo {
            owner: owner.into(),
            name: call.required("name")?.into(),
            default_branch: call.text("default_branch").unwrap_or("main").into(),
            private: call.json["private"] == true,
            created: now(),
            ..Repo::default()
        };
        let id = self.next_id();
        std::fs::create_dir_all(self.git_dir(id)).unwrap();
        self.git(id, &["init", "--bare", "--template=", "-b", &repo.default_branch]).unwrap();
        self.repos.insert(id, repo);
        created(self.repo_json(id, call.user))
    }

    pub fn edit_repo(&mut self, call: &Call, id: Id) -> ReplyResult {
        self.require_level(call, id, "repo.code", Level::Admin)?;
        let repo = self.repo_mut(id);
        if let Some(name) = call.text("name") {
            repo.former_names.push(std::mem::replace(&mut repo.name, name.into()));
        }
        repo.private = call.json["private"].as_bool().unwrap_or(repo.private);
        repo.archived = call.json["archived"].as_bool().unwrap_or(repo.archived);
        ok(self.repo_json(id, call.user))
    }

    pub fn raw(&self, call: &Call, repo: Id, file: &str) -> ReplyResult {
        let object = format!("{}:{file}", call.param("ref").unwrap_or("HEAD"));
        Ok(Reply::bytes(200, self.git(repo, &["cat-file", "blob", &object]).ok_or_else(not_found)?))
    }

    pub fn branch(&self, call: &Call, repo: Id, name: &str) -> ReplyResult {
        let sha = self.repos[&repo].branches.get(name).ok_or_else(not_found)?;
        let writes = self.granted(repo, call.user, "repo.code") >= Level::Write;
        ok(json!({
            "name": name, "commit": {"id": sha}, "protected": false, "required_approvals": 0,
            "status_check_contexts": [], "user_can_push": writes, "user_can_merge": writes,
        }))
    }
}
