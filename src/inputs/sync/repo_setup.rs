//! Sets up each served repository: its labels and, where the bot may, its webhook.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};
use sha2::{Digest, Sha256};
use url::Url;

use crate::{
    adapters::gitea::{self, RepoApi, Repository},
    services::{forge::Forge, store::Store},
};

pub const HOOK_EVENTS: [&str; 3] = ["issues", "pull_request", "status"];

/// Where Gitea is to send its webhooks, and what it signs them with.
#[derive(Clone)]
pub struct Webhook {
    pub url: Url,
    pub secret: SecretString,
}

/// Sets up every served repository. Returns false if a retry could get more done.
pub async fn all(store: &Store, forge: &Forge, webhook: Option<&Webhook>) -> bool {
    let repositories = match forge.repositories(Duration::ZERO).await {
        Ok(repositories) => repositories,
        Err(error) => {
            tracing::warn!("cannot list the bot's repositories: {error}");
            return error.refusal().is_some();
        }
    };
    let served: Vec<_> =
        repositories.iter().filter(|it| forge.policy.repos.admit(&it.full_name)).collect();
    if served.is_empty() {
        tracing::warn!(
            "no repository matches `repos`. Give {} write access to those it should serve",
            forge.me().login
        );
    }
    let mut done = true;
    for repository in served.into_iter().filter(|it| !it.archived) {
        if let Err(error) = one(store, forge, webhook, repository).await {
            tracing::warn!(
                repo = repository.full_name,
                "cannot set up labels and webhook; the bot needs write access: {error:#}"
            );
            done &= error.downcast_ref().and_then(gitea::Error::refusal).is_some();
        }
    }
    done
}

async fn one(
    store: &Store,
    forge: &Forge,
    webhook: Option<&Webhook>,
    repository: &Repository,
) -> anyhow::Result<()> {
    forge.labels.create(&forge.gitea, repository).await?;
    let Some(webhook @ Webhook { url, .. }) = webhook else { return Ok(()) };
    if repository.permissions.admin {
        return hook(store, forge.gitea.repo(repository), repository, webhook).await;
    }
    tracing::debug!(
        repo = repository.full_name,
        "the bot is no admin here and cannot add a webhook to {url}"
    );
    Ok(())
}

/// Installs the webhook. Gitea neither shows nor changes a hook's secret, so the hook is made anew
/// unless it is known to have the current one.
async fn hook(
    store: &Store,
    repo: RepoApi<'_>,
    repository: &Repository,
    Webhook { url, secret }: &Webhook,
) -> anyhow::Result<()> {
    let note = format!("hook/{}", repository.id);
    let stamp = |id: u64| hex::encode(Sha256::digest(format!("{id} {}", secret.expose_secret())));
    let made: Option<String> = store.note(&note).await?;

    let mut hooks = repo.hooks().await?;
    hooks.retain(|hook| hook.leads_to(url.as_str()));
    if hooks.iter().any(|hook| Some(stamp(hook.id)) == made) {
        return Ok(());
    }
    for stale in hooks {
        repo.delete_hook(stale.id).await?;
    }
    let hook = repo.create_hook(url.as_str(), secret, &HOOK_EVENTS).await?;
    tracing::info!(repo = repository.full_name, "added a webhook to {url}");
    Ok(store.set_note(&note, &stamp(hook.id)).await?)
}
