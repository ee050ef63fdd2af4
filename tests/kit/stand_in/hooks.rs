//! Webhooks: signed, unordered and never retried.

use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;

use super::model::{Gitea, Hook, Id, Login};
use super::wire::{Call, ReplyResult, created, no_content, not_found, require};
use crate::loopback;

const PATIENCE: Duration = Duration::from_secs(5);

impl Gitea {
    fn hook_json(&self, id: Id) -> Value {
        let hook = &self.hooks[&id];
        let config =
            json!({"url": hook.config["url"], "content_type": hook.config["content_type"]});
        json!({"id": id, "type": "gitea", "config": config, "events": hook.events, "active": hook.active})
    }

    pub fn list_hooks(&self, call: &Call, repo: Id) -> ReplyResult {
        let hooks = self.hooks.iter().filter(|(_, hook)| hook.repo == repo);
        call.paged(hooks.collect(), |(id, _)| self.hook_json(*id))
    }

    /// A hook is inactive unless asked otherwise.
    pub fn create_hook(&mut self, call: &Call, repo: Id) -> ReplyResult {
        let config = call.json["config"].clone();
        let complete = config["url"].is_string() && config["content_type"].is_string();
        require(complete && call.text("type") == Some("gitea"), 422, "Missing config option")?;
        let (id, events) = (self.next_id(), call.list("events").to_vec());
        self.hooks.insert(id, Hook { repo, config, events, active: call.json["active"] == true });
        created(self.hook_json(id))
    }

    pub fn delete_hook(&mut self, id: Id) -> ReplyResult {
        self.hooks.remove(&id).ok_or_else(not_found)?;
        no_content()
    }

    pub fn test_hook(&self, call: &Call, id: Id) -> ReplyResult {
        let hook = self.hooks.get(&id).ok_or_else(not_found)?;
        if hook.active && hook.events.contains(&"push".into()) && !self.refuses_loopback {
            let push = json!({"repository": self.repo_json(hook.repo, call.user), "commits": []});
            self.deliver(hook, "push", "push", push.to_string());
        }
        no_content()
    }

    /// Tells the repository's hooks. `topic` is `label`, `comment` and so on, or empty for the issue itself.
    pub fn announce(&self, id: Id, sender: Login, topic: &str, action: &str, comment: Option<Id>) {
        let issue = &self.issues[&id];
        let (family, prefix) = match issue.pull {
            Some(_) => ("pull_request", "pull_request"),
            None => ("issues", "issue"),
        };
        let kind = if topic.is_empty() { family.to_owned() } else { format!("{prefix}_{topic}") };
        let narrow = if topic.is_empty() { format!("{family}_only") } else { kind.clone() };
        let subscribed =
            |hook: &&Hook| hook.events.iter().any(|name| name == family || *name == narrow);
        for hook in self
            .hooks
            .values()
            .filter(|hook| hook.repo == issue.repo && hook.active && !self.refuses_loopback)
            .filter(subscribed)
        {
            let mut payload = json!({
                "action": action, "sender": self.user_json(sender),
                "repository": self.repo_json(issue.repo, sender),
            });
            if issue.pull.is_some() {
                payload["pull_request"] = self.pull_json(id);
            }
            if issue.pull.is_none() || comment.is_some() {
                payload["issue"] = self.issue_json(id);
            }
            match comment {
                Some(comment) => {
                    payload["comment"] = self.comment_json(comment);
                    payload["is_pull"] = issue.pull.is_some().into();
                }
                None => payload["number"] = issue.number.into(),
            }
            let event = if comment.is_some() { "issue_comment" } else { family };
            self.deliver(hook, event, &kind, payload.to_string());
        }
    }

    /// The signature covers the JSON even when a form carries it.
    fn deliver(&self, hook: &Hook, event: &str, kind: &str, payload: String) {
        let secret = hook.config["secret"].as_str().unwrap_or("");
        let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).unwrap().chain_update(&payload);
        let signature = hex::encode(mac.finalize().into_bytes());
        let delivery = uuid::Uuid::new_v4().to_string();
        let mut request = loopback::client()
            .post(hook.config["url"].as_str().unwrap())
            .timeout(PATIENCE)
            .header("x-hub-signature-256", format!("sha256={signature}"));
        for make in ["gitea"].into_iter().chain(self.is_forgejo.then_some("forgejo")) {
            request = request
                .header(format!("x-{make}-delivery"), &delivery)
                .header(format!("x-{make}-event"), event)
                .header(format!("x-{make}-event-type"), kind)
                .header(format!("x-{make}-signature"), &signature);
        }
        let request = match hook.config["content_type"].as_str() {
            Some("form") => request.form(&[("payload", payload)]),
            _ => request.header("content-type", "application/json").body(payload),
        };
        tokio::spawn(request.send());
    }
}
