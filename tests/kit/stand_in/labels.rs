//! Labels of repositories and organisations, and putting them on issues.

use serde_json::{Value, json};

use super::model::{Gitea, Id, Label, LabelHome, Level, Login};
use super::wire::{Call, Reply, ReplyResult, created, no_content, ok, reply, require};

impl Label {
    /// Exclusive labels that share this evict each other.
    fn scope(&self) -> Option<&str> {
        self.name.rsplit_once('/').filter(|_| self.exclusive).map(|(scope, _)| scope)
    }
}

impl Gitea {
    pub fn org_home(&self, org: &str) -> Result<LabelHome, Reply> {
        require(self.teams_of(org).next().is_some(), 404, "not found")?;
        Ok(LabelHome::Org(org.into()))
    }

    fn label_json(&self, id: Id) -> Value {
        let label = &self.labels[&id];
        json!({
            "id": id, "name": label.name, "color": label.color, "description": label.description,
            "exclusive": label.exclusive, "is_archived": false,
        })
    }

    pub fn labels_json(&self, issue: Id) -> Value {
        self.issues[&issue].labels.iter().map(|id| self.label_json(*id)).collect()
    }

    pub fn list_labels(&self, call: &Call, home: LabelHome) -> ReplyResult {
        let mut labels: Vec<_> =
            self.labels.iter().filter(|(_, label)| label.home == home).collect();
        labels.sort_by_key(|(_, label)| &label.name);
        let total = labels.len();
        let page = call.page(labels).into_iter().map(|(id, _)| self.label_json(*id));
        Ok(reply(200, page.collect()).counting(total))
    }

    /// A name that is taken makes a second label.
    pub fn create_label(&mut self, call: &Call, home: LabelHome) -> ReplyResult {
        if let LabelHome::Repo(repo) = home {
            self.require_level(call, repo, "repo.issues", Level::Write)?;
        }
        let label = Label {
            home,
            name: call.required("name")?.into(),
            color: call.required("color")?.trim_start_matches('#').into(),
            description: call.text("description").unwrap_or("").into(),
            exclusive: call.json["exclusive"] == true,
        };
        let id = self.next_id();
        self.labels.insert(id, label);
        created(self.label_json(id))
    }

    pub fn add_labels(&mut self, call: &Call, issue: Id) -> ReplyResult {
        self.require_level(call, self.issues[&issue].repo, "repo.issues", Level::Write)?;
        let wanted = call.list("labels");
        let alike = wanted.iter().all(Value::is_string) || wanted.iter().all(Value::is_number);
        require(alike, 400, "labels should be an array of strings or integers")?;
        self.put_labels_on(issue, call.user, wanted);
        ok(self.labels_json(issue))
    }

    /// Takes ids or names, and drops unknown ones without a word.
    pub fn put_labels_on(&mut self, issue: Id, user: Login, wanted: &[Value]) {
        let repo = self.issues[&issue].repo;
        let homes = [LabelHome::Repo(repo), LabelHome::Org(self.repos[&repo].owner.clone())];
        let known = self.labels.iter().filter(|(id, label)| {
            let goes_by_name = !self.is_forgejo || label.home == homes[0];
            homes.contains(&label.home)
                && wanted.iter().any(|one| one == **id || goes_by_name && *one == label.name)
        });
        for id in known.map(|(id, _)| *id).collect::<Vec<_>>() {
            let present = self.issues[&issue].labels.clone();
            if present.contains(&id) {
                continue;
            }
            for other in present {
                let scope = self.labels[&id].scope();
                if scope.is_some() && scope == self.labels[&other].scope() {
                    self.take_label_off(issue, user, other);
                }
            }
            self.issue_mut(issue).labels.push(id);
            self.record(issue, user, "label", "1", json!({"label": self.label_json(id)}));
        }
        self.announce(issue, user, "label", "label_updated", None);
    }

    pub fn remove_label(&mut self, call: &Call, issue: Id, label: Id) -> ReplyResult {
        self.require_level(call, self.issues[&issue].repo, "repo.issues", Level::Write)?;
        require(self.labels.contains_key(&label), 404, "label does not exist")?;
        if self.issues[&issue].labels.contains(&label) {
            self.take_label_off(issue, call.user, label);
        }
        self.announce(issue, call.user, "label", "label_updated", None);
        no_content()
    }

    fn take_label_off(&mut self, issue: Id, user: Login, label: Id) {
        self.issue_mut(issue).labels.retain(|id| *id != label);
        self.record(issue, user, "label", "", json!({"label": self.label_json(label)}));
    }
}
