//! The outbox: effects that await delivery, and those that could not be delivered.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Error, Notice, OutboxQueue, Result, Scan, Service, Store, Transaction, backend::Edit, keys,
};
use crate::model::{Effect, TimelineEvent};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OutboxEntry {
    /// Unguessable, and kept across tries: it marks what Gitea has already been sent.
    pub id: String,
    #[serde(rename = "lane")]
    pub queue: OutboxQueue,
    pub posted: Timestamp,
    pub effect: Effect,
    /// Set where this only stands for a record that cannot be decoded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub damage: Option<Damage>,
    #[serde(skip)]
    key: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Damage {
    handle: String,
    /// Kept as it was, since a newer build may be able to read it.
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
    /// Its place in its lane.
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
        // No service acts on an entry of the timeline.
        let what = TimelineEvent::DeadLetter { code: damage.error().code().into() };
        Self { damage: Some(damage), ..Self::new(queue, Effect::Record { what }, Timestamp::now()) }
    }

    /// Not its id, which must stay unknown until it is delivered.
    pub fn handle(&self) -> String {
        let OutboxQueue { service, task } = self.queue;
        match (&self.damage, self.topic()) {
            (Some(damage), _) => damage.handle.clone(),
            (_, Some(topic)) => format!("{task}-{topic}"),
            _ => format!("{task}-{}-{:.6}", service.name(), self.id),
        }
    }

    /// What it shows, if a later letter on that makes it obsolete.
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
    /// A damaged one is still listed, so that it can be dropped. It has no place to go back to.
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
        let mut change = Transaction::default();
        change.remove(entry.key.clone());
        if entry.topic().is_some() {
            change.remove(entry.dead_key());
        }
        self.commit(change).await.map(drop)
    }

    /// Moves it out of its lane's way, for an operator to decide on.
    pub async fn dead_letter(&self, entry: &OutboxEntry, code: &str, reason: &str) -> Result<()> {
        let (code, reason, key) = (code.into(), reason.into(), entry.key.clone());
        let dead = DeadLetter { entry: entry.clone(), code, reason, died: Timestamp::now(), key };
        let mut change = Transaction { notice: Some(Notice::Anything), ..Transaction::default() };
        change.remove(entry.key.clone());
        change.put(entry.dead_key(), &dead)?;
        self.commit(change).await.map(drop)
    }

    /// The oldest first.
    pub async fn dead_letters(&self) -> Result<Vec<DeadLetter>> {
        let records = self.backend.scan(Scan::of(keys::DEAD_LETTERS)).await?;
        let mut dead =
            Vec::from_iter(records.iter().filter_map(|(key, it)| DeadLetter::decode(key, it)));
        dead.sort_by_key(|it| it.died);
        Ok(dead)
    }

    /// Puts it back in its lane, or drops it. Says whether there was one with this handle.
    pub async fn resolve_dead_letter(&self, handle: &str, retry: bool) -> Result<bool> {
        let key = format!("{}{}", keys::DEAD_LETTERS, handle.replace('\0', ""));
        let Some(stored) = self.backend.get(&key).await? else { return Ok(false) };
        let mut change = Transaction { notice: Some(Notice::Anything), ..Transaction::default() };
        change.remove(key.clone());
        if retry {
            let DeadLetter { entry, key: place, .. } = serde_json::from_str(&stored)?;
            change.notice = Some(Notice::Task(entry.queue.task));
            match entry.damage {
                Some(damage) => drop(change.edits.insert(place, Edit::Put(damage.record))),
                None => change.put(place, &OutboxEntry { posted: Timestamp::now(), ..entry })?,
            }
        }
        self.commit(Transaction { expect: Some((key, Some(stored))), ..change }).await
    }
}
