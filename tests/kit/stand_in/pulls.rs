//! Pull requests: opening, reviewing and merging, and what a push does to them.

use serde_json::{Value, json};

use super::accounts::login;
use super::model::{Gitea, Id, Level, Login, Pull};
use super::wire::{Call, Reply, ReplyResult, created, error, not_found, ok, require, time};
use crate::markdown::prose;

impl Gitea {
    pub fn pull(&self, issue: Id) -> &Pull {
        self.issues[&issue].pull.as_ref().unwrap()
    }

    pub fn pull_mut(&mut self, issue: Id) -> &mut Pull {
        self.issue_mut(issue).pull.as_mut().unwrap()
    }

    fn pulls_in(&self, repo: Id) -> impl DoubleEndedIterator<Item = Id> {
        let pulls =
            self.issues.iter().filter(move |(_, issue)| issue.repo == repo && issue.pull.is_some());
        pulls.map(|(id, _)| *id)
    }

    fn open_pulls_in(&self, repo: Id) -> Vec<Id> {
        self.pulls_in(repo).filter(|id| self.issues[id].closed.is_none()).collect()
    }

    pub fn pull_json(&self, id: Id) -> Value {
        let (issue, pull) = (&self.issues[&id], self.pull(id));
        let branches = &self.repos[&issue.repo].branches;
        let side = |label: &str, name: &str, sha: Option<&String>| {
            let repo = self.repo_json(issue.repo, issue.author);
            json!({"label": label, "ref": name, "sha": sha, "repo_id": issue.repo, "repo": repo})
        };
        let gone = format!("refs/pull/{}/head", issue.number);
        let head = if branches.contains_key(&pull.head) { &pull.head } else { &gone };
        let title = issue.title.to_lowercase();
        let mut json = self.issue_json(id);
        json.as_object_mut().unwrap().retain(|field, _| {
            !["ref", "assets", "pull_request", "repository"].contains(&field.as_str())
        });
        json["id"] = pull.id.into();
        json["draft"] = (title.starts_with("wip:") || title.starts_with("[wip]")).into();
        json["mergeable"] = (json["draft"] == false && !pull.conflicts).into();
        json["merged"] = pull.merged.is_some().into();
        json["merged_at"] = pull.merged.as_ref().and(issue.closed).map(time).into();
        json["merged_by"] = pull.merged.as_ref().map(|(user, _)| self.user_json(user)).into();
        json["merge_commit_sha"] = pull.merged.as_ref().map(|(_, sha)| sha.as_str()).into();
        json["merge_base"] = pull.merge_base.as_str().into();
        json["requested_reviewers"] = self.users_json(&pull.reviewers);
        json["head"] = side(&pull.head, head, Some(&pull.head_sha));
        json["head"]["repo_id"] = pull.fork.unwrap_or(issue.repo).into();
        json["base"] = side(&pull.base, &pull.base, branches.get(&pull.base));
        json
    }

    pub fn list_pulls(&self, call: &Call, repo: Id) -> ReplyResult {
        let wanted = self
            .pulls_in(repo)
            .rev()
            .filter(|id| call.wants_state(self.issues[id].closed.is_some()));
        call.paged(wanted.collect(), |id| {
            let mut json = self.pull_json(id);
            if self.pull(id).reviewers.is_empty() {
                json["requested_reviewers"] = Value::Null;
            }
            json
        })
    }

    /// Gives the oldest for `base/head`, even a closed one.
    pub fn pull_between(&self, repo: Id, pair: &str) -> ReplyResult {
        let joins = |id: &Id| format!("{}/{}", self.pull(*id).base, self.pull(*id).head) == pair;
        ok(self.pull_json(self.pulls_in(repo).find(joins).ok_or_else(not_found)?))
    }

    pub fn open_pull(&mut self, call: &Call, repo: Id) -> ReplyResult {
        let (head, base) = (call.required("head")?, call.required("base")?);
        require(head != base, 422, "There are no changes between the head and the base")?;
        let (fork, head) = match head.split_once(':') {
            Some((owner, head)) => {
                (self.repo_named(&format!("{owner}/{}", self.repos[&repo].name)), head)
            }
            None => (None, head),
        };
        let exists = |repo, branch| self.repos[&repo].branches.contains_key(branch);
        require(exists(fork.unwrap_or(repo), head) && exists(repo, base), 404, "not found")?;
        let same = |id: &Id| {
            let pull = self.pull(*id);
            (pull.fork, &*pull.head, &*pull.base) == (fork, head, base)
        };
        let is_new = !self.open_pulls_in(repo).iter().any(same);
        require(is_new, 409, "pull request already exists for these targets")?;
        let id = self.insert_issue(call, repo)?;
        let pull = Pull {
            id: self.next_id(),
            head: head.into(),
            fork,
            base: base.into(),
            ..Pull::default()
        };
        self.issue_mut(id).pull = Some(pull);
        self.follow_head(id, call.user);
        self.finish_opening(call, id, "pull_ref");
        created(self.pull_json(id))
    }

    pub fn edit_pull(&mut self, call: &Call, id: Id) -> ReplyResult {
        self.edit_issue(call, id)?;
        created(self.pull_json(id))
    }

    fn follow_head(&mut self, id: Id, user: Login) {
        let (issue, pull) = (&self.issues[&id], self.pull(id));
        let sha = self.repos[&pull.fork.unwrap_or(issue.repo)].branches[&pull.head].clone();
        if let Some(fork) = pull.fork {
            self.git(
                issue.repo,
                &["fetch", "-q", self.git_dir(fork).to_str().unwrap(), &pull.head],
            );
        }
        self.git(issue.repo, &["update-ref", &format!("refs/pull/{}/head", issue.number), &sha]);
        let merge_base = self.git_text(issue.repo, &["merge-base", &pull.base, &sha]);
        let pull = self.pull_mut(id);
        (pull.head_sha, pull.merge_base) = (sha, merge_base.unwrap_or_default());
        self.record(id, user, "pull_push", "", json!({}));
    }

    pub fn pull_files(&self, call: &Call, id: Id) -> ReplyResult {
        let pull = self.pull(id);
        let diff = ["diff", "--name-only", "-z", "-M", &pull.merge_base, &pull.head_sha];
        let names = self.git_text(self.issues[&id].repo, &diff).ok_or_else(not_found)?;
        call.paged(names.split_terminator('\0').collect(), |name| json!({"filename": name}))
    }

    pub fn request_reviews(&mut self, call: &Call, id: Id) -> ReplyResult {
        for name in call.list("reviewers") {
            let (reviewer, issue) = (login(name.as_str().unwrap_or(""))?, &self.issues[&id]);
            let fit = reviewer != issue.author && self.can_read(issue.repo, reviewer);
            require(fit, 422, "this user cannot review the pull request")?;
            if !self.pull(id).reviewers.contains(&reviewer) {
                self.pull_mut(id).reviewers.push(reviewer);
                let details = json!({"assignee": self.user_json(reviewer)});
                self.record(id, call.user, "review_request", "", details);
            }
        }
        created(json!([]))
    }

    pub fn merge(&mut self, call: &Call, id: Id) -> ReplyResult {
        let (issue, pull) = (&self.issues[&id], self.pull(id).clone());
        let repo = issue.repo;
        self.require_level(call, repo, "repo.code", Level::Write)?;
        require(issue.closed.is_none(), 405, "the pull request is closed")?;
        let base = format!("refs/heads/{}", pull.base);
        let tree = self.git_text(repo, &["merge-tree", "--write-tree", &base, &pull.head_sha]);
        let tree = tree.ok_or_else(|| error(409, "merge conflict"))?;
        let message = format!("Merge pull request '{}' (#{})", issue.title, issue.number);
        let commit = ["commit-tree", &tree, "-p", &base, "-p", &pull.head_sha, "-m", &message];
        let commit = self.git_text(repo, &commit).unwrap();
        self.git(repo, &["update-ref", &base, &commit]).unwrap();
        let text = format!("{}\n{}\n{}", issue.title, prose(&issue.body), self.commented_prose(id));

        self.pull_mut(id).merged = Some((call.user, commit));
        let entry = self.record(id, call.user, "merge_pull", "", json!({}));
        self.issue_mut(id).closed = Some(self.entries[&entry].created);
        self.announce(id, call.user, "", "closed", None);
        self.obey_closing_words(repo, call.user, &text);
        self.notice_moved_branches(repo, call.user);
        Ok(Reply::bytes(200, Vec::new()))
    }

    pub fn notice_moved_branches(&mut self, repo: Id, user: Login) {
        let format = "--format=%(refname:lstrip=2) %(objectname)";
        let heads = self.git_text(repo, &["for-each-ref", format, "refs/heads"]).unwrap();
        let heads = heads.lines().filter_map(|line| line.split_once(' '));
        let heads = heads.map(|(name, sha)| (name.into(), sha.into())).collect();
        if heads != self.repos[&repo].branches {
            self.repo_mut(repo).pushed = super::wire::now();
        }
        let before = std::mem::replace(&mut self.repo_mut(repo).branches, heads);

        for id in self.open_pulls_in(repo) {
            match self.repos[&self.pull(id).fork.unwrap_or(repo)].branches.get(&self.pull(id).head)
            {
                None => self.set_closed(id, user, true),
                Some(sha) if *sha == self.pull(id).head_sha => {}
                Some(_) => {
                    self.follow_head(id, user);
                    self.announce(id, user, "sync", "synchronized", None);
                }
            }
        }
        for id in self.open_pulls_in(repo) {
            let merge =
                ["merge-tree", "--write-tree", &self.pull(id).base, &self.pull(id).head_sha];
            self.pull_mut(id).conflicts = self.git(repo, &merge).is_none();
        }
        // Commit messages count as plain text, backticks or not.
        if let Some(old) = before.get(&self.repos[&repo].default_branch) {
            let messages = self.git_text(repo, &["log", "--format=%B", &format!("{old}..HEAD")]);
            self.obey_closing_words(repo, user, &messages.unwrap_or_default());
        }
    }
}
