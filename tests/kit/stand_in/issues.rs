//! Opening, editing, closing and searching issues, and references between them.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Value, json};

use super::accounts::login;
use super::model::{Gitea, Id, Issue, Level, Login};
use super::wire::{Call, Reply, ReplyResult, created, no_content, now, ok, require, time};
use crate::markdown::prose;

const LONGEST_TITLE: usize = 255;

static REFERENCE: LazyLock<Regex> = LazyLock::new(|| {
    let closing = r"(close[sd]?|fix(?:e[sd])?|resolve[sd]?):? ";
    Regex::new(&format!(r"(?i)(?:^|[\s(\[])(?:{closing})?([\w.-]+/[\w.-]+)?[#!](\d+)\b")).unwrap()
});

impl Gitea {
    pub fn find_issue(&self, repo: Id, number: u64) -> Option<Id> {
        let found =
            self.issues.iter().find(|(_, issue)| (issue.repo, issue.number) == (repo, number));
        found.map(|(id, _)| *id)
    }

    pub fn issue_url(&self, id: Id) -> String {
        let issue = &self.issues[&id];
        let kind = if issue.pull.is_some() { "pulls" } else { "issues" };
        format!("{}/{kind}/{}", self.repo_url(issue.repo), issue.number)
    }

    pub fn issue_json(&self, id: Id) -> Value {
        let issue = &self.issues[&id];
        let repo = &self.repos[&issue.repo];
        let pull = issue.pull.as_ref().map(|pull| json!({"merged": pull.merged.is_some()}));
        json!({
            "id": id, "number": issue.number, "user": self.user_json(issue.author),
            "title": issue.title, "body": issue.body, "ref": issue.branch,
            "labels": self.labels_json(id), "assets": self.assets_json(id, None),
            "assignees": (!issue.assignees.is_empty()).then(|| self.users_json(&issue.assignees)),
            "state": if issue.closed.is_some() { "closed" } else { "open" }, "is_locked": false,
            "comments": self.comments_on(id).count(), "html_url": self.issue_url(id),
            "created_at": time(issue.created), "updated_at": time(issue.updated),
            "closed_at": issue.closed.map(time), "pull_request": pull, "milestone": null,
            "repository": {
                "id": issue.repo, "name": repo.name, "owner": repo.owner, "full_name": repo.full_name(),
            },
        })
    }

    /// Stores the part that issues and pull requests share.
    pub fn insert_issue(&mut self, call: &Call, repo: Id) -> Result<Id, Reply> {
        self.require_unarchived(repo)?;
        let issue = Issue {
            repo,
            number: self.issues.values().filter(|issue| issue.repo == repo).count() as u64 + 1,
            author: call.user,
            title: call.required("title")?.chars().take(LONGEST_TITLE).collect(),
            body: call.text("body").unwrap_or("").into(),
            branch: call.text("ref").unwrap_or("").into(),
            created: now(),
            updated: now(),
            ..Issue::default()
        };
        let id = self.next_id();
        self.issues.insert(id, issue);
        Ok(id)
    }

    pub fn open_issue(&mut self, call: &Call, repo: Id) -> ReplyResult {
        let id = self.insert_issue(call, repo)?;
        self.finish_opening(call, id, "issue_ref");
        created(self.issue_json(id))
    }

    pub fn finish_opening(&mut self, call: &Call, id: Id, reference_kind: &'static str) {
        let writes = self.granted(self.issues[&id].repo, call.user, "repo.issues") >= Level::Write;
        if writes && !call.list("labels").is_empty() {
            self.put_labels_on(id, call.user, call.list("labels"));
        }
        self.cross_reference(id, call.user, reference_kind, &self.issues[&id].body.clone());
        self.announce(id, call.user, "", "opened", None);
    }

    pub fn edit_issue(&mut self, call: &Call, id: Id) -> ReplyResult {
        if self.issues[&id].author != call.user {
            self.require_level(call, self.issues[&id].repo, "repo.issues", Level::Write)?;
        }
        if let Some(title) = call.text("title").filter(|title| *title != self.issues[&id].title) {
            let old = std::mem::replace(&mut self.issue_mut(id).title, title.into());
            self.record(
                id,
                call.user,
                "change_title",
                "",
                json!({"old_title": old, "new_title": title}),
            );
            self.announce(id, call.user, "", "edited", None);
        }
        // A new body leaves no entry in the timeline.
        if let Some(body) = call.text("body") {
            let issue = self.issue_mut(id);
            (issue.body, issue.updated) = (body.into(), now());
            self.announce(id, call.user, "", "edited", None);
        }
        if call.json["assignees"].is_array() {
            let names = call.list("assignees").iter().filter_map(Value::as_str);
            self.assign(id, call.user, names.map(login).collect::<Result<_, _>>()?);
        }
        if let Some(state) = call.text("state") {
            self.set_closed(id, call.user, state == "closed");
        }
        created(self.issue_json(id))
    }

    /// Paged, with no count.
    pub fn dependencies(&self, call: &Call, id: Id) -> ReplyResult {
        ok(call
            .page(self.issues[&id].blockers.clone())
            .into_iter()
            .map(|it| self.issue_json(it))
            .collect())
    }

    pub fn add_dependency(&mut self, call: &Call, id: Id) -> ReplyResult {
        let blocker = self.find_issue(self.issues[&id].repo, call.json["index"].as_u64().unwrap());
        self.issue_mut(id).blockers.extend(blocker);
        created(self.issue_json(id))
    }

    pub fn delete_issue(&mut self, id: Id) -> ReplyResult {
        self.issues.remove(&id);
        self.entries.retain(|_, entry| entry.issue != id && entry.source != Some(id));
        no_content()
    }

    fn assign(&mut self, id: Id, user: Login, new: Vec<Login>) {
        let old = std::mem::replace(&mut self.issue_mut(id).assignees, new.clone());
        for assignee in old.iter().chain(&new).filter(|one| old.contains(one) != new.contains(one))
        {
            let removed = old.contains(assignee);
            let details =
                json!({"assignee": self.user_json(assignee), "removed_assignee": removed});
            self.record(id, user, "assignees", "", details);
            self.announce(
                id,
                user,
                "assign",
                if removed { "unassigned" } else { "assigned" },
                None,
            );
        }
    }

    pub fn set_closed(&mut self, id: Id, user: Login, closed: bool) {
        if self.issues[&id].closed.is_some() != closed {
            self.issue_mut(id).closed = closed.then(now);
            let (kind, action) = if closed { ("close", "closed") } else { ("reopen", "reopened") };
            self.record(id, user, kind, "", json!({}));
            self.announce(id, user, "", action, None);
        }
    }

    /// The issues that plain `text` names, each with whether a closing word comes before it.
    fn references(&self, repo: Id, text: &str) -> Vec<(Id, bool)> {
        let resolve = |found: regex::Captures| {
            let repo = found.get(2).map_or(Some(repo), |name| self.repo_named(name.as_str()))?;
            Some((self.find_issue(repo, found[3].parse().ok()?)?, found.get(1).is_some()))
        };
        REFERENCE.captures_iter(text).filter_map(resolve).collect()
    }

    pub fn cross_reference(&mut self, source: Id, user: Login, kind: &'static str, markdown: &str) {
        for (target, _) in self.references(self.issues[&source].repo, &prose(markdown)) {
            if target != source {
                let entry = self.record(target, user, kind, "", json!({}));
                self.entries.get_mut(&entry).unwrap().source = Some(source);
            }
        }
    }

    pub fn obey_closing_words(&mut self, repo: Id, user: Login, text: &str) {
        for (issue, _) in self.references(repo, text).into_iter().filter(|(_, closes)| *closes) {
            self.set_closed(issue, user, true);
        }
    }

    /// Newest created first. Any one of the labels suffices, and unknown ones match everything.
    pub fn search_issues(&self, call: &Call) -> ReplyResult {
        let since = call.since()?;
        if let Some(owner) = call.param("owner") {
            let known = login(owner).is_ok() || self.org_home(&owner.to_lowercase()).is_ok();
            require(known, 400, "user does not exist")?;
        }
        let names: Vec<_> = call.param("labels").unwrap_or("").split(',').collect();
        let labels = self.labels.iter().filter(|(_, label)| names.contains(&label.name.as_str()));
        let labels: Vec<Id> = labels.map(|(id, _)| *id).collect();
        let matches = |issue: &Issue| {
            let owner = &self.repos[&issue.repo].owner;
            self.can_read(issue.repo, call.user)
                && issue.updated >= since
                && call.wants_state(issue.closed.is_some())
                && call.param("owner").is_none_or(|wanted| wanted.eq_ignore_ascii_case(owner))
                && call.param("type").is_none_or(|kind| (kind == "pulls") == issue.pull.is_some())
                && (call.param("assigned") != Some("true") || issue.assignees.contains(&call.user))
                && (labels.is_empty() || labels.iter().any(|label| issue.labels.contains(label)))
        };
        let found = self.issues.iter().rev().filter(|(_, issue)| matches(issue));
        call.paged(found.collect(), |(id, _)| self.issue_json(*id))
    }

    pub fn list_issues(&self, call: &Call, repo: Id) -> ReplyResult {
        self.require_level(call, repo, "repo.issues", Level::Read)
            .map_err(|_| super::wire::not_found())?;
        let found = self.issues.iter().rev().filter(|(_, issue)| {
            issue.repo == repo
                && call.wants_state(issue.closed.is_some())
                && call.param("type").is_none_or(|kind| (kind == "pulls") == issue.pull.is_some())
        });
        call.paged(found.collect(), |(id, _)| self.issue_json(*id))
    }
}
