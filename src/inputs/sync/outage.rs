//! Keeps a note while Gitea cannot be polled, so that the dashboard of every node can say so.

use std::time::Duration;

use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};

use crate::{
    adapters::gitea::Gitea,
    services::store::{self, Store},
    support::text,
};

const NOTE: &str = "gitea-outage";
/// A poll may take longer than this, but a call that costs Gitea nothing may not.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Outage {
    #[schemars(with = "String")]
    pub since: Timestamp,
    pub cause: String,
}

impl Outage {
    pub async fn load(store: &Store) -> store::Result<Option<Self>> {
        Ok(store.note_unless_damaged(NOTE).await?.flatten())
    }
}

/// Awaits a poll and notes how it went. Returns whether Gitea answered.
pub async fn noting(
    store: &Store,
    gitea: &Gitea,
    poll: impl Future<Output = anyhow::Result<()>>,
) -> bool {
    let mut poll = std::pin::pin!(poll);
    let hangs = async {
        sleep(PATIENCE).await;
        while timeout(PATIENCE, gitea.now()).await.is_ok() {
            sleep(PATIENCE).await;
        }
    };
    let result = tokio::select! {
        result = &mut poll => result,
        () = hangs => tokio::join!(poll, note(store, Some("Gitea does not answer".into()))).0,
    };
    note(store, result.as_ref().err().map(|error| format!("{error:#}"))).await;
    result.is_ok()
}

/// A failure to store is ignored, since the next poll tries again.
async fn note(store: &Store, cause: Option<String>) {
    let Ok(noted) = store.note::<Option<Outage>>(NOTE).await else { return };
    if noted.as_ref().is_some_and(Option::is_some) != cause.is_some() {
        let since = Timestamp::now();
        let outage = cause.map(|cause| Outage { since, cause: text::clip(&cause, 300).into() });
        store.swap_note(NOTE, noted.as_ref(), &outage).await.ok();
    }
}
