//! Tells the operator that the store takes nothing. It goes past the outbox, which needs the store.

use std::time::Duration;

use serde_json::json;

use crate::{adapters::telegram::Outgoing, app::bot::Bot, support::templates};

const PAUSE: Duration = Duration::from_secs(2);

pub async fn keep_watch(bot: &Bot) {
    let mut changes = bot.store.trouble();
    while let Ok(trouble) = changes.wait_for(Option::is_some).await.map(|it| it.clone()) {
        tracing::error!(
            code = "store_unavailable",
            "all work waits: {}",
            trouble.as_deref().unwrap_or_default()
        );
        let mut is_told = false;
        loop {
            is_told = is_told || tell(bot, trouble.as_deref()).await;
            tokio::time::sleep(PAUSE).await;
            if bot.store.set_note("probe", &()).await.is_ok() {
                break;
            }
        }
        tracing::info!("the store works again");
        tell(bot, None).await;
    }
}

async fn tell(bot: &Bot, trouble: Option<&str>) -> bool {
    let Some(telegram) = &bot.telegram else { return true };
    let html = templates::render("telegram/alarm.html", &json!({"trouble": trouble}));
    telegram.send(Outgoing::new(&bot.secrets.redact(&html))).await.is_ok()
}
