//! Gitea as an OAuth2 provider, and calls in the name of whoever signed in.

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use super::*;

#[derive(Clone, Serialize, Deserialize)]
pub struct Grant {
    access_token: String,
    #[serde(default)]
    refresh_token: String,
}

/// What Gitea calls an OAuth2 application.
pub struct Application {
    pub id: String,
    pub secret: SecretString,
}

impl Gitea {
    pub async fn redeem(
        &self,
        application: &Application,
        code: &str,
        verifier: &str,
        redirect: &str,
    ) -> Result<Grant> {
        let proof = [("code", code), ("code_verifier", verifier), ("redirect_uri", redirect)];
        self.grant(application, "authorization_code", &proof).await
    }

    pub async fn renew(&self, application: &Application, old: &Grant) -> Result<Grant> {
        self.grant(application, "refresh_token", &[("refresh_token", &old.refresh_token)]).await
    }

    /// The same client with that person's token.
    pub fn granted(&self, grant: &Grant) -> Self {
        Self { person: Some(grant.access_token.clone().into()), ..self.clone() }
    }

    /// Whether the token's owner may read both the repository's code and its issues.
    pub async fn can_read(&self, repo: u64) -> Result<bool> {
        let found = self.repository(repo).await.none_if_denied()?;
        let Some(Repository { owner, name, .. }) = found.filter(|it| it.permissions.pull) else {
            return Ok(false);
        };
        let issues = self.get(&["repos", &owner.login, &name, "issues"]).within(repo);
        Ok(send(issues.query(&[("type", "issues"), ("limit", "1")]))
            .await
            .none_if_denied()?
            .is_some())
    }

    async fn grant(&self, of: &Application, kind: &str, proof: &[(&str, &str)]) -> Result<Grant> {
        let secret = of.secret.expose_secret();
        let own = [("grant_type", kind), ("client_id", &of.id), ("client_secret", secret)];
        let request = self.connection.api.post(self.url(&["login", "oauth", "access_token"]));
        json(Call::new(self, request.form(&[&own, proof].concat()))).await
    }
}
