//! The one message with which a night ends.

use std::time::Duration;

use serde_json::json;

use super::{NOTE, State, Tonight};
use crate::{
    adapters::telegram::{self, Outgoing},
    app::bot::Bot,
    model::Task,
    services::store::{Result, insist},
    support::templates,
};

const RETRY: Duration = Duration::from_secs(15);

/// `None` for a night with no task in it or left over.
pub(super) async fn of(bot: &Bot, tonight: &Tonight) -> Result<Option<String>> {
    let worked_on = tonight.tasks.clone();
    let tasks = bot
        .store
        .select(None, move |task| worked_on.contains(&task.id) || task.works_by_night())
        .await?;
    let line = |task: &Task| json!({"issue": task.issue, "number": task.id.issue, "status": task.status(), "pull": task.pull});
    let context = json!({
        "tasks": Vec::from_iter(tasks.iter().map(line)),
        "spent": tonight.spent(bot).await?,
        "budget": bot.config.night.cost,
    });
    let html = || bot.secrets.redact(&templates::render("telegram/digest.html", &context));
    Ok((bot.telegram.is_some() && !tasks.is_empty()).then(html))
}

/// Apart from the cycle, which must not wait for Telegram.
pub(super) async fn send_all(bot: &Bot) {
    let mut changes = bot.store.changes();
    loop {
        match send_next(bot).await {
            Ok(true) => {}
            Ok(false) => drop(changes.changed().await),
            Err(error) => {
                tracing::warn!("cannot send the night's digest; will try again: {error:#}");
                tokio::time::sleep(RETRY).await;
            }
        }
    }
}

async fn send_next(bot: &Bot) -> anyhow::Result<bool> {
    let state: State = bot.store.note(NOTE).await?.unwrap_or_default();
    let (Some(html), Some(telegram)) = (state.unsent.first(), &bot.telegram) else {
        return Ok(false);
    };
    let _sending = bot.sending.read().await;
    telegram::unless_refused(telegram.send(Outgoing::new(html)).await)?;
    let sent = |mut state: State| async move {
        state.unsent.drain(..state.unsent.len().min(1));
        Ok((state, ()))
    };
    insist(|| super::change(bot, sent)).await?;
    Ok(true)
}
