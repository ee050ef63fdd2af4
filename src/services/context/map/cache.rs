//! Keeps digests by blob id and past commits by commit id, in one file for a repository.
//!
//! An entry is true whatever commit is mapped, so the last writer may win, and a map takes from
//! here only what its own tree and ancestors name.

use std::{
    fs::{self, File, TryLockError},
    hash::Hash,
    io::{self, Read, Write},
    path::Path,
    sync::Arc,
};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Serialize, de::DeserializeOwned};

use super::{
    digest::{Digest, Key},
    history::PastCommit,
};
use crate::adapters::git::Oid;

const FILE: &str = "map";
/// How many entries of each sort are kept beyond those in use, for other branches.
const SPARE: usize = 500;
/// How many entries are read or written at a time. The whole file would double the map's memory.
const BATCH: usize = 100;
/// All that decides what an entry holds. The checksum covers it, so any edit outdates old caches.
const RECIPE: &[&str] = &[
    env!("CARGO_PKG_VERSION"),
    include_str!("bag.rs"),
    include_str!("cache.rs"),
    include_str!("digest.rs"),
    include_str!("history.rs"),
    include_str!("kind.rs"),
    include_str!("languages.rs"),
    include_str!("skeleton.rs"),
    include_str!("symbols.rs"),
    include_str!("words.rs"),
];

#[derive(Default)]
pub struct Cache {
    pub digests: RecentlyUsed<Key, Digest>,
    pub commits: RecentlyUsed<Oid, PastCommit>,
}

impl Cache {
    /// Loads the cache. One that is missing, damaged or of another version loads as empty.
    pub fn load(folder: &Path) -> Self {
        let read = || {
            let file = &mut File::open(folder.join(FILE)).ok()?;
            Some(Self { digests: RecentlyUsed::read(file)?, commits: RecentlyUsed::read(file)? })
        };
        read().unwrap_or_default()
    }

    /// Replaces the file in one step, unless another task is just doing so.
    pub fn save(&self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder)?;
        let lock = File::create(folder.join("lock"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(()),
            outcome => outcome?,
        }
        let draft = folder.join("draft");
        let mut file = File::create(&draft)?;
        self.digests.write(&mut file)?;
        self.commits.write(&mut file)?;
        fs::rename(draft, folder.join(FILE))
    }
}

fn checksum(body: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    RECIPE.iter().for_each(|part| hasher.update(part.as_bytes()));
    hasher.update(body);
    hasher.finalize().to_le_bytes()
}

/// Values by key, the most recently used first.
pub struct RecentlyUsed<K, V>(Vec<(K, V)>);

impl<K, V> Default for RecentlyUsed<K, V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

/// On disk, each batch has its length and checksum before it, and an empty one ends the list.
impl<K: Serialize + DeserializeOwned, V: Serialize + DeserializeOwned> RecentlyUsed<K, V> {
    fn write(&self, file: &mut impl Write) -> io::Result<()> {
        self.0.chunks(BATCH).chain([&[][..]]).try_for_each(|batch| {
            let body = postcard::to_stdvec(batch).map_err(io::Error::other)?;
            file.write_all(&(body.len() as u64).to_le_bytes())?;
            file.write_all(&checksum(&body))?;
            file.write_all(&body)
        })
    }

    fn read(file: &mut impl Read) -> Option<Self> {
        let (mut entries, mut body) = (Vec::new(), Vec::new());
        loop {
            let (mut length, mut sum) = ([0; 8], [0; 4]);
            file.read_exact(&mut length).and_then(|()| file.read_exact(&mut sum)).ok()?;
            body.clear();
            file.take(u64::from_le_bytes(length)).read_to_end(&mut body).ok()?;
            let batch: Vec<_> =
                (checksum(&body) == sum).then(|| postcard::from_bytes(&body).ok())??;
            if batch.is_empty() {
                return Some(Self(entries));
            }
            entries.extend(batch);
        }
    }
}

impl<K: Clone + Eq + Hash, V> RecentlyUsed<K, V> {
    /// The keys among `wanted` that are not cached, each once.
    pub fn missing(&self, wanted: &[K]) -> Vec<K> {
        let mut seen: FxHashSet<_> = self.0.iter().map(|(key, _)| key).collect();
        wanted.iter().filter(|key| seen.insert(key)).cloned().collect()
    }

    /// Adds what is `new` and forgets what has been unused longest.
    pub fn restock(&mut self, new: Vec<(K, V)>, wanted: &[K]) {
        let in_use: FxHashSet<_> = wanted.iter().collect();
        self.0.extend(new);
        self.0.sort_by_cached_key(|(key, _)| !in_use.contains(key));
        self.0.truncate(in_use.len() + SPARE);
    }

    /// The value of each of `wanted`.
    pub fn take(self, wanted: &[K]) -> impl Iterator<Item = Option<Arc<V>>> {
        let values: FxHashMap<_, _> =
            self.0.into_iter().map(|(key, value)| (key, Arc::new(value))).collect();
        wanted.iter().map(move |key| values.get(key).cloned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_several_batches_reads_back_whole_or_not_at_all() {
        let list = RecentlyUsed(Vec::from_iter((0..2 * BATCH + 1).map(|key| (key, true))));
        let mut bytes = Vec::new();
        list.write(&mut bytes).unwrap();
        let read = |mut bytes: &[u8]| RecentlyUsed::read(&mut bytes).map(|list| list.0);
        assert_eq!(read(&bytes), Some(list.0));
        for at in 0..bytes.len() {
            assert_eq!(read(&bytes[..at]), None, "cut at {at}");
            let mut damaged = bytes.clone();
            damaged[at] ^= 1;
            // The last length may only be too long, and the file ends first.
            assert!(read(&damaged).is_none_or(|it| Some(it) == read(&bytes)), "damaged at {at}");
        }
    }

    #[test]
    fn the_cache_keeps_what_is_in_use_and_the_latest_of_the_rest() {
        let mut recent = RecentlyUsed::default();
        for key in 0..2 * SPARE {
            recent.restock(vec![(key + 1, ())], &[0, key + 1]);
        }
        assert_eq!(recent.0.len(), SPARE + 2);
        assert_eq!(recent.missing(&[1, 1, 2 * SPARE - 100, 2 * SPARE]), [1]);
    }
}
