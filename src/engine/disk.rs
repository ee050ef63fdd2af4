//! Notices a full disk while a job runs.
//!
//! On a full disk programs cut files short and checks fail, often without saying why, and there may
//! be room again a moment later. So nothing that a job finds out from then on is believed.

use std::{
    convert::Infallible,
    path::{Path, PathBuf},
    sync::Mutex,
    time::{Duration, SystemTime},
};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::Halt;
use crate::services::store::Store;

const LEAST_FREE_BYTES: u64 = 4 << 20;
const LEAST_FREE_INODES: u64 = 16;
const TICK: Duration = Duration::from_millis(100);
/// The folders to watch. Each may be on a disk of its own.
const FOLDERS: [&str; 4] = ["", "work", "caches", "mirrors"];

pub struct Disk {
    data_dir: PathBuf,
    /// The embedded store shares the disk, and may find it full between two checks.
    store_trouble: Option<watch::Receiver<Option<String>>>,
    seen: Mutex<Seen>,
}

struct Seen {
    room_until: SystemTime,
    was_full: bool,
}

impl Disk {
    pub fn new(data_dir: &Path, store: &Store) -> Self {
        Self {
            data_dir: data_dir.into(),
            store_trouble: store.is_embedded().then(|| store.trouble()),
            seen: Mutex::new(Seen { room_until: SystemTime::now(), was_full: false }),
        }
    }

    /// Fires `stop` once the disk is full, so that nothing more is paid for.
    pub async fn watch(&self, stop: &CancellationToken) -> Infallible {
        while self.full_since().is_none() {
            tokio::time::sleep(TICK).await;
        }
        stop.cancel();
        std::future::pending().await
    }

    /// Returns `None` unless the disk has been full during this job, and then the last time before
    /// that at which it had room.
    pub fn full_since(&self) -> Option<SystemTime> {
        let (mut seen, now) = (self.seen.lock().unwrap(), SystemTime::now());
        seen.was_full = seen.was_full
            || self.store_trouble.as_ref().is_some_and(|it| it.has_changed().unwrap_or(false))
            || FOLDERS.iter().any(|folder| is_full(&self.data_dir.join(folder)));
        if !seen.was_full {
            seen.room_until = now;
        }
        seen.was_full.then_some(seen.room_until)
    }

    /// Postpones the job if the disk has been full, even if there is room again.
    pub fn require_room(&self) -> Result<(), Halt> {
        match self.full_since() {
            Some(_) => Err(Halt::Postpone { after: None, reason: "the disk was full".into() }),
            None => Ok(()),
        }
    }
}

/// Some file systems report no size or no number of inodes, which does not count as full.
fn is_full(folder: &Path) -> bool {
    rustix::fs::statvfs(folder).is_ok_and(|disk| {
        disk.f_blocks > 0 && disk.f_bavail.saturating_mul(disk.f_frsize) < LEAST_FREE_BYTES
            || disk.f_files > 0 && disk.f_favail < LEAST_FREE_INODES
    })
}
