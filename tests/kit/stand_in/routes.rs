//! The REST routes, and the checks that come before all of them.

use serde_json::json;

use super::accounts::login;
use super::model::{Gitea, Id, LabelHome, Level};
use super::wire::{
    Call, Reply, ReplyResult, created, error, no_content, not_found, number, ok, require,
};

impl Gitea {
    pub fn route(&mut self, call: &Call, path: &[&str]) -> ReplyResult {
        self.check_scope(call, path)?;
        match (call.method.as_str(), path) {
            ("GET", ["version"]) if self.is_forgejo => ok(json!({"version": "9.0.0+gitea-1.22.0"})),
            ("GET", ["version"]) => ok(json!({"version": "1.27.0"})),
            ("GET", ["settings", "api"]) => ok(json!({"max_response_items": self.largest_page})),
            ("GET", ["user"]) => ok(self.user_json(call.user)),
            ("GET", ["users", user]) => ok(self.user_json(login(user)?)),
            ("DELETE", ["users", _, "tokens", token]) => {
                self.revoked_tokens.push((*token).into());
                no_content()
            }
            ("GET", ["user", "repos"]) => self.own_repos(call),
            ("POST", ["user", "applications", "oauth2"]) => self.oauth.register(call),
            ("POST", ["user", "repos"]) => self.create_repo(call, call.user),
            ("GET", ["users", user, "orgs", org, "permissions"]) => self.org_rights(user, org),
            ("POST", ["orgs"]) => self.create_org(call),
            ("POST", ["orgs", org, "repos"]) => self.create_repo(call, org),
            ("GET", ["orgs", org, "teams"]) => self.org_teams(call, org),
            ("GET", ["orgs", org, "members", user]) => self.org_member(org, user),
            ("POST", ["orgs", org, "teams"]) => self.create_team(call, org),
            ("GET", ["orgs", org, "labels"]) => self.list_labels(call, self.org_home(org)?),
            ("POST", ["orgs", org, "labels"]) => self.create_label(call, self.org_home(org)?),
            ("GET", ["teams", id]) => ok(self.team_json(self.visible_team(call, number(id)?)?)),
            ("GET", ["teams", id, "members", user]) => self.team_member(call, number(id)?, user),
            ("PUT", ["teams", id, "members", user]) => self.join_team(number(id)?, user),
            ("GET", ["repositories", id]) => self.repo_by_id(call, number(id)?),
            ("GET", ["repos", "issues", "search"]) => self.search_issues(call),
            (_, ["repos", owner, name, rest @ ..]) => {
                let repo = self.find_repo(call, owner, name)?;
                self.route_repo(call, repo, rest)
            }
            _ => Err(unknown(call)),
        }
    }

    fn route_repo(&mut self, call: &Call, repo: Id, path: &[&str]) -> ReplyResult {
        match (call.method.as_str(), path) {
            ("GET", []) => ok(self.repo_json(repo, call.user)),
            ("PATCH", []) => self.edit_repo(call, repo),
            ("POST", ["markdown"]) => {
                Ok(Reply::bytes(200, crate::markdown::html(call.required("Text")?).into()))
            }
            ("POST", ["forks"]) => self.fork(call, repo),
            ("GET", ["assignees"]) => self.assignees(repo),
            ("GET", ["teams"]) => self.repo_teams(repo),
            ("GET", ["collaborators"]) => {
                let logins = self.repos[&repo].collaborators.keys().collect();
                call.paged(logins, |login| self.user_json(login))
            }
            ("GET", ["collaborators", user, "permission"]) => self.permission(call, repo, user),
            ("PUT", ["collaborators", user]) => self.add_collaborator(call, repo, user),
            ("DELETE", ["collaborators", user]) => {
                self.repo_mut(repo).collaborators.remove(login(user)?);
                no_content()
            }
            ("POST", ["statuses", sha]) => self.set_status(call, repo, sha),
            ("GET", ["commits", sha, "status"]) => self.combined_status(call, repo, sha),
            (_, ["actions", rest @ ..]) => self.route_actions(call, repo, rest),
            ("POST", ["branch_protections"]) => self.protect_branch(call, repo),
            ("GET", ["labels"]) => self.list_labels(call, LabelHome::Repo(repo)),
            ("POST", ["labels"]) => self.create_label(call, LabelHome::Repo(repo)),
            (_, ["hooks", rest @ ..]) => self.route_hooks(call, repo, rest),
            ("GET", ["raw", file @ ..]) => self.raw(call, repo, &file.join("/")),
            ("GET", ["branches", name @ ..]) => self.branch(call, repo, &name.join("/")),
            ("GET", ["issues"]) => self.list_issues(call, repo),
            ("POST", ["issues"]) => self.open_issue(call, repo),
            (_, ["issues", "comments", id, rest @ ..]) => {
                let entry = self.entries.get(&number(id)?).ok_or_else(not_found)?;
                require(self.issues[&entry.issue].repo == repo, 404, "not found")?;
                self.route_comment(call, number(id)?, rest)
            }
            (_, ["issues", n, rest @ ..]) => match (self.find_issue(repo, number(n)?), rest) {
                (Some(issue), _) => self.route_issue(call, issue, rest),
                (None, ["comments" | "timeline"]) => Err(error(500, "")),
                (None, _) => Err(not_found()),
            },
            (_, ["pulls", rest @ ..]) => {
                require(!self.repos[&repo].branches.is_empty(), 404, "not found")?;
                self.route_pulls(call, repo, rest)
            }
            _ => Err(unknown(call)),
        }
    }

    fn route_issue(&mut self, call: &Call, issue: Id, path: &[&str]) -> ReplyResult {
        match (call.method.as_str(), path) {
            ("GET", []) => ok(self.issue_json(issue)),
            ("PATCH", []) => self.edit_issue(call, issue),
            ("DELETE", []) => self.delete_issue(issue),
            ("GET", ["dependencies"]) => self.dependencies(call, issue),
            ("POST", ["dependencies"]) => self.add_dependency(call, issue),
            ("POST", ["reactions"]) => created(json!({"content": call.required("content")?})),
            ("GET", ["timeline"]) => self.timeline(call, issue),
            ("GET", ["comments"]) => self.comments(call, issue),
            ("POST", ["comments"]) => self.comment(call, issue),
            ("GET", ["assets"]) => ok(self.assets_json(issue, None)),
            ("POST", ["assets"]) => self.attach(call, issue, None),
            ("GET", ["labels"]) => ok(self.labels_json(issue)),
            ("POST", ["labels"]) => self.add_labels(call, issue),
            ("DELETE", ["labels", id]) => self.remove_label(call, issue, number(id).unwrap_or(0)),
            _ => Err(unknown(call)),
        }
    }

    fn route_comment(&mut self, call: &Call, comment: Id, path: &[&str]) -> ReplyResult {
        let issue = self.entries[&comment].issue;
        match (call.method.as_str(), path) {
            ("GET", []) => {
                let mut alone = self.comment_json(comment);
                alone["assets"] = serde_json::json!([]);
                ok(alone)
            }
            ("PATCH", []) => self.edit_comment(call, comment),
            ("DELETE", []) => self.delete_comment(call, comment),
            ("GET", ["reactions"]) => self.reactions(comment),
            ("POST", ["reactions"]) => self.react(call, comment),
            ("GET", ["assets"]) => ok(self.assets_json(issue, Some(comment))),
            ("POST", ["assets"]) => self.attach(call, issue, Some(comment)),
            ("DELETE", ["assets", id]) => {
                self.assets.retain(|asset| asset.id.to_string() != *id);
                no_content()
            }
            _ => Err(unknown(call)),
        }
    }

    fn route_pulls(&mut self, call: &Call, repo: Id, path: &[&str]) -> ReplyResult {
        let pull = |n: &str| {
            let issue = self.find_issue(repo, number(n)?);
            issue.filter(|id| self.issues[id].pull.is_some()).ok_or_else(not_found)
        };
        match (call.method.as_str(), path) {
            ("GET", []) => self.list_pulls(call, repo),
            ("POST", []) => self.open_pull(call, repo),
            ("GET", [n]) => ok(self.pull_json(pull(n)?)),
            ("PATCH", [n]) => self.edit_pull(call, pull(n)?),
            ("GET", [n, "files"]) => self.pull_files(call, pull(n)?),
            ("POST", [n, "requested_reviewers"]) => self.request_reviews(call, pull(n)?),
            ("GET", [n, "reviews"]) => self.reviews(call, pull(n)?),
            ("GET", [n, "reviews", id]) => ok(self.find_review(pull(n)?, number(id)?)?.0.clone()),
            ("GET", [n, "reviews", id, "comments"]) => self.inline_comments(pull(n)?, number(id)?),
            ("POST", [n, "reviews"]) => self.review(call, pull(n)?),
            ("DELETE", [n, "reviews", id]) => self.delete_review(pull(n)?, number(id)?),
            ("POST", [_, "comments", _, "replies"]) if self.is_forgejo => Err(not_found()),
            ("POST", [n, "comments", id, "replies"]) => {
                self.reply_on_line(call, pull(n)?, number(id)?)
            }
            ("POST", [n, "merge"]) => self.merge(call, pull(n)?),
            ("GET", [_, _, ..]) => self.pull_between(repo, &path.join("/")),
            _ => Err(unknown(call)),
        }
    }

    fn route_hooks(&mut self, call: &Call, repo: Id, path: &[&str]) -> ReplyResult {
        self.require_level(call, repo, "repo.code", Level::Admin)?;
        match (call.method.as_str(), path) {
            ("GET", []) => self.list_hooks(call, repo),
            ("POST", []) => self.create_hook(call, repo),
            ("POST", [id, "tests"]) => self.test_hook(call, number(id)?),
            ("DELETE", [id]) => self.delete_hook(number(id)?),
            _ => Err(unknown(call)),
        }
    }
}

/// Answers an unknown route. It is no 404, which a client could take for Gitea's own answer.
fn unknown(call: &Call) -> Reply {
    error(501, &format!("the stand-in Gitea lacks {} {}", call.method, call.uri.path()))
}
