//! Commit statuses and protected branches. Neither moves an issue's time.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use super::model::{Gitea, Id, Level};
use super::wire::{Call, ReplyResult, created, reply};

impl Gitea {
    /// As on Forgejo, it sends no webhook.
    pub fn set_status(&mut self, call: &Call, repo: Id, sha: &str) -> ReplyResult {
        self.require_level(call, repo, "repo.code", Level::Write)?;
        let text = |field| call.text(field).unwrap_or("");
        let status = json!({
            "status": text("state"), "context": text("context"),
            "description": text("description"), "target_url": text("target_url"),
        });
        self.repo_mut(repo)
            .statuses
            .entry(sha.into())
            .or_default()
            .insert(text("context").into(), status.clone());
        created(status)
    }

    pub fn combined_status(&self, call: &Call, repo: Id, sha: &str) -> ReplyResult {
        let all =
            self.repos[&repo].statuses.get(sha).into_iter().flat_map(|all| all.values().cloned());
        let (total, page) = (all.clone().count(), call.page(all.collect()));
        let statuses = if page.is_empty() { Value::Null } else { page.into() };
        Ok(reply(200, json!({"statuses": statuses})).counting(total))
    }

    pub fn protect_branch(&mut self, call: &Call, repo: Id) -> ReplyResult {
        let hook = self.git_dir(repo).join("hooks/pre-receive");
        let script = format!(
            "#!/bin/sh\n! grep -q ' refs/heads/{}$' || {{ echo 'Gitea: Not allowed to push to protected branch'; exit 1; }}\n",
            call.required("rule_name")?
        );
        std::fs::create_dir_all(hook.parent().unwrap()).unwrap();
        std::fs::write(&hook, script).unwrap();
        std::fs::set_permissions(hook, PermissionsExt::from_mode(0o755)).unwrap();
        created(Value::Null)
    }
}
