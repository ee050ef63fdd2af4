//! The work that one node at a time does: it reads Gitea and Telegram, writes to them, and keeps
//! the night cycle and the schedules. Every node runs jobs and answers HTTP.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::bail;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::{
    engine::outbox::Outbox,
    inputs::{
        commands::forward,
        night::NightCycle,
        schedule::Scheduler,
        sync::{self, GiteaSync},
        telegram::TelegramCommands,
    },
    services::{
        forge::Forge,
        night::Night,
        notifier::Notifier,
        store::{Lease, Store},
    },
    support::text::secrets::Secrets,
};

const LEASE: &str = "leader";
/// At a shutdown, how long the outbox gets to empty. The rest goes out after the next start.
const LAST_POST: Duration = Duration::from_secs(2);
/// After that, how long to wait for Telegram to confirm a message that is already on its way.
const LAST_RECEIPT: Duration = Duration::from_secs(10);

pub struct Leader {
    pub store: Store,
    pub forge: Forge,
    pub notifier: Option<Notifier>,
    pub night: Night,
    pub secrets: Secrets,
    pub sync_settings: sync::Settings,
    /// Gitea logins by Telegram user id.
    pub telegram_users: BTreeMap<u64, String>,
    pub ready: Arc<AtomicBool>,
}

impl Leader {
    /// Leads whenever no other node does, until `retire`. An error means that a part has died.
    pub async fn run(self, retire: CancellationToken) -> anyhow::Result<()> {
        let names = [LEASE.into()];
        while let Some(claimed) = retire.run_until_cancelled(self.store.lease(&names)).await {
            match claimed {
                Ok(Some(lease)) => {
                    let led = self.lead(&lease, &retire).await;
                    lease.release().await;
                    led?;
                }
                Ok(None) => self.ready.store(true, Ordering::Relaxed),
                Err(error) => {
                    tracing::warn!("cannot tell which node leads; will try again: {error}")
                }
            }
            let pause = tokio::time::sleep(self.store.heartbeat().unwrap_or_default());
            retire.run_until_cancelled(pause).await;
        }
        Ok(())
    }

    async fn lead(&self, lease: &Lease, retire: &CancellationToken) -> anyhow::Result<()> {
        if lease.can_change_hands() {
            tracing::info!("this node now leads");
        }
        // Another leader may have created labels and comments since this node cached them.
        self.forge.labels.forget();
        self.forge.own_comments.forget_statuses();
        let mut parts = self.start_parts(lease);
        let last_post = async {
            retire.cancelled().await;
            tokio::time::timeout(LAST_POST, self.until_all_is_delivered()).await.ok();
            tokio::time::timeout(LAST_RECEIPT, self.notifier.as_ref()?.end_sending()).await.ok()
        };
        tokio::select! {
            _no_more_sends = last_post => parts.shutdown().await,
            () = lease.lost().cancelled() => tracing::warn!("this node has lost the lead"),
            // Better to exit, and be restarted, than to run on without a part.
            ended = parts.join_next() => bail!("a part of the bot has stopped: {ended:?}"),
        }
        Ok(())
    }

    /// Starts the leader's parts. None stores or sends anything once `lease` has passed on.
    fn start_parts(&self, lease: &Lease) -> JoinSet<()> {
        let (store, forge) = (self.store.fenced_by(lease), self.forge.fenced(&lease.fence()));
        let (night, notifier) =
            (self.night.fenced_by(lease), self.notifier.as_ref().map(|it| it.fenced_by(lease)));
        let settings = self.sync_settings.clone();
        let sync =
            Arc::new(GiteaSync::new(store.clone(), forge.clone(), settings, lease.lost().clone()));
        let night_cycle =
            NightCycle { night: night.clone(), store: store.clone(), notifier: notifier.clone() };

        let mut parts = JoinSet::new();
        // Without `telegram.users` no updates are fetched, which leaves them to other programs.
        if let Some(notifier) = notifier.clone().filter(|it| it.settings.takes_commands) {
            let (users, sync) = (self.telegram_users.clone(), sync.clone());
            parts.spawn(
                TelegramCommands { notifier, users, sync, night: night_cycle.clone() }.run(),
            );
        }
        parts.spawn(forward::serve(sync.clone()));
        parts.spawn(night_cycle.run());
        let scheduler = Scheduler {
            store: store.clone(),
            forge: forge.clone(),
            notifier: notifier.clone(),
            secrets: self.secrets.clone(),
            zone: night.settings.window.zone.clone(),
        };
        parts.spawn(scheduler.run());
        parts.spawn(sync.run(self.ready.clone()));
        parts.spawn(
            Arc::new(Outbox::new(store, forge, notifier, night, self.secrets.clone())).run(),
        );
        parts
    }

    async fn until_all_is_delivered(&self) {
        while self.store.outbox_queues().await.is_ok_and(|queues| !queues.is_empty()) {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }
}
