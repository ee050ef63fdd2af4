//! Tells the operator, once, that Gitea refuses the bot's token, and again when it takes it.

use std::time::Duration;

use serde_json::json;

use crate::{
    adapters::{gitea, telegram::Outgoing},
    app::bot::Bot,
    support::templates,
};

/// Set while the operator has been told of a refusal and not of its end. All nodes share it.
const NOTE: &str = "token-refused";
const PAUSE: Duration = Duration::from_secs(2);

pub async fn keep_watch(bot: &Bot) {
    let mut is_refused = bot.gitea.token_refused();
    // The token may have been replaced since the last run.
    announce(bot, None).await;
    while is_refused.wait_for(|refused| *refused).await.is_ok() {
        let mut is_confirmed = false;
        while let Err(error) = bot.gitea.me().await {
            if matches!(error, gitea::Error::TokenRefused { .. }) {
                if !std::mem::replace(&mut is_confirmed, true) {
                    tracing::error!(
                        code = "token_refused",
                        "all work waits: {error}. Unlock the bot's account, or set `gitea.token` (GITEA_TOKEN) to a new token and restart"
                    );
                }
                announce(bot, Some(&error.to_string())).await;
            }
            tokio::time::sleep(bot.config.poll_interval.max(PAUSE)).await;
        }
        if is_confirmed {
            tracing::info!("Gitea takes the token again");
            announce(bot, None).await;
        }
        tokio::time::sleep(PAUSE).await;
    }
}

/// Tells Telegram of the `refusal`, or of its end, unless a node has done so.
async fn announce(bot: &Bot, refusal: Option<&str>) {
    let (Some(telegram), Ok(told)) = (&bot.telegram, bot.store.note::<bool>(NOTE).await) else {
        return;
    };
    let news = refusal.is_some();
    if told.unwrap_or(false) == news
        || bot.store.swap_note(NOTE, told.as_ref(), &news).await.ok() != Some(true)
    {
        return;
    }
    let html = templates::render("telegram/token.html", &json!({"refusal": refusal}));
    if let Err(error) = telegram.send(Outgoing::new(&bot.secrets.redact(&html))).await {
        tracing::warn!("cannot tell Telegram about the token: {error}");
        // So that the next round tries again.
        bot.store.set_note(NOTE, &!news).await.ok();
    }
}
