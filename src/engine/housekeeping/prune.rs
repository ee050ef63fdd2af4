//! Removes what is too old, takes too much room or is no longer used.

use std::{
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use crate::{
    adapters::git::Mirrors,
    services::{
        environment::tools::Tools,
        store::{Collected, Store},
    },
    support::{files, heap},
};

/// How long a blob stays after it was found unused, unless `retention.max_age` is shorter.
const GRACE: Duration = Duration::from_hours(24);

/// The mirror and the caches of one repository, which are pruned together.
struct Cached {
    repo: u64,
    folders: Vec<PathBuf>,
    bytes: u64,
    used: SystemTime,
}

#[derive(Clone, Copy)]
pub struct Retention {
    pub age: Duration,
    pub log_bytes: u64,
    pub cache_bytes: u64,
}

pub struct Pruner {
    pub retention: Retention,
    pub data_dir: PathBuf,
    pub store: Store,
    pub mirrors: Mirrors,
}

impl Pruner {
    /// Prunes every hour, or as often as a shorter `retention.max_age` calls for.
    pub async fn run(&self) {
        loop {
            if let Err(error) = self.once().await {
                tracing::warn!("cannot prune; will try again: {error:#}");
            }
            tokio::time::sleep(
                self.retention.age.clamp(Duration::from_mins(1), Duration::from_hours(1)),
            )
            .await;
        }
    }

    async fn once(&self) -> anyhow::Result<()> {
        let oldest = SystemTime::now() - self.retention.age;
        // Files first, which also works on a full disk.
        let caches = self.caches(oldest).await;
        let tools =
            Tools::new(&self.data_dir, false).prune(oldest, self.retention.cache_bytes).await;
        let logs = self.store.prune_logs(oldest.try_into()?, self.retention.log_bytes).await?;
        let timeline_entries = self.store.prune_timelines(oldest.try_into()?).await?;
        let tasks = self.store.expire_tasks(oldest.try_into()?).await?;
        let grace = GRACE.min(self.retention.age);
        let Collected { blobs, notes } =
            self.store.collect_garbage(grace, oldest.try_into()?).await?;
        heap::trim();
        let (caches, tools) = (caches?, tools?);
        if caches + tools + logs + timeline_entries + tasks + blobs + notes > 0 {
            tracing::info!(caches, tools, logs, timeline_entries, tasks, blobs, notes, "pruned");
        }
        Ok(())
    }

    /// Prunes the least recently used caches. Returns how many repositories lost theirs.
    async fn caches(&self, oldest: SystemTime) -> anyhow::Result<usize> {
        let data_dir = self.data_dir.clone();
        let mut all = tokio::task::spawn_blocking(move || survey(&data_dir)).await?;
        all.sort_by_key(|cached| cached.used);
        let (mut bytes, mut pruned) = (all.iter().map(|cached| cached.bytes).sum::<u64>(), 0);
        for cached in all {
            if (cached.used < oldest || bytes > self.retention.cache_bytes)
                && let Some(_idle) = self.mirrors.idle(cached.repo)
            {
                for folder in cached.folders {
                    // Moved first, so that a crash leaves no half of a mirror in use.
                    let doomed = self.data_dir.join("pruned");
                    files::remove_folder(doomed.clone()).await?;
                    let moved = fs::rename(&folder, &doomed).is_ok();
                    files::remove_folder(if moved { doomed } else { folder }).await?;
                }
                (bytes, pruned) = (bytes - cached.bytes, pruned + 1);
            }
        }
        Ok(pruned)
    }
}

fn survey(data_dir: &Path) -> Vec<Cached> {
    let mut all = HashMap::new();
    let entries = ["caches", "mirrors"].into_iter().flat_map(|it| fs::read_dir(data_dir.join(it)));
    for entry in entries.flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let Some(repo) = name.split(['.', '-']).next().and_then(|id| id.parse().ok()) else {
            continue;
        };
        let (bytes, used) = files::survey(&entry.path());
        let cached =
            all.entry(repo).or_insert(Cached { repo, folders: Vec::new(), bytes: 0, used });
        cached.folders.push(entry.path());
        (cached.bytes, cached.used) = (cached.bytes + bytes, cached.used.max(used));
    }
    all.into_values().collect()
}
