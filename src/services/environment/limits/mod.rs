//! Bounds a session's memory and disk, and stops the one at fault before the machine runs out.

mod disk;

use std::{
    io,
    path::PathBuf,
    sync::{
        Arc, Mutex, OnceLock, Weak,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use tokio_util::sync::{CancellationToken, DropGuard};

use self::disk::Written;
use crate::{
    adapters::sandbox::{Cgroups, RunGroup, memory_left},
    model::{Overuse, Resource},
};

const TICK: Duration = Duration::from_millis(50);
/// After a kill, the memory or the disk takes this long to come back.
const RECOVERY: Duration = Duration::from_secs(2);
const MEGABYTE: u64 = 1_000_000;

/// `sandbox.max_memory_mb` and `sandbox.max_disk_mb`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Limits {
    pub memory_mb: Option<u32>,
    pub disk_mb: Option<u32>,
}

/// Watches all sessions of a node.
pub struct Watchdog {
    pub limits: Limits,
    cgroups: Option<Cgroups>,
    sessions: Mutex<Vec<Weak<Usage>>>,
    last_kill: Mutex<Option<Instant>>,
}

/// What one session uses.
struct Usage {
    group: Arc<RunGroup>,
    written: Written,
    /// Whether another session has had the same cache meanwhile.
    shares_cache: AtomicBool,
    /// In bytes, by [`Resource`], as it was last measured.
    latest: [AtomicU64; 2],
    overuse: OnceLock<Overuse>,
    stop: CancellationToken,
}

/// Watches one session until it is dropped.
pub struct Watch {
    node: Arc<Watchdog>,
    usage: Arc<Usage>,
    _watching: DropGuard,
}

impl Watchdog {
    pub fn new(limits: Limits) -> Self {
        let cgroups = limits.memory_mb.and_then(|_| Cgroups::take());
        Self { limits, cgroups, sessions: Mutex::default(), last_kill: Mutex::default() }
    }

    /// Begins to watch the runs that write to `folders` and `cache`. If they go too far, it fires
    /// `stop`.
    pub fn watch(
        self: &Arc<Self>,
        folders: Vec<PathBuf>,
        cache: PathBuf,
        stop: &CancellationToken,
    ) -> io::Result<Watch> {
        let cgroup = self.cgroups.as_ref().zip(self.limit(Resource::Memory));
        let group = RunGroup::new(cgroup.map(|(all, bytes)| all.create(bytes)).transpose()?).into();
        let (latest, overuse, stop) = (Default::default(), OnceLock::new(), stop.clone());
        let usage = Arc::new(Usage {
            group,
            written: Written::from_now_on(folders, cache),
            shares_cache: AtomicBool::default(),
            latest,
            overuse,
            stop,
        });
        for other in self.sharing_cache_with(&usage) {
            [&usage, &other].into_iter().for_each(|it| it.shares_cache.store(true, Relaxed));
        }
        let mut sessions = self.sessions.lock().unwrap();
        sessions.retain(|it| it.strong_count() > 0);
        sessions.push(Arc::downgrade(&usage));
        let watching = CancellationToken::new();
        for resource in [Resource::Memory, Resource::Disk] {
            let keep = self.clone().keep_watch(usage.clone(), resource);
            tokio::spawn(watching.clone().run_until_cancelled_owned(keep));
        }
        Ok(Watch { node: self.clone(), usage, _watching: watching.drop_guard() })
    }

    /// Measuring is dear, and what is left on the machine is cheap to learn. So it measures when
    /// that has fallen far enough to matter, and otherwise only now and then.
    async fn keep_watch(self: Arc<Self>, usage: Arc<Usage>, resource: Resource) {
        let (mut left_then, mut measured, mut pause) =
            (usage.room(resource).0, Instant::now(), Duration::from_secs(1));
        while usage.overuse.get().is_none() {
            tokio::time::sleep(TICK).await;
            let (left, reserve) = usage.room(resource);
            let fallen = left_then.saturating_sub(left);
            let is_due =
                measured.elapsed() > pause && (self.limit(resource).is_some() || left < reserve);
            let may_be_over = self
                .limit(resource)
                .is_some_and(|it| usage.latest(resource) + fallen > it && fallen > it / 32);
            left_then = left_then.max(left);
            if is_due || may_be_over || left < reserve && fallen > reserve / 16 {
                let began = Instant::now();
                self.judge(&usage, resource).await;
                (left_then, measured) = (left, Instant::now());
                pause = (began.elapsed() * 30).max(Duration::from_secs(1));
            }
        }
    }

    /// Measures the session, and stops it if it is over its limit, or if the machine is about to
    /// run out and it has the most.
    async fn judge(&self, usage: &Arc<Usage>, resource: Resource) {
        let (left, reserve) = usage.room(resource);
        let mut all = vec![usage.clone()];
        if left < reserve {
            let sessions = self.sessions.lock().unwrap();
            all = sessions.iter().filter_map(Weak::upgrade).collect();
        }
        let measure = move || all.iter().map(|it| it.measure(resource)).max().unwrap_or(0);
        let most = tokio::task::spawn_blocking(measure).await.unwrap_or(0);
        let (used, limit) = (usage.latest(resource), self.limit(resource));
        let has_run_out = resource == Resource::Memory
            && usage.group.cgroup.as_ref().is_some_and(|it| it.has_run_out());
        let limit = limit.filter(|limit| used > *limit || has_run_out);
        let mut last_kill = self.last_kill.lock().unwrap();
        let is_running_out = left.max(usage.room(resource).0) < reserve
            && last_kill.is_none_or(|at| at.elapsed() > RECOVERY);
        if limit.is_some() || is_running_out && used >= most.max(reserve / 2) {
            *last_kill = Some(Instant::now());
            let (used_mb, limit_mb) = (used / MEGABYTE, limit.map(|it| it / MEGABYTE));
            usage.overuse.get_or_init(|| Overuse { resource, used_mb, limit_mb });
            usage.stop.cancel();
            usage.group.kill();
        }
    }

    fn sharing_cache_with(&self, usage: &Arc<Usage>) -> Vec<Arc<Usage>> {
        let sessions = self.sessions.lock().unwrap();
        let others = sessions.iter().filter_map(Weak::upgrade).filter(|it| !Arc::ptr_eq(it, usage));
        others.filter(|it| it.written.cache == usage.written.cache).collect()
    }

    fn limit(&self, resource: Resource) -> Option<u64> {
        let megabytes = match resource {
            Resource::Memory => self.limits.memory_mb,
            Resource::Disk => self.limits.disk_mb,
        };
        megabytes.map(|it| u64::from(it) * MEGABYTE)
    }
}

impl Usage {
    /// What the machine has left, and how much of that is kept for the bot and the other tasks.
    fn room(&self, resource: Resource) -> (u64, u64) {
        let (room, least) = match resource {
            Resource::Memory => (memory_left(), 100 * MEGABYTE),
            Resource::Disk => (self.written.space_left(), 20 * MEGABYTE),
        };
        room.map_or((u64::MAX, 0), |(left, all)| (left, (all / 16).clamp(least, 1000 * MEGABYTE)))
    }

    fn measure(&self, resource: Resource) -> u64 {
        let bytes = match resource {
            Resource::Memory => self.group.memory(),
            Resource::Disk => {
                let [own, mut cached] = self.written.bytes();
                if self.shares_cache.load(Relaxed) {
                    cached = cached.min(self.group.bytes_written());
                }
                own + cached + self.group.deleted_files()
            }
        };
        self.latest[resource as usize].store(bytes, Relaxed);
        bytes
    }

    fn latest(&self, resource: Resource) -> u64 {
        self.latest[resource as usize].load(Relaxed)
    }
}

impl Watch {
    /// The group for the next run.
    pub fn group(&self) -> Arc<RunGroup> {
        let (left, reserve) = self.usage.room(Resource::Disk);
        *self.usage.group.largest_file.lock().unwrap() =
            (left > reserve).then(|| left - reserve / 2);
        self.usage.group.clone()
    }

    /// Says whether the session has gone too far. Call it after each run, which may have done so
    /// since the last look.
    pub async fn overuse(&self) -> Option<Overuse> {
        let Self { node, usage, .. } = self;
        let (left, reserve) = usage.room(Resource::Disk);
        if node.limits.disk_mb.is_some() || left < reserve {
            node.judge(usage, Resource::Disk).await;
        }
        if usage.group.cgroup.is_some() {
            node.judge(usage, Resource::Memory).await;
        }
        usage.overuse.get().copied()
    }

    /// Whether it was stopped for the disk, mostly for a cache that no other session is using.
    pub async fn has_bloated_cache(&self) -> io::Result<bool> {
        let usage = self.usage.clone();
        if !usage.overuse.get().is_some_and(|it| it.resource == Resource::Disk)
            || !self.node.sharing_cache_with(&usage).is_empty()
        {
            return Ok(false);
        }
        let [own, cached] = tokio::task::spawn_blocking(move || usage.written.bytes()).await?;
        Ok(cached > own)
    }
}
