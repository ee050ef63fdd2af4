//! Carries notices between the nodes, by LISTEN and NOTIFY.

use std::{collections::BTreeSet, convert::Infallible, time::Duration};

use sqlx::{PgPool, postgres::PgListener};
use tokio::{sync::mpsc, time::timeout};

use super::CALL_LIMIT;
use crate::{
    services::store::{
        Notice,
        notices::{BACKLOG, Inbox},
    },
    support::backoff,
};

const CHANNEL: &str = "samovar";
/// After this much silence the connection is tested, since one that a firewall has dropped only
/// seems quiet.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);

pub fn payload(notice: Notice) -> String {
    serde_json::json!(notice).to_string()
}

pub async fn send(pool: PgPool, mut outgoing: mpsc::Receiver<Notice>) {
    let mut batch = Vec::new();
    while outgoing.recv_many(&mut batch, BACKLOG).await > 0 {
        let payloads =
            Vec::from_iter(BTreeSet::from_iter(batch.drain(..)).into_iter().map(payload));
        let notify = sqlx::query("select pg_notify($1, payload) from unnest($2::text[]) payload");
        let sent = timeout(CALL_LIMIT, notify.bind(CHANNEL).bind(payloads).execute(&pool)).await;
        if !matches!(sent, Ok(Ok(_))) {
            tracing::debug!("some hints are lost, and the poll will find what they were about");
        }
    }
}

pub async fn listen(pool: PgPool, inbox: Inbox) {
    let mut failures = 0;
    loop {
        let Err(error) = relay(&pool, &inbox, &mut failures).await;
        tracing::warn!("cannot hear the other nodes; will connect again: {error}");
        let (first, longest) = (Duration::from_millis(100), Duration::from_secs(5));
        tokio::time::sleep(backoff::delay(failures, first, longest, None)).await;
        failures += 1;
    }
}

async fn relay(pool: &PgPool, inbox: &Inbox, failures: &mut u32) -> anyhow::Result<Infallible> {
    let mut listener = PgListener::connect_with(pool).await?;
    listener.eager_reconnect(false);
    timeout(CALL_LIMIT, listener.listen(CHANNEL)).await??;
    *failures = 0;
    // What was sent while nobody listened is gone, so everybody reads afresh.
    inbox.receive(Notice::Gap);
    loop {
        let Ok(received) = timeout(LONGEST_SILENCE, listener.try_recv()).await else {
            timeout(CALL_LIMIT, sqlx::raw_sql("select 1").execute(&mut listener)).await??;
            continue;
        };
        let received = received?.ok_or_else(|| anyhow::anyhow!("the connection broke"))?;
        inbox.receive(serde_json::from_str(received.payload()).unwrap_or(Notice::Gap));
    }
}
