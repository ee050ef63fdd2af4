//! Delivers effects, in order for each task and service, until the service takes them or they
//! become dead letters.

mod comments;
mod edits;
mod failure;
mod forms;
mod parts;
mod plan_wording;
mod pulls;
mod reviews;
#[cfg(test)]
mod tests;
mod to_gitea;
mod to_memory;
mod to_record;
mod to_telegram;
mod wording;

use std::{collections::HashMap, panic::AssertUnwindSafe, sync::Arc, time::Duration};

use futures::FutureExt;
use tokio::task::JoinSet;
use tracing::Instrument;

use self::failure::Failure;
use crate::{
    model::{Effect, Event, Stop, Task},
    services::{
        forge::Forge,
        night::Night,
        notifier::Notifier,
        store::{OutboxEntry, OutboxQueue, Service, Store, retry_until_stored},
    },
    support::{
        backoff,
        keyed_semaphore::KeyedSemaphore,
        text::{self, secrets::Secrets},
    },
};

const AT_ONCE_PER_REPOSITORY: usize = 4;
/// After this many failures in a row (a few minutes), people are told. Later, retries slow down.
const FAILURES_BEFORE_ALERT: u32 = 12;

pub struct Outbox {
    store: Store,
    forge: Forge,
    notifier: Option<Notifier>,
    night: Night,
    secrets: Secrets,
    gitea_permits: KeyedSemaphore<u64>,
}

impl Outbox {
    pub fn new(
        store: Store,
        forge: Forge,
        notifier: Option<Notifier>,
        night: Night,
        secrets: Secrets,
    ) -> Self {
        let gitea_permits = KeyedSemaphore::new(AT_ONCE_PER_REPOSITORY);
        Self { store, forge, notifier, night, secrets, gitea_permits }
    }

    pub async fn run(self: Arc<Self>) {
        let mut watcher = self.store.watch_outbox();
        let mut deliveries = JoinSet::new();
        // For each queue being drained, whether it may have grown since its delivery last read it.
        let mut busy = HashMap::new();
        loop {
            let queues = tokio::select! {
                queues = watcher.next() => queues,
                Some(Ok(queue)) = deliveries.join_next() => {
                    Vec::from_iter((busy.remove(&queue) == Some(true)).then_some(queue))
                }
            };
            for queue in queues {
                busy.entry(queue).and_modify(|has_grown| *has_grown = true).or_insert_with(|| {
                    let span =
                        tracing::info_span!("deliver", task = %queue.task, to = queue.service.name());
                    let drain = AssertUnwindSafe(self.clone().drain(queue)).catch_unwind();
                    deliveries.spawn(drain.map(move |_| queue).instrument(span));
                    false
                });
            }
        }
    }

    fn night_window(&self) -> String {
        self.night.settings.window.to_string()
    }

    async fn drain(self: Arc<Self>, queue: OutboxQueue) {
        let (mut failures, mut own_failures) = (0, 0);
        loop {
            let next = AssertUnwindSafe(self.deliver_next(queue, &mut own_failures)).catch_unwind();
            let failure = match next.await.unwrap_or_else(|_| Err(Failure::internal("it panicked")))
            {
                Ok(false) => return,
                Ok(true) => {
                    (failures, own_failures) = (0, 0);
                    continue;
                }
                Err(failure) => failure,
            };
            let longest =
                Duration::from_secs(if failures < FAILURES_BEFORE_ALERT * 2 { 30 } else { 900 });
            let asked = if let Failure::Retryable { after, .. } = failure { after } else { None };
            let wait = backoff::delay(failures, Duration::from_millis(250), longest, asked);
            tracing::warn!("cannot deliver; will try again in {wait:.1?}: {failure}");
            failures += 1;
            // The operator hears of a refused token once, and not for each task.
            let is_known = self.forge.is_token_refused();
            if failures == FAILURES_BEFORE_ALERT && queue.service == Service::Gitea && !is_known {
                let stuck = Event::Undelivered { detail: format!("{failure}. I keep trying") };
                // If the store is what fails, the log above is all that can be done.
                self.store.apply(queue.task, vec![stuck]).await.ok();
            }
            tokio::time::sleep(wait).await;
        }
    }

    /// Delivers the queue's next entry. Returns false if the queue is empty.
    async fn deliver_next(
        &self,
        queue: OutboxQueue,
        own_failures: &mut u32,
    ) -> Result<bool, Failure> {
        let store = &self.store;
        let Some(entry) = store.next_outbox_entry(queue).await? else { return Ok(false) };
        let task =
            store.task(queue.task).await?.ok_or_else(|| Failure::internal("its task is gone"))?;
        let _sending = match (queue.service, &self.notifier) {
            (Service::Telegram, Some(notifier)) => Some(notifier.begin_sending().await),
            _ => None,
        };
        let delivery = AssertUnwindSafe(self.deliver(&task, &entry, own_failures)).catch_unwind();
        // A crash after the delivery repeats it. It then finds its own work, and answers again.
        match delivery.await.unwrap_or_else(|_| Err(Failure::internal("its delivery panicked"))) {
            Ok(answer) => {
                retry_until_stored(|| store.apply(task.id, answer.iter().cloned().collect()))
                    .await?;
                retry_until_stored(|| store.settle(&entry)).await?;
            }
            Err(Failure::Final { code, reason }) => self.give_up(&entry, code, &reason).await?,
            Err(retryable) => return Err(retryable),
        }
        Ok(true)
    }

    async fn deliver(
        &self,
        task: &Task,
        entry: &OutboxEntry,
        own_failures: &mut u32,
    ) -> Result<Option<Event>, Failure> {
        if let Some(damage) = &entry.damage {
            return Err(damage.error().into());
        }
        if to_record::deliver(&self.store, task, &entry.effect).await? {
            return Ok(None);
        }
        match entry.queue.service {
            Service::Gitea => {
                let _turn = self.gitea_permits.take(task.id.repo).await;
                to_gitea::deliver(self, task, entry, own_failures).await
            }
            Service::Memory => Ok(to_memory::deliver(self, task, entry).await.map(|()| None)?),
            Service::Telegram => {
                Ok(to_telegram::deliver(self, task, entry).await.map(|()| None)?)
            }
        }
    }

    async fn give_up(&self, entry: &OutboxEntry, code: &str, reason: &str) -> Result<(), Failure> {
        let (store, OutboxQueue { service, task }) = (&self.store, entry.queue);
        let reason = text::clip(&self.secrets.redact(reason), 500).into_owned();
        // What a task waits for is no dead letter: the task fails instead, and says why.
        let stop = match code {
            "gitea_refused" => Stop::GiteaRefused { detail: reason.clone() },
            _ => Stop::Internal { detail: reason.clone() },
        };
        let refusal = match entry.effect {
            Effect::OpenPull { .. } => Some(Event::PullRefused { stop }),
            Effect::OpenPart { .. } => Some(Event::PartRefused { issue: None, stop }),
            Effect::StartPart { issue, .. } => {
                Some(Event::PartRefused { issue: Some(issue), stop })
            }
            _ => None,
        };
        if let Some(refusal) = refusal {
            tracing::error!(code, "gave up on what the task waits for: {reason}");
            store.apply(task, vec![refusal]).await?;
            return Ok(store.settle(entry).await?);
        }
        let (handle, tell) = (entry.handle(), service != Service::Telegram);
        tracing::error!(
            code,
            "gave up on a message: {reason}. Once that is mended, run `samovar dead-letters retry {handle}`"
        );
        let dead = Event::DeadLetter { handle, code: code.into(), reason: reason.clone(), tell };
        store.apply(task, vec![dead]).await?;
        Ok(store.dead_letter(entry, code, &reason).await?)
    }
}
