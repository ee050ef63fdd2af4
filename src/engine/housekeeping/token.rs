//! Tells the operator once when Gitea refuses the bot's token, and once when it works again.

use std::time::Duration;

use serde_json::json;

use crate::{
    adapters::gitea::{self, Gitea},
    services::{notifier::Notifier, store::Store},
};

/// The note that is true from the announcement of a refusal to that of its end. Nodes share it.
const NOTE: &str = "token-refused";
const PAUSE: Duration = Duration::from_secs(2);

pub async fn watch_token(
    gitea: &Gitea,
    store: &Store,
    notifier: Option<&Notifier>,
    poll_interval: Duration,
) {
    let mut is_refused = gitea.token_refused();
    // The token may have been replaced since the last run.
    announce(store, notifier, None).await;
    while is_refused.wait_for(|refused| *refused).await.is_ok() {
        let mut is_confirmed = false;
        while let Err(error) = gitea.me().await {
            if matches!(error, gitea::Error::TokenRefused { .. }) {
                if !std::mem::replace(&mut is_confirmed, true) {
                    tracing::error!(
                        code = "token_refused",
                        "all work waits: {error}. Unlock the bot's account, or set `gitea.token` (GITEA_TOKEN) to a new token and restart"
                    );
                }
                announce(store, notifier, Some(&error.to_string())).await;
            }
            tokio::time::sleep(poll_interval.max(PAUSE)).await;
        }
        if is_confirmed {
            tracing::info!("Gitea takes the token again");
            announce(store, notifier, None).await;
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Tells Telegram of the `refusal`, or of its end, unless a node has done so.
async fn announce(store: &Store, notifier: Option<&Notifier>, refusal: Option<&str>) {
    let (Some(notifier), Ok(notified)) = (notifier, store.note::<bool>(NOTE).await) else {
        return;
    };
    let is_refused = refusal.is_some();
    if notified.unwrap_or(false) == is_refused
        || store.swap_note(NOTE, notified.as_ref(), &is_refused).await.ok() != Some(true)
    {
        return;
    }
    if let Err(error) = notifier.send("telegram/token.html", &json!({"refusal": refusal})).await {
        tracing::warn!("cannot tell Telegram about the token: {error}");
        // Reset the note, so that the next round tries again.
        store.set_note(NOTE, &!is_refused).await.ok();
    }
}
