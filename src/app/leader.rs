//! The work that one node at a time does: it reads Gitea and Telegram, writes to them, and keeps
//! the night cycle. Every node runs jobs and answers HTTP.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use anyhow::bail;
use tokio::{sync::RwLockWriteGuard, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::{
    app::bot::Bot,
    engine::outbox::Outbox,
    inputs::{night, sync::Intake, telegram},
    services::store::Lease,
};

const LEASE: &str = "leader";
/// At a shutdown, for what the last jobs have to say. The rest goes out after the next start.
const LAST_POST: Duration = Duration::from_secs(2);
/// Then, for Telegram's answer to what it already has.
const LAST_RECEIPT: Duration = Duration::from_secs(10);

/// Leads whenever no other node does, until `retire`. An error means that a part has died.
pub async fn run(bot: Arc<Bot>, retire: CancellationToken) -> anyhow::Result<()> {
    while let Some(claimed) = retire.run_until_cancelled(bot.store.lease(&[LEASE.into()])).await {
        match claimed {
            Ok(Some(lease)) => {
                let led = lead(bot.under(&lease), &lease, &retire).await;
                lease.release().await;
                led?;
            }
            Ok(None) => bot.ready.store(true, Ordering::Relaxed),
            Err(error) => tracing::warn!("cannot tell which node leads; will try again: {error}"),
        }
        let pause = tokio::time::sleep(bot.store.heartbeat().unwrap_or_default());
        retire.run_until_cancelled(pause).await;
    }
    Ok(())
}

async fn lead(bot: Arc<Bot>, lease: &Lease, retire: &CancellationToken) -> anyhow::Result<()> {
    if lease.can_pass_on() {
        tracing::info!("this node now leads");
    }
    // Another leader may have made labels since this node last looked.
    bot.labels.forget();
    let intake = Arc::new(Intake::new(bot.clone(), lease.lost().clone()));
    let mut parts = JoinSet::new();
    parts.spawn(telegram::run(bot.clone(), intake.clone()));
    parts.spawn(telegram::orders::serve(bot.clone(), intake.clone()));
    parts.spawn(night::run(bot.clone()));
    parts.spawn(intake.run());
    parts.spawn(Arc::new(Outbox::new(bot.clone())).run());
    let last_post = async {
        retire.cancelled().await;
        tokio::time::timeout(LAST_POST, until_all_is_delivered(&bot)).await.ok();
        tokio::time::timeout(LAST_RECEIPT, end_sending(&bot)).await
    };
    tokio::select! {
        _no_more_sends = last_post => parts.shutdown().await,
        () = lease.lost().cancelled() => tracing::warn!("this node has lost the lead"),
        // Better to exit, and be restarted, than to run on without it.
        ended = parts.join_next() => bail!("a part of the bot has stopped: {ended:?}"),
    }
    Ok(())
}

async fn until_all_is_delivered(bot: &Bot) {
    while bot.store.lanes().await.is_ok_and(|lanes| !lanes.is_empty()) {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

async fn end_sending(bot: &Bot) -> RwLockWriteGuard<'_, ()> {
    if bot.sending.try_write().is_err() {
        tracing::info!("waiting for Telegram to confirm a message");
    }
    bot.sending.write().await
}
