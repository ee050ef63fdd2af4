//! The bot's stored state: tasks, the job queue, the outbox and files, in sled or PostgreSQL.
//!
//! [`Store::apply`] is the only way to change a task.

mod archive;
mod backend;
mod blobs;
mod counts;
mod embedded;
mod error;
mod garbage;
mod keys;
mod lease;
mod local;
mod logs;
mod memory;
mod nodes;
mod notes;
mod notices;
mod outbox;
mod outbox_queues;
mod postgres;
mod queue;
mod tally;
mod tasks;
#[cfg(test)]
mod tests;
mod timeline;

use std::{path::Path, sync::Arc, time::Duration};

use secrecy::SecretString;
use serde::de::DeserializeOwned;
use tokio::sync::{broadcast, watch};

pub use self::{
    archive::VerifiedExport,
    backend::{Cosine, Vector, cosine},
    blobs::Blobs,
    counts::Counts,
    embedded::FolderLock,
    error::{Error, Result},
    garbage::Collected,
    lease::Lease,
    notices::Notice,
    outbox::{DeadLetter, OutboxEntry},
    outbox_queues::{OutboxQueue, Service},
    queue::{Capacity, NextJob},
    tally::Tally,
    timeline::Entry,
};
use self::{
    backend::{Backend, Claim, Scan, Transaction},
    embedded::Embedded,
    notices::Inbox,
    postgres::Postgres,
};
use crate::model::TaskId;

/// Raise this, with a migration, when an older build could not read what this one writes.
pub const FORMAT: u32 = 2;
/// How many records are read at once where there may be many.
const PAGE: usize = 256;

#[derive(Clone)]
pub struct Store {
    backend: Arc<dyn Backend>,
    inbox: Inbox,
    /// How long a lease lasts, where other nodes could take it.
    term: Option<Duration>,
    claim: Option<Claim>,
    trouble: watch::Sender<Option<String>>,
    pub blobs: Blobs,
}

impl Store {
    pub fn embedded(folder: FolderLock) -> Result<Self> {
        let inbox = Inbox::default();
        Ok(Self::on(Arc::new(Embedded::open(folder, inbox.clone())?), inbox, None))
    }

    pub async fn shared(url: &SecretString, term: Duration) -> Result<Self> {
        let inbox = Inbox::default();
        Ok(Self::on(Arc::new(Postgres::open(url, term, inbox.clone()).await?), inbox, Some(term)))
    }

    /// A dry run of [`Self::shared`]: it connects and migrates, and then rolls back.
    pub async fn rehearse_shared(url: &SecretString, data_dir: &Path) -> Result<()> {
        let [has_tasks, is_half_imported] =
            Postgres::rehearse(url, [keys::TASKS, archive::IMPORTING]).await?;
        fit_to_serve(is_half_imported, (!has_tasks).then_some(data_dir))
    }

    /// Refuses a half-imported store, and an empty database beside an embedded store in `data_dir`.
    pub async fn require_usable(&self, data_dir: &Path) -> Result<()> {
        let is_new_database = self.term.is_some() && !self.has_tasks().await?;
        fit_to_serve(self.is_half_imported().await?, is_new_database.then_some(data_dir))
    }

    fn on(backend: Arc<dyn Backend>, inbox: Inbox, term: Option<Duration>) -> Self {
        let (blobs, trouble) = (Blobs(backend.clone()), watch::Sender::new(None));
        Self { backend, inbox, term, claim: None, trouble, blobs }
    }

    pub fn is_embedded(&self) -> bool {
        self.term.is_none()
    }

    pub fn is_embedded_in(data_dir: &Path) -> bool {
        Embedded::is_in(data_dir)
    }

    /// The same store, but it takes no change once `lease` has passed to another.
    pub fn fenced_by(&self, lease: &Lease) -> Self {
        Self { claim: Some(lease.claim().clone()), ..self.clone() }
    }

    /// Wakes whenever anything has changed, on any node.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.inbox.changed.subscribe()
    }

    pub fn notices(&self) -> broadcast::Receiver<Notice> {
        self.inbox.all.subscribe()
    }

    pub fn hints(&self) -> broadcast::Receiver<Notice> {
        self.inbox.hints.subscribe()
    }

    pub fn announce(&self, notice: Notice) {
        self.backend.announce(notice);
    }

    /// Why nothing can be stored, if so.
    pub fn trouble(&self) -> watch::Receiver<Option<String>> {
        self.trouble.subscribe()
    }

    async fn commit(&self, transaction: Transaction) -> Result<bool> {
        let done =
            self.backend.commit(Transaction { claim: self.claim.clone(), ..transaction }).await;
        if done.is_ok() {
            self.trouble.send_if_modified(|trouble| trouble.take().is_some());
        }
        self.watched_for_trouble(done)
    }

    /// Notes it if the store is unavailable. Only a commit clears that: a full disk can still be
    /// read.
    fn watched_for_trouble<T>(&self, answer: Result<T>) -> Result<T> {
        if let Err(Error::Unavailable(why)) = &answer {
            self.trouble.send_if_modified(|trouble| trouble.replace(why.clone()).is_none());
        }
        answer
    }

    async fn get<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        Ok(self
            .watched_for_trouble(self.backend.get(key).await)?
            .as_deref()
            .map(serde_json::from_str)
            .transpose()?)
    }

    /// Decodes the values of a scan. A damaged one is logged and left out, so that it hides no
    /// other.
    async fn values<T: DeserializeOwned>(&self, scan: Scan) -> Result<Vec<T>> {
        let records = self.backend.scan(scan).await?;
        Ok(records.iter().filter_map(|(key, value)| decode_or_log(key, value)).collect())
    }

    /// The tasks in an index. Its keys name them, so a damaged value does no harm.
    async fn task_ids(&self, scan: Scan) -> Result<Vec<TaskId>> {
        let records = self.backend.scan(scan).await?;
        Ok(records.iter().filter_map(|(key, _)| keys::task_in(key)).collect())
    }

    fn pages(&self, prefix: &str) -> Pages<'_> {
        Pages { backend: &*self.backend, rest: Some(Scan::of(prefix).at_most(PAGE)) }
    }
}

fn decode_or_log<T: DeserializeOwned>(key: &str, value: &str) -> Option<T> {
    serde_json::from_str(value).map_err(|error| tracing::error!(key, "{}", Error::from(error))).ok()
}

fn fit_to_serve(is_half_imported: bool, beside_new_database: Option<&Path>) -> Result<()> {
    if is_half_imported {
        return Err(Error::Refused("an import broke off. Run `samovar import` again".into()));
    }
    // The bot would plan, and pay for, every labelled issue a second time.
    match beside_new_database.filter(|data_dir| Embedded::is_in(data_dir)) {
        Some(data_dir) => Err(Error::Refused(format!(
            "the database has no tasks, but {} has a store. Move it over with `samovar export` and `import`, or remove its folder `sled`",
            data_dir.display()
        ))),
        None => Ok(()),
    }
}

/// Treats damaged work in progress as absent, since it would otherwise fail every new try.
pub fn unless_damaged<T>(read: Result<T>) -> Result<Option<T>> {
    match read {
        Err(error @ Error::Damaged(_)) => {
            tracing::error!("cannot read the work so far; starting afresh: {error}");
            Ok(None)
        }
        read => read.map(Some),
    }
}

/// Retries `call` while the store is down or full, for what must not be forgotten or done again.
pub async fn retry_until_stored<T, F: Future<Output = Result<T>>>(
    call: impl Fn() -> F,
) -> Result<T> {
    loop {
        match call().await {
            Err(error) if error.is_retryable() => tokio::time::sleep(Duration::from_secs(1)).await,
            answer => return answer,
        }
    }
}

/// Reads a long run of records a page at a time.
struct Pages<'a> {
    backend: &'a dyn Backend,
    rest: Option<Scan>,
}

impl Pages<'_> {
    async fn next(&mut self) -> Result<Option<Vec<(String, String)>>> {
        let Some(scan) = self.rest.take() else { return Ok(None) };
        let page = self.backend.scan(scan.clone()).await?;
        self.rest = page.get(PAGE - 1).map(|(last, _)| scan.after(last));
        Ok(Some(page))
    }
}
