//! The one message with which a night ends.

use std::time::Duration;

use serde_json::json;

use super::NightCycle;
use crate::{
    adapters::telegram::{self, Outgoing},
    model::Task,
    services::{
        night::{State, Tonight},
        store::{Result, retry_until_stored},
    },
};

const RETRY: Duration = Duration::from_secs(15);

impl NightCycle {
    /// Renders the digest. Returns `None` without Telegram, or if no task ran or is left over.
    pub(super) async fn digest(&self, tonight: &Tonight) -> Result<Option<String>> {
        let Some(notifier) = &self.notifier else { return Ok(None) };
        let worked_on = tonight.tasks.clone();
        let is_of_tonight =
            move |task: &Task| worked_on.contains(&task.id) || task.works_by_night();
        let tasks = self.store.select(None, is_of_tonight).await?;
        let line = |task: &Task| json!({"issue": task.issue, "number": task.id.issue, "status": task.status(), "pull": task.pull.latest()});
        let context = json!({
            "tasks": Vec::from_iter(tasks.iter().map(line)),
            "spent": self.night.spent_in(tonight).await?,
            "budget": self.night.settings.cost,
        });
        Ok((!tasks.is_empty()).then(|| notifier.render("telegram/digest.html", &context)))
    }

    /// Sends the queued digests. This runs beside the cycle, which must not wait for Telegram.
    pub(super) async fn send_digests(&self) {
        let mut changes = self.store.changes();
        loop {
            match self.send_next_digest().await {
                Ok(true) => {}
                Ok(false) => drop(changes.changed().await),
                Err(error) => {
                    tracing::warn!("cannot send the night's digest; will try again: {error:#}");
                    tokio::time::sleep(RETRY).await;
                }
            }
        }
    }

    /// Sends the oldest unsent digest. Returns false if there is none.
    async fn send_next_digest(&self) -> anyhow::Result<bool> {
        let state = self.night.state().await?;
        let (Some(html), Some(notifier)) = (state.unsent.first(), &self.notifier) else {
            return Ok(false);
        };
        let _sending = notifier.begin_sending().await;
        telegram::unless_refused(notifier.telegram.send(Outgoing::new(html)).await)?;
        let sent = |mut state: State| async move {
            state.unsent.drain(..state.unsent.len().min(1));
            Ok((state, ()))
        };
        retry_until_stored(|| self.night.update(sent)).await?;
        Ok(true)
    }
}
