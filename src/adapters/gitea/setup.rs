//! The calls that set the bot up. They are made with a person's token.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    repo::{new_hook, new_label},
    *,
};

/// A user's name and password. An admin's token does as the password too.
pub struct Login<'a> {
    pub name: &'a str,
    pub password: &'a SecretString,
}

impl Gitea {
    pub async fn is_org(&self, name: &str) -> Result<bool> {
        self.exists(&["orgs", name]).await
    }

    pub async fn repositories_of(&self, owner: &str, is_org: bool) -> Result<Vec<Repository>> {
        let kind = if is_org { "orgs" } else { "users" };
        Ok(all_pages(|| self.get(&[kind, owner, "repos"])).await?.items)
    }

    pub async fn create_user(&self, Login { name, password }: Login<'_>) -> Result<()> {
        let user = json!({
            "username": name, "email": format!("{name}@noreply.localhost"),
            "password": password.expose_secret(), "must_change_password": false,
        });
        self.post::<Value>(&["admin", "users"], user).await.map(drop)
    }

    /// Creates a token for `user`. Gitea takes only a login for that.
    pub async fn create_token(
        &self,
        user: &str,
        name: &str,
        login: Login<'_>,
    ) -> Result<SecretString> {
        #[derive(Deserialize)]
        struct Token {
            sha1: SecretString,
        }
        let request = self.connection.api.post(self.url(&["api", "v1", "users", user, "tokens"]));
        let request = request.basic_auth(login.name, Some(login.password.expose_secret()));
        let call = Call::new(self, request).json(&json!({"name": name, "scopes": SCOPES}));
        Ok(json::<Token>(call).await?.sha1)
    }

    /// Creates a team that writes code, issues and pull requests in all repositories, and no more.
    pub async fn create_team(&self, org: &str, name: &str) -> Result<Team> {
        let units = json!({
            "repo.code": "write", "repo.issues": "write", "repo.pulls": "write", "repo.actions": "read",
        });
        let team = json!({
            "name": name, "description": "The samovar bot", "permission": "read", "units_map": units,
            "includes_all_repositories": true,
        });
        self.post(&["orgs", org, "teams"], team).await
    }

    pub async fn add_to_team(&self, team: u64, login: &str) -> Result<()> {
        send(self.request(Method::PUT, &["teams", &team.to_string(), "members", login]))
            .await
            .map(drop)
    }

    pub async fn create_org_label(
        &self,
        org: &str,
        (name, color, description, exclusive): (&str, &str, &str, bool),
    ) -> Result<Label> {
        self.post(&["orgs", org, "labels"], new_label(name, color, description, exclusive)).await
    }

    pub async fn org_hooks(&self, org: &str) -> Result<Vec<Hook>> {
        Ok(all_pages(|| self.get(&["orgs", org, "hooks"])).await?.items)
    }

    pub async fn create_org_hook(
        &self,
        org: &str,
        url: &str,
        secret: &SecretString,
        events: &[&str],
    ) -> Result<Hook> {
        self.post(&["orgs", org, "hooks"], new_hook(url, secret, events)).await
    }

    pub async fn create_application(&self, name: &str, redirect: &str) -> Result<Application> {
        #[derive(Deserialize)]
        struct Created {
            client_id: String,
            client_secret: SecretString,
        }
        let application =
            json!({"name": name, "redirect_uris": [redirect], "confidential_client": true});
        let created: Created = self.post(&["user", "applications", "oauth2"], application).await?;
        Ok(Application { id: created.client_id, secret: created.client_secret })
    }

    async fn post<T: DeserializeOwned>(&self, path: &[&str], body: Value) -> Result<T> {
        json(self.request(Method::POST, path).json(&body)).await
    }
}

impl RepoApi<'_> {
    pub async fn add_writer(self, login: &str) -> Result<()> {
        let request = self.request(Method::PUT, &["collaborators", login]);
        send(request.json(&json!({"permission": "write"}))).await.map(drop)
    }
}
