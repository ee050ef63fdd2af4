//! The store of one node: records in sled, and files beside it.

mod files;
mod records;

use std::{
    collections::HashMap,
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError, RwLock},
    time::Duration,
};

use async_trait::async_trait;
use jiff::Timestamp;

use self::records::Records;
use super::{
    Error, FORMAT, Notice, Result,
    backend::{Backend, Claim, Cosine, Scan, Stored, Transaction, Vector},
    notices::Inbox,
};
use crate::support::files::write_atomically;

/// The lock that gives a data folder to one process at a time, whichever store it uses.
#[derive(Clone)]
pub struct FolderLock {
    path: PathBuf,
    _lock: Arc<fs::File>,
}

impl FolderLock {
    /// Whether some process holds the lock. It finds out without writing anything.
    pub fn is_taken(path: &Path) -> bool {
        let lock = fs::File::open(path.join("lock"));
        lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(fs::TryLockError::WouldBlock)))
    }

    /// Waits briefly for the lock to be free: a child that a killed bot was just starting shares it
    /// for a moment.
    pub async fn wait_for_release(path: &Path) {
        for _ in (0..60).take_while(|_| Self::is_taken(path)) {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    pub fn take(path: &Path) -> Result<Self> {
        let lock = fs::File::create(path.join("lock"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _lock: lock.into() }),
            Err(fs::TryLockError::WouldBlock) => Err(Error::InUse),
            Err(fs::TryLockError::Error(error)) => Err(error.into()),
        }
    }
}

pub struct Embedded {
    /// The lock is held across a flush, so that nobody acts on what a crash could still undo.
    records: Arc<Mutex<Records>>,
    /// The held leases' tokens by name, and the last token given out. They live in memory only,
    /// since no other process shares this store.
    leases: Mutex<(HashMap<String, i64>, i64)>,
    /// Keeps writes out between checking a file's time and removing the file.
    removing: Arc<RwLock<()>>,
    inbox: Inbox,
    folder: FolderLock,
}

impl Embedded {
    pub fn open(folder: FolderLock, inbox: Inbox) -> Result<Self> {
        // The format is kept outside sled, which writes to a folder just by opening it.
        let format_file = folder.path.join("format");
        match files::read(&format_file)?.as_deref().map(serde_json::from_slice).transpose()? {
            Some(FORMAT) => {}
            Some(newer) if newer > FORMAT => return Err(Error::Newer(newer)),
            // An older format's records read as they are. The new number keeps an older build out.
            _ => write_atomically(&format_file, format!("{FORMAT}\n").as_bytes())?,
        }
        let records = Arc::new(Mutex::new(Records::open(folder.path.join("sled"))?));
        Ok(Self { records, leases: Mutex::default(), removing: Arc::default(), inbox, folder })
    }

    pub fn is_in(data_dir: &Path) -> bool {
        data_dir.join("sled").exists()
    }

    async fn with_records<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Records) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let records = self.records.clone();
        // A panic leaves nothing half-written, so the lock stays good.
        let work = move || work(&mut records.lock().unwrap_or_else(PoisonError::into_inner));
        blocking(work).await?
    }

    async fn with_file<T: Send + 'static>(
        &self,
        path: &str,
        work: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let path = self.folder.path.join(path);
        Ok(blocking(move || work(&path)).await??)
    }

    fn holds(&self, claim: &Claim) -> bool {
        self.leases.lock().unwrap().0.get(&claim.name) == Some(&claim.token)
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> io::Result<T> {
    match tokio::task::spawn_blocking(work).await {
        // The process is ending. An error would raise the alarm about a store that is well.
        Err(error) if error.is_cancelled() => std::future::pending().await,
        done => done.map_err(io::Error::other),
    }
}

#[async_trait]
impl Backend for Embedded {
    async fn get(&self, key: &str) -> Result<Option<String>> {
        let key = key.to_owned();
        self.with_records(move |records| records.get(&key)).await
    }

    async fn scan(&self, scan: Scan) -> Result<Vec<(String, String)>> {
        self.with_records(move |records| records.scan(&scan)).await
    }

    async fn commit(&self, transaction: Transaction) -> Result<bool> {
        if transaction.claim.as_ref().is_some_and(|claim| !self.holds(claim)) {
            return Err(Error::Fenced);
        }
        let inbox = self.inbox.clone();
        // The notice is sent in the closure, which runs on even if the caller has given up.
        self.with_records(move |records| {
            let done = records.commit(&transaction)?;
            transaction
                .notice
                .filter(|_| done)
                .into_iter()
                .for_each(|notice| inbox.receive(notice));
            Ok(done)
        })
        .await
    }

    fn announce(&self, notice: Notice) {
        self.inbox.receive(notice);
    }

    async fn claim(&self, names: &[String], _: Duration) -> Result<Option<Claim>> {
        let (held, last_token) = &mut *self.leases.lock().unwrap();
        Ok(names.iter().find(|name| !held.contains_key(*name)).map(|name| {
            *last_token += 1;
            held.insert(name.clone(), *last_token);
            Claim { name: name.clone(), token: *last_token }
        }))
    }

    async fn renew(&self, claim: &Claim, _: Duration) -> Result<bool> {
        Ok(self.holds(claim))
    }

    async fn release(&self, claim: &Claim) -> Result<()> {
        self.leases.lock().unwrap().0.retain(|_, token| *token != claim.token);
        self.inbox.receive(Notice::Anything);
        Ok(())
    }

    async fn held(&self) -> Result<Vec<String>> {
        Ok(self.leases.lock().unwrap().0.keys().cloned().collect())
    }

    async fn write_file(&self, path: &str, content: Vec<u8>) -> Result<()> {
        let removing = self.removing.clone();
        self.with_file(path, move |path| {
            let _no_removal = removing.read();
            write_atomically(files::with_folder(path)?, &content)
        })
        .await
    }

    async fn append_to_file(&self, path: &str, content: Vec<u8>) -> Result<()> {
        self.with_file(path, move |path| {
            let mut options = fs::File::options();
            options.create(true).append(true).open(files::with_folder(path)?)?.write_all(&content)
        })
        .await
    }

    async fn read_file(&self, path: &str) -> Result<Option<Vec<u8>>> {
        self.with_file(path, files::read).await
    }

    async fn read_file_from(&self, path: &str, offset: u64) -> Result<Option<Vec<u8>>> {
        self.with_file(path, move |path| files::read_from(path, offset)).await
    }

    async fn files(&self, folder: &str) -> Result<Vec<Stored>> {
        let name = folder.to_owned();
        self.with_file(folder, move |path| files::list(path, &name)).await
    }

    async fn remove_file(&self, path: &str) -> Result<()> {
        self.with_file(path, files::remove).await
    }

    async fn remove_file_written_at(&self, path: &str, written: Timestamp) -> Result<bool> {
        let removing = self.removing.clone();
        self.with_file(path, move |path| {
            let _no_write = removing.write();
            files::remove_if_written_at(path, written)
        })
        .await
    }

    async fn keep_vector(&self, group: u64, vector: Vector) -> Result<()> {
        let path = format!("vectors/{group}/{}", vector.id);
        self.write_file(&path, serde_json::to_vec(&vector)?).await
    }

    async fn cosines(&self, group: u64, asked: &[f32]) -> Result<Vec<Cosine>> {
        let asked = asked.to_vec();
        self.with_file(&format!("vectors/{group}"), move |folder| {
            // A vector that cannot be read is skipped, and so made again.
            let read = |file: &Stored| fs::read(folder.join(&file.path)).ok();
            let cosine =
                |json: Vec<u8>| serde_json::from_slice::<Vector>(&json).ok()?.cosine(&asked);
            Ok(files::list(folder, "")?.iter().filter_map(read).filter_map(cosine).collect())
        })
        .await
    }
}
