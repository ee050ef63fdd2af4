//! The outbox: effects that await delivery, and those that could not be delivered.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Error, Notice, OutboxQueue, Result, Scan, Service, Store, Transaction, backend::Edit, keys,
};
use crate::model::{Effect, TimelineEvent};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OutboxEntry {
    /// An unguessable id that stays the same across tries. It marks what Gitea has already been
    /// sent.
    pub id: String,
    #[serde(rename = "lane")]
    pub queue: OutboxQueue,
    pub posted: Timestamp,
    pub effect: Effect,
    /// Set if this entry is a placeholder for a record that cannot be decoded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub damage: Option<Damage>,
    #[serde(skip)]
    key: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Damage {
    handle: String,
    /// The record as it was stored, since a newer build may be able to read it.
    record: String,
    error: String,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct DeadLetter {
    #[serde(rename = "letter")]
    pub entry: OutboxEntry,
    pub code: String,
    pub reason: String,
    pub died: Timestamp,
    /// The key that the entry had in its outbox queue, to which a retry puts it back.
    key: String,
}

impl Damage {
    pub fn error(&self) -> Error {
        Error::Damaged(format!("this message cannot be read: {}", self.error))
    }
}

impl OutboxEntry {
    pub(super) fn new(queue: OutboxQueue, effect: Effect, posted: Timestamp) -> Self {
        let id = uuid::Uuid::new_v4().simple().to_string();
        Self { id, queue, posted, effect, damage: None, key: String::new() }
    }

    fn damaged(queue: OutboxQueue, damage: Damage) -> Self {
        // The placeholder's effect is a timeline event, on which no service acts.
        let what = TimelineEvent::DeadLetter { code: damage.error().code().into() };
        Self { damage: Some(damage), ..Self::new(queue, Effect::Record { what }, Timestamp::now()) }
    }

    /// The name that operators see. It is not the id, which must stay unknown until delivery.
    pub fn handle(&self) -> String {
        let OutboxQueue { service, task } = self.queue;
        match (&self.damage, self.topic()) {
            (Some(damage), _) => damage.handle.clone(),
            (_, Some(topic)) => format!("{task}-{topic}"),
            _ => format!("{task}-{}-{:.6}", service.name(), self.id),
        }
    }

    /// What the entry shows, if a later entry on the same topic makes it obsolete.
    fn topic(&self) -> Option<&'static str> {
        match self.effect {
            Effect::ShowStatus { .. } | Effect::ClearStatus => Some("status"),
            Effect::ShowPatches { .. } => Some("patches"),
            Effect::UpdatePull { .. } => Some("description"),
            _ => None,
        }
    }

    fn dead_key(&self) -> String {
        format!("{}{}", keys::DEAD_LETTERS, self.handle())
    }
}

impl DeadLetter {
    /// Decodes a dead letter. A damaged one is still listed, so that it can be dropped, but it
    /// cannot be retried.
    fn decode(key: &str, record: &str) -> Option<Self> {
        let error = match serde_json::from_str(record) {
            Ok(dead) => return Some(dead),
            Err(error) => error.to_string(),
        };
        let handle = key.strip_prefix(keys::DEAD_LETTERS)?;
        let service = Service::ALL.into_iter().find(|service| handle.contains(service.name()));
        let queue = OutboxQueue {
            service: service.unwrap_or(Service::Gitea),
            task: keys::task_named(handle)?,
        };
        let damage = Damage { handle: handle.into(), record: record.into(), error };
        let (code, reason) = (damage.error().code().into(), damage.error().to_string());
        let entry = OutboxEntry::damaged(queue, damage);
        Some(Self { died: entry.posted, entry, code, reason, key: String::new() })
    }
}

impl Store {
    pub async fn next_outbox_entry(&self, queue: OutboxQueue) -> Result<Option<OutboxEntry>> {
        let first = self.backend.scan(Scan::of(&keys::outbox_queue(queue)).at_most(1)).await?.pop();
        let Some((key, record)) = first else { return Ok(None) };
        let entry = serde_json::from_str(&record).unwrap_or_else(|error| {
            let serial = key[keys::outbox_queue(queue).len()..].trim_start_matches('0');
            let handle = format!("{}-{}-{serial}", queue.task, queue.service.name());
            OutboxEntry::damaged(queue, Damage { handle, record, error: error.to_string() })
        });
        Ok(Some(OutboxEntry { key, ..entry }))
    }

    /// Takes `entry` out of the outbox.
    pub async fn settle(&self, entry: &OutboxEntry) -> Result<()> {
        let mut transaction = Transaction::default();
        transaction.remove(entry.key.clone());
        if entry.topic().is_some() {
            transaction.remove(entry.dead_key());
        }
        self.commit(transaction).await.map(drop)
    }

    /// Moves `entry` from its outbox queue to the dead letters, for an operator to decide on.
    pub async fn dead_letter(&self, entry: &OutboxEntry, code: &str, reason: &str) -> Result<()> {
        let (code, reason, key) = (code.into(), reason.into(), entry.key.clone());
        let dead = DeadLetter { entry: entry.clone(), code, reason, died: Timestamp::now(), key };
        let mut transaction =
            Transaction { notice: Some(Notice::Anything), ..Transaction::default() };
        transaction.remove(entry.key.clone());
        transaction.put(entry.dead_key(), &dead)?;
        self.commit(transaction).await.map(drop)
    }

    /// All dead letters, the oldest first.
    pub async fn dead_letters(&self) -> Result<Vec<DeadLetter>> {
        let records = self.backend.scan(Scan::of(keys::DEAD_LETTERS)).await?;
        let mut dead =
            Vec::from_iter(records.iter().filter_map(|(key, it)| DeadLetter::decode(key, it)));
        dead.sort_by_key(|it| it.died);
        Ok(dead)
    }

    /// Puts a dead letter back in its outbox queue if `retry` is set, and otherwise drops it.
    /// Returns whether there was one with this handle.
    pub async fn resolve_dead_letter(&self, handle: &str, retry: bool) -> Result<bool> {
        let key = format!("{}{}", keys::DEAD_LETTERS, handle.replace('\0', ""));
        let Some(stored) = self.backend.get(&key).await? else { return Ok(false) };
        let mut transaction =
            Transaction { notice: Some(Notice::Anything), ..Transaction::default() };
        transaction.remove(key.clone());
        if retry {
            let DeadLetter { entry, key: queue_key, .. } = serde_json::from_str(&stored)?;
            transaction.notice = Some(Notice::Task(entry.queue.task));
            match entry.damage {
                Some(damage) => drop(transaction.edits.insert(queue_key, Edit::Put(damage.record))),
                None => transaction
                    .put(queue_key, &OutboxEntry { posted: Timestamp::now(), ..entry })?,
            }
        }
        self.commit(Transaction { expect: Some((key, Some(stored))), ..transaction }).await
    }
}
