//! Removes what is too old, takes too much room or is no longer used.

use std::{
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use crate::{
    app::bot::Bot,
    services::store::Collected,
    support::{folders, heap},
};

/// How long a blob stays after it was found unused, unless `retention.max_age` is shorter.
const GRACE: Duration = Duration::from_hours(24);

/// The mirror and the caches of one repository. They go together.
struct Cached {
    repo: u64,
    folders: Vec<PathBuf>,
    bytes: u64,
    used: SystemTime,
}

pub async fn hourly(bot: &Bot) {
    loop {
        if let Err(error) = once(bot).await {
            tracing::warn!("cannot prune; will try again in an hour: {error:#}");
        }
        tokio::time::sleep(Duration::from_hours(1)).await;
    }
}

async fn once(bot: &Bot) -> anyhow::Result<()> {
    let oldest = SystemTime::now() - bot.config.retention.age;
    // Files first, which also works on a full disk.
    let caches = caches(bot, oldest).await;
    let logs = bot.store.prune_logs(oldest.try_into()?, bot.config.retention.log_bytes).await?;
    let timeline_entries = bot.store.prune_timelines(oldest.try_into()?).await?;
    let grace = GRACE.min(bot.config.retention.age);
    let Collected { blobs, notes } = bot.store.collect_garbage(grace, oldest.try_into()?).await?;
    heap::trim();
    let caches = caches?;
    if caches + logs + timeline_entries + blobs + notes > 0 {
        tracing::info!(caches, logs, timeline_entries, blobs, notes, "pruned");
    }
    Ok(())
}

/// Keeps those used last. Gives how many repositories lost theirs.
async fn caches(bot: &Bot, oldest: SystemTime) -> anyhow::Result<usize> {
    let data_dir = bot.config.data_dir.clone();
    let mut all = tokio::task::spawn_blocking(move || survey(&data_dir)).await?;
    all.sort_by_key(|cached| cached.used);
    let (mut bytes, mut pruned) = (all.iter().map(|cached| cached.bytes).sum::<u64>(), 0);
    for cached in all {
        if (cached.used < oldest || bytes > bot.config.retention.cache_bytes)
            && let Some(_idle) = bot.mirrors.idle(cached.repo)
        {
            for folder in cached.folders {
                // Moved first, so that a crash leaves no half of a mirror in use.
                let doomed = bot.config.data_dir.join("pruned");
                folders::remove_folder(doomed.clone()).await?;
                let moved = fs::rename(&folder, &doomed).is_ok();
                folders::remove_folder(if moved { doomed } else { folder }).await?;
            }
            (bytes, pruned) = (bytes - cached.bytes, pruned + 1);
        }
    }
    Ok(pruned)
}

fn survey(data_dir: &Path) -> Vec<Cached> {
    let mut all = HashMap::new();
    let entries = ["caches", "mirrors"].into_iter().flat_map(|it| fs::read_dir(data_dir.join(it)));
    for entry in entries.flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let Some(repo) = name.split(['.', '-']).next().and_then(|id| id.parse().ok()) else {
            continue;
        };
        let (bytes, used) = folders::survey(&entry.path());
        let cached =
            all.entry(repo).or_insert(Cached { repo, folders: Vec::new(), bytes: 0, used });
        cached.folders.push(entry.path());
        (cached.bytes, cached.used) = (cached.bytes + bytes, cached.used.max(used));
    }
    all.into_values().collect()
}
