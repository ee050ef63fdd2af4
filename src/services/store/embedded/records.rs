//! The records in sled.
//!
//! sled gives little space back, so they are copied into a new folder whenever theirs has doubled.

use std::{fs, path::PathBuf};

use serde::{Deserialize, Serialize};

use super::files;
use crate::{
    services::store::{
        Error, Result,
        backend::{Edit, Scan, Transaction},
    },
    support::files::write_atomically,
};

const CACHE_BYTES: u64 = 4 << 20;
/// sled takes no further write after a failed one, so it is kept from meeting a full disk.
const LEAST_FREE_BYTES: u64 = 4 << 20;
const SLACK_BYTES: u64 = 16 << 20;
const COMMITS_PER_CHECK: u32 = 64;
const CURRENT: &str = "current";

pub struct Records {
    folder: PathBuf,
    current: Generation,
    /// `None` after a failure, until the next call opens it again.
    db: Option<sled::Db>,
    commits: u32,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Generation {
    number: u32,
    /// The generation's size on disk when it was new.
    bytes: u64,
}

impl Records {
    pub fn open(folder: PathBuf) -> Result<Self> {
        let current = files::read(&folder.join(CURRENT))?;
        let current = current.as_deref().map(serde_json::from_slice).transpose()?;
        let mut records =
            Self { folder, current: current.unwrap_or_default(), db: None, commits: 0 };
        // Opening a missing generation would start an empty store, and remove the real data.
        let own = records.folder.join(records.current.number.to_string());
        if !own.exists() && (current.is_some() || records.others().next().is_some()) {
            let file = records.folder.join(CURRENT);
            return Err(Error::Damaged(format!("{} is missing or out of date", file.display())));
        }
        records.with(|_| Ok(()))?;
        records.remove_others();
        Ok(records)
    }

    pub fn get(&mut self, key: &str) -> Result<Option<String>> {
        self.with(|db| Ok(db.get(key)?.map(text)))
    }

    pub fn scan(&mut self, scan: &Scan) -> Result<Vec<(String, String)>> {
        self.with(|db| {
            let mut range = db.range(scan.from.as_str()..scan.to.as_str());
            let records =
                std::iter::from_fn(
                    || if scan.backwards { range.next_back() } else { range.next() },
                );
            let page = records.skip(scan.skip).take(scan.most);
            page.map(|record| record.map(|(key, value)| (text(key), text(value)))).collect()
        })
    }

    pub fn commit(&mut self, transaction: &Transaction) -> Result<bool> {
        if let Some((key, expected)) = &transaction.expect
            && self.get(key)? != *expected
        {
            return Ok(false);
        }
        let mut batch = sled::Batch::default();
        for (key, edit) in &transaction.edits {
            match edit {
                Edit::Put(value) => batch.insert(key.as_str(), value.as_str()),
                Edit::Remove => batch.remove(key.as_str()),
                Edit::Add(amount) => {
                    let before: i64 =
                        serde_json::from_str(self.get(key)?.as_deref().unwrap_or("0"))?;
                    batch.insert(key.as_str(), before.saturating_add(*amount).to_string().as_str());
                }
            }
        }
        self.require_room(0)?;
        self.write(batch)?;
        self.commits += 1;
        if self.commits.is_multiple_of(COMMITS_PER_CHECK)
            && let Err(error) = self.compact()
        {
            tracing::warn!("cannot compact the store: {error}");
            self.remove_others();
        }
        Ok(true)
    }

    /// Writes a batch and syncs it, since sled's flush stops short of the drive's cache, the file's
    /// length, and the files in which it keeps large pages.
    fn write(&mut self, batch: sled::Batch) -> Result<()> {
        let own = self.folder.join(self.current.number.to_string());
        let large_pages = || fs::metadata(own.join("blobs")).and_then(|it| it.modified()).ok();
        let (file, before) = (fs::File::open(own.join("db"))?, large_pages());
        self.with(|db| db.apply_batch(batch).and_then(|()| db.flush()))?;
        let synced = match large_pages() == before {
            true => rustix::fs::fdatasync(file),
            false => rustix::fs::syncfs(file),
        };
        // The write has taken effect, so an error would make the caller do it twice.
        synced
            .unwrap_or_else(|error| tracing::error!("cannot sync the store to its disk: {error}"));
        Ok(())
    }

    fn compact(&mut self) -> Result<()> {
        let bytes = self.with(sled::Db::size_on_disk)?;
        if bytes < self.current.bytes * 2 + SLACK_BYTES {
            return Ok(());
        }
        self.require_room(bytes)?;
        let number = self.current.number + 1;
        let fresh = self.open_generation(number)?;
        let bytes = self.with(|db| {
            for record in db.iter() {
                record.and_then(|(key, value)| fresh.insert(key, value))?;
            }
            fresh.flush().and_then(|_| fresh.size_on_disk())
        })?;
        // sled has several files, and the old ones are about to go.
        rustix::fs::syncfs(fs::File::open(&self.folder)?).map_err(std::io::Error::from)?;
        let (current, file) = (Generation { number, bytes }, self.folder.join(CURRENT));
        let json = serde_json::to_vec(&current)?;
        // A write that fails in its very last step has still taken effect.
        write_atomically(&file, &json).or_else(|error| {
            if fs::read(&file).is_ok_and(|it| it == json) { Ok(()) } else { Err(error) }
        })?;
        (self.current, self.db) = (current, Some(fresh));
        self.remove_others();
        Ok(())
    }

    fn require_room(&self, bytes: u64) -> Result<()> {
        let disk = rustix::fs::statvfs(&self.folder).map_err(std::io::Error::from)?;
        // Some network file systems report no size at all.
        if disk.f_blocks > 0
            && disk.f_bavail.saturating_mul(disk.f_frsize) < LEAST_FREE_BYTES + bytes
        {
            return Err(Error::Unavailable("the disk of the data folder is full".into()));
        }
        Ok(())
    }

    fn with<T>(&mut self, work: impl FnOnce(&sled::Db) -> sled::Result<T>) -> Result<T> {
        let db = self.db.take().map_or_else(|| self.open_generation(self.current.number), Ok)?;
        let answer = work(&db)?;
        self.db = Some(db);
        Ok(answer)
    }

    fn open_generation(&self, number: u32) -> Result<sled::Db> {
        let config = sled::Config::new().path(self.folder.join(number.to_string()));
        Ok(config.cache_capacity(CACHE_BYTES).flush_every_ms(None).open()?)
    }

    /// The folders of other generations, which a compaction has replaced or not finished.
    fn others(&self) -> impl Iterator<Item = PathBuf> {
        let entries = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        let number = |entry: &fs::DirEntry| entry.file_name().to_str()?.parse::<u32>().ok();
        let is_other = move |number| number != self.current.number;
        entries.filter(move |entry| number(entry).is_some_and(is_other)).map(|entry| entry.path())
    }

    fn remove_others(&self) {
        for folder in self.others() {
            // What stays is removed the next time.
            fs::remove_dir_all(folder).ok();
        }
    }
}

fn text(bytes: sled::IVec) -> String {
    String::from_utf8_lossy(&bytes).into()
}

impl From<sled::Error> for Error {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) => error.into(),
            other => Self::Damaged(other.to_string()),
        }
    }
}
