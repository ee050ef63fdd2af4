//! Calls that change nothing, and whose answer tells what the bot may do.

use reqwest::Method;
use serde_json::json;

use super::*;

pub const SCOPES: [&str; 4] = ["write:issue", "write:repository", "read:user", "read:organization"];

impl Gitea {
    pub async fn version(&self) -> Result<String> {
        #[derive(serde::Deserialize)]
        struct Server {
            version: String,
        }
        Ok(json::<Server>(self.get(&["version"]))
            .await
            .map_err(Error::with_denials_as_refusals)?
            .version)
    }

    /// Finds the scopes that the token lacks. No call lists them, but Gitea checks them before it
    /// looks for what a call names. Nothing can be named `-`, so these calls change nothing.
    pub async fn lacking_scopes(&self) -> Result<Vec<&'static str>> {
        let post = |kind| self.request(Method::POST, &["repos", "-", "-", kind]).json(&json!({}));
        let calls = [
            post("milestones"),
            post("forks"),
            self.get(&["user"]),
            self.get(&["orgs", "-", "labels"]),
        ];
        let mut lacking = Vec::new();
        let answers = futures::future::join_all(calls.map(send)).await;
        for (scope, answer) in SCOPES.into_iter().zip(answers) {
            match answer.map_err(Error::with_denials_as_refusals).none_if_404() {
                Err(Error::Refused { status: 403, message }) if message.contains("scope") => {
                    lacking.push(scope)
                }
                answer => drop(answer?),
            }
        }
        Ok(lacking)
    }
}

impl RepoApi<'_> {
    /// Whether the bot may create labels. Gitea checks the right before it rejects the empty label.
    pub async fn may_label(self) -> Result<bool> {
        match send(self.request(Method::POST, &["labels"]).json(&json!({}))).await {
            Err(error) if error.refusal() == Some(422) => Ok(true),
            answer => Ok(answer.none_if_denied()?.is_some()),
        }
    }

    /// Whether the bot may list the `issues` or the `pulls`.
    pub async fn may_see(self, kind: &str) -> Result<bool> {
        let request = self.request(Method::GET, &[kind]).query(&[("type", kind), ("limit", "1")]);
        Ok(send(request).await.none_if_denied()?.is_some())
    }

    pub async fn newest_issue(self) -> Result<Option<Issue>> {
        let query = [("state", "all"), ("type", "issues"), ("page", "1"), ("limit", "1")];
        Ok(unpaged(self.request(Method::GET, &["issues"]).query(&query)).await?.pop())
    }

    /// Fires the hooks for label events, by adding no labels.
    pub async fn trigger_label_hooks(self, issue: u64) -> Result<()> {
        let request = self.request(Method::POST, &["issues", &issue.to_string(), "labels"]);
        send(request.json(&json!({"labels": []}))).await.map(drop)
    }

    /// Sends that hook a made-up push.
    pub async fn test_hook(self, id: u64) -> Result<()> {
        send(self.request(Method::POST, &["hooks", &id.to_string(), "tests"])).await.map(drop)
    }
}
