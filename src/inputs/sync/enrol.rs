//! Sets up each served repository: its labels and, where the bot may, its webhook.

use secrecy::ExposeSecret;
use sha2::{Digest, Sha256};
use url::Url;

use crate::{
    adapters::gitea::{self, Repository},
    app::bot::Bot,
};

const HOOK_EVENTS: [&str; 3] = ["issues", "pull_request", "status"];

/// Says whether all was done that another try could do.
pub async fn all(bot: &Bot) -> bool {
    let repositories = match bot.gitea.my_repositories().await {
        Ok(repositories) => repositories,
        Err(error) => {
            tracing::warn!("cannot list the bot's repositories: {error}");
            return error.refusal().is_some();
        }
    };
    let served: Vec<_> =
        repositories.iter().filter(|it| bot.config.repos.admit(&it.full_name)).collect();
    if served.is_empty() {
        tracing::warn!(
            "no repository matches `repos`. Give {} write access to those it should serve",
            bot.me().login
        );
    }
    let mut done = true;
    for repository in served.into_iter().filter(|it| !it.archived) {
        if let Err(error) = one(bot, repository).await {
            tracing::warn!(
                repo = repository.full_name,
                "cannot set up labels and webhook; the bot needs write access: {error:#}"
            );
            done &= error.downcast_ref().and_then(gitea::Error::refusal).is_some();
        }
    }
    done
}

async fn one(bot: &Bot, repository: &Repository) -> anyhow::Result<()> {
    bot.labels.create(&bot.gitea, repository).await?;
    let Some(public_url) = &bot.config.public_url else { return Ok(()) };
    let url = public_url.join("webhook")?;
    if repository.permissions.admin {
        return hook(bot, repository, &url).await;
    }
    tracing::debug!(
        repo = repository.full_name,
        "the bot is no admin here and cannot add a webhook to {url}"
    );
    Ok(())
}

/// Gitea neither shows nor changes a hook's secret, so a hook is made anew unless it is known
/// to have the present one.
async fn hook(bot: &Bot, repository: &Repository, url: &Url) -> anyhow::Result<()> {
    let repo = bot.gitea.repo(repository);
    let note = format!("hook/{}", repository.id);
    let stamp = |id: u64| {
        hex::encode(Sha256::digest(format!("{id} {}", bot.webhook_secret.expose_secret())))
    };
    let made: Option<String> = bot.store.note(&note).await?;

    let mut hooks = repo.hooks().await?;
    hooks.retain(|hook| hook.config.get("url").is_some_and(|to| to == url.as_str()));
    if hooks.iter().any(|hook| Some(stamp(hook.id)) == made) {
        return Ok(());
    }
    for stale in hooks {
        repo.delete_hook(stale.id).await?;
    }
    let hook = repo.create_hook(url.as_str(), &bot.webhook_secret, &HOOK_EVENTS).await?;
    tracing::info!(repo = repository.full_name, "added a webhook to {url}");
    Ok(bot.store.set_note(&note, &stamp(hook.id)).await?)
}
