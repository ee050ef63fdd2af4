//! Finds the server's secrets, and makes those that the settings do not give.

use anyhow::Context;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::config::Config;
use crate::{
    adapters::agent::Agent,
    services::{environment::secrets::RepoSecret, store::Store},
    support::{files::write_atomically, text::secrets::Secrets},
};

/// Collects every value that must be masked. `generated` are those that the settings may lack.
pub fn all<'a>(
    config: &Config,
    agents: impl Iterator<Item = &'a Agent>,
    generated: &[&SecretString],
) -> Secrets {
    let own = generated.iter().copied().chain([&config.gitea.token]);
    let own = own.chain(config.telegram.iter().map(|telegram| &telegram.client.token));
    let own = own.chain(config.embeddings.iter().flat_map(|embeddings| &embeddings.key));
    let own = own.chain(config.dashboard.application.iter().map(|it| &it.secret));
    Secrets::new(
        (own.map(|secret| secret.expose_secret().to_owned()))
            .chain(config.model_secrets.values().cloned())
            .chain(config.database_url.iter().flat_map(database_passwords))
            .chain(config.runs.secrets.iter().flat_map(RepoSecret::parts))
            .chain(agents.flat_map(Agent::secrets)),
    )
}

/// Returns the given secret, or one that is generated once and kept in the data folder. Nodes that
/// share a database share the secret too, and each keeps a copy for the command line.
pub async fn or_generated(
    given: &Option<SecretString>,
    name: &str,
    config: &Config,
    store: &Store,
) -> anyhow::Result<SecretString> {
    if let Some(secret) = given {
        return Ok(secret.clone());
    }
    let file = config.data_dir.join(name);
    let own = file.exists().then(|| std::fs::read_to_string(&file)).transpose();
    let own = own.with_context(|| format!("cannot read {}", file.display()))?;
    let mut secret = own.as_deref().map_or_else(random, |own| own.trim().into());
    anyhow::ensure!(
        !secret.is_empty(),
        "{} is empty. Delete it to have a new one made",
        file.display()
    );
    if config.database_url.is_some() {
        secret = store.agree_on(name, &secret).await?;
    }
    if own.as_deref().map(str::trim) != Some(&secret) {
        write_atomically(&file, secret.as_bytes())
            .with_context(|| format!("cannot write {}", file.display()))?;
    }
    Ok(secret.into())
}

pub fn random() -> String {
    [(); 2].map(|()| uuid::Uuid::new_v4().simple().to_string()).concat()
}

/// The URL's password, both as it is written and percent-decoded.
fn database_passwords(url: &SecretString) -> Vec<String> {
    let Ok(url) = Url::parse(url.expose_secret()) else { return Vec::new() };
    let written = url.password().unwrap_or_default();
    let as_query = format!("password={}", written.replace('+', "%2B").replace('&', "%26"));
    let pairs = url.query_pairs().chain(url::form_urlencoded::parse(as_query.as_bytes()));
    let meant = pairs.filter(|(key, _)| key == "password").map(|(_, value)| value.into());
    meant.chain([written.into()]).collect()
}
