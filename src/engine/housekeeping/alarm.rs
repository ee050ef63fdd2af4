//! Tells the operator when the store cannot be written. This bypasses the outbox, which needs it.

use std::time::Duration;

use serde_json::json;

use crate::services::{notifier::Notifier, store::Store};

const PAUSE: Duration = Duration::from_secs(2);

pub async fn watch_store(store: &Store, notifier: Option<&Notifier>) {
    let mut changes = store.trouble();
    while let Ok(trouble) = changes.wait_for(Option::is_some).await.map(|it| it.clone()) {
        tracing::error!(
            code = "store_unavailable",
            "all work waits: {}",
            trouble.as_deref().unwrap_or_default()
        );
        let mut is_told = false;
        loop {
            is_told = is_told || tell(notifier, trouble.as_deref()).await;
            tokio::time::sleep(PAUSE).await;
            if store.set_note("probe", &()).await.is_ok() {
                break;
            }
        }
        tracing::info!("the store works again");
        tell(notifier, None).await;
    }
}

/// Returns false if the Telegram message could not be sent.
async fn tell(notifier: Option<&Notifier>, trouble: Option<&str>) -> bool {
    let Some(notifier) = notifier else { return true };
    notifier.send("telegram/alarm.html", &json!({"trouble": trouble})).await.is_ok()
}
