//! The folder of installed tools, which workers and processes share.
//!
//! A version lives in `installed/<name>/<version>`, and counts only once its marker file exists.
//! The marker names the folder, since a tool has its own path built in and breaks when it moves.
//! Users hold a shared lock on the marker, whose time is that of the last use. Whoever adds or
//! removes a version holds the one lock of the whole folder. The kernel frees both after a kill.

use std::{
    fs::{self, File, TryLockError},
    io,
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::{Path, PathBuf},
    sync::Arc,
    time::{Duration, SystemTime},
};

use super::toolset::{Found, Origin};
use crate::support::files;

const MARKER: &str = "complete";
const LOCK_RETRY: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Installed {
    root: PathBuf,
}

/// One version of one tool, which is not pruned while this lives.
#[derive(Debug)]
pub struct Installation {
    pub folder: PathBuf,
    marker: Lock,
}

#[derive(Debug)]
pub struct Lock(File);

impl Lock {
    /// Does slow work on files. The lock lasts until it ends, even if the caller is dropped.
    pub async fn during<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let lock = self.clone();
        tokio::task::spawn_blocking(move || {
            let _held = lock;
            work()
        })
        .await?
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child that is being started shares the descriptor.
        _ = self.0.unlock();
    }
}

impl Installation {
    fn open(folder: PathBuf) -> Option<Self> {
        let marker = Lock(File::open(folder.join(MARKER)).ok()?);
        marker.0.try_lock_shared().ok()?;
        // The pruner may have removed it between the opening and the locking.
        let is_there = marker.0.metadata().ok()?.nlink() > 0;
        let is_in_place = fs::read(folder.join(MARKER)).ok()? == folder.as_os_str().as_bytes();
        (is_there && is_in_place).then_some(Self { folder, marker })
    }

    /// A folder with links to the tool's own programs, and to none of its dependencies'.
    pub fn programs(&self) -> PathBuf {
        programs_in(&self.folder)
    }

    pub fn note_use(&self) {
        _ = self.marker.0.set_modified(SystemTime::now());
    }
}

pub fn programs_in(folder: &Path) -> PathBuf {
    folder.join("programs")
}

impl Installed {
    pub fn new(data_dir: &Path) -> Self {
        let root = data_dir.join("tools");
        // Several data folders may link to one folder of tools.
        let full = if root.is_symlink() { root.canonicalize() } else { std::path::absolute(&root) };
        Self { root: full.unwrap_or(root) }
    }

    /// Where the installers keep their indexes and downloads.
    pub fn downloads(&self) -> PathBuf {
        self.root.join("downloads")
    }

    pub fn folder(&self, name: &str, version: &str) -> PathBuf {
        self.root.join("installed").join(name).join(version)
    }

    pub fn all(&self, name: &str) -> Vec<Found> {
        let folders = entries(&self.root.join("installed").join(name));
        folders.filter_map(|folder| self.get(name, folder.file_name()?.to_str()?)).collect()
    }

    pub fn get(&self, name: &str, version: &str) -> Option<Found> {
        let installation = Arc::new(Installation::open(self.folder(name, version))?);
        Some(Found { version: version.to_owned(), origin: Origin::Installed(installation) })
    }

    /// Waits for the right to add a version.
    pub async fn lock(&self, on_wait: impl FnOnce()) -> io::Result<Arc<Lock>> {
        fs::create_dir_all(self.downloads())?;
        let mut on_wait = Some(on_wait);
        loop {
            if let Some(lock) = self.try_lock()? {
                return Ok(Arc::new(lock));
            }
            on_wait.take().into_iter().for_each(|tell| tell());
            tokio::time::sleep(LOCK_RETRY).await;
        }
    }

    fn try_lock(&self) -> io::Result<Option<Lock>> {
        let file = File::create(self.root.join("lock"))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Lock(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// Declares a version complete. Its files go to the disk first, in case the power fails.
    pub async fn complete(&self, name: &str, version: &str) -> io::Result<()> {
        let folder = self.folder(name, version);
        let handle = File::open(&folder)?;
        tokio::task::spawn_blocking(move || rustix::fs::syncfs(handle)).await??;
        files::write_atomically(&folder.join(MARKER), folder.as_os_str().as_bytes())
    }

    /// Removes unfinished installs, and the least recently used versions that are not in use.
    /// Returns how many went. While something is being installed, it leaves all to the next time.
    ///
    /// It blocks, so that the lock is held until the last removal has ended.
    pub fn prune(&self, oldest: SystemTime, most_bytes: u64) -> io::Result<usize> {
        if !self.root.exists() {
            return Ok(0);
        }
        let Some(_lock) = self.try_lock()? else { return Ok(0) };
        let folders = entries(&self.root.join("installed")).flat_map(|tool| entries(&tool));
        let mut all = Vec::from_iter(folders.map(|folder| {
            let used = fs::metadata(folder.join(MARKER)).and_then(|it| it.modified()).ok();
            (used, files::survey(&folder).0, folder)
        }));
        all.sort();
        let (mut bytes, mut pruned) = (all.iter().map(|it| it.1).sum::<u64>(), 0);
        for (used, size, folder) in all {
            if used.is_some_and(|used| used >= oldest) && bytes <= most_bytes {
                break;
            }
            if used.is_some() {
                let marker = Lock(File::open(folder.join(MARKER))?);
                if marker.0.try_lock().is_err() {
                    continue;
                }
                fs::remove_file(folder.join(MARKER))?;
            }
            fs::remove_dir_all(&folder)?;
            (bytes, pruned) = (bytes - size, pruned + 1);
        }
        // The index is fetched again when it is needed.
        if pruned > 0 || files::survey(&self.downloads()).1 < oldest {
            _ = fs::remove_dir_all(self.downloads());
        }
        Ok(pruned)
    }
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}
