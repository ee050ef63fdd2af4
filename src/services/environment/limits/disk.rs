//! Measures what a session has written to its folders.

use std::{
    collections::HashSet,
    fs::{self, Metadata},
    os::unix::fs::MetadataExt,
    path::PathBuf,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

/// What an inode counts as at least, since empty files can use up a disk too.
const INODE: u64 = 4096;

pub struct Written {
    folders: Vec<PathBuf>,
    /// Other sessions may write here too.
    pub cache: PathBuf,
    since: Duration,
}

impl Written {
    pub fn from_now_on(folders: Vec<PathBuf>, cache: PathBuf) -> Self {
        Self {
            folders,
            cache,
            since: SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default(),
        }
    }

    /// The free bytes and the size of the fullest disk among the folders'.
    pub fn space_left(&self) -> Option<(u64, u64)> {
        let disks = self
            .folders
            .iter()
            .chain([&self.cache])
            .filter_map(|folder| rustix::fs::statvfs(folder).ok());
        let room = disks.filter(|it| it.f_blocks > 0).map(|it| {
            let inodes = if it.f_files == 0 { u64::MAX } else { it.f_favail.saturating_mul(INODE) };
            ((it.f_bavail * it.f_frsize).min(inodes), it.f_blocks * it.f_frsize)
        });
        room.min()
    }

    /// The space that the new and changed files take in its own folders, and in the cache. The
    /// holes of a sparse file take none.
    pub fn bytes(&self) -> [u64; 2] {
        let mut linked = HashSet::new();
        // A throwaway cache lies inside one of the folders.
        let is_apart = !self.folders.iter().any(|folder| self.cache.starts_with(folder));
        let cache = Vec::from_iter(is_apart.then(|| self.cache.clone()));
        [self.folders.clone(), cache].map(|it| self.bytes_in(it, &mut linked))
    }

    fn bytes_in(&self, mut folders: Vec<PathBuf>, linked: &mut HashSet<u64>) -> u64 {
        let mut bytes = 0;
        while let Some(folder) = folders.pop() {
            for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
                let Ok(facts) = entry.metadata() else { continue };
                let is_first_name =
                    facts.is_dir() || facts.nlink() == 1 || linked.insert(facts.ino());
                if is_first_name && self.has_changed(&facts) {
                    bytes += (facts.blocks() * 512).max(INODE);
                }
                folders.extend(facts.is_dir().then(|| entry.path()));
            }
        }
        bytes
    }

    fn has_changed(&self, facts: &Metadata) -> bool {
        Duration::new(facts.ctime() as u64, facts.ctime_nsec() as u32) >= self.since
    }
}
