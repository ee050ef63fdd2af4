//! Has the kernel bound a run's memory, where a cgroup is delegated to the bot.

use std::{
    fs, io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use rustix::process::{Pid, geteuid};

use super::group::number_after;

const ROOT: &str = "/sys/fs/cgroup";
/// The bot moves here, since a cgroup cannot both hold processes and bound its children.
const OWN_CHILD: &str = "bot";

/// The cgroup that the bot was started in, now ready for children.
pub struct Cgroups(PathBuf);

/// One session's cgroup, which is removed when this is dropped.
pub struct Cgroup(PathBuf);

impl Cgroups {
    /// Takes the bot's cgroup, if it is delegated with the memory controller and holds nothing else.
    pub fn take() -> Option<Self> {
        let own = fs::read_to_string("/proc/self/cgroup").ok()?;
        let folder = Path::new(ROOT).join(own.lines().find_map(|line| line.strip_prefix("0::/"))?);
        let is_marked = rustix::fs::getxattr(&folder, "user.delegate", &mut [0; 8]).is_ok();
        let is_owned = !geteuid().is_root() && folder.metadata().ok()?.uid() == geteuid().as_raw();
        (is_marked || is_owned).then(|| Self::take_folder(folder))?
    }

    fn take_folder(folder: PathBuf) -> Option<Self> {
        let (read, me) =
            (|name| fs::read_to_string(folder.join(name)).ok(), std::process::id().to_string());
        if !read("cgroup.controllers")?.split_whitespace().any(|it| it == "memory")
            || read("cgroup.procs")?.trim() != me
        {
            return None;
        }
        fs::create_dir_all(folder.join(OWN_CHILD)).ok()?;
        fs::write(folder.join(OWN_CHILD).join("cgroup.procs"), me).ok()?;
        fs::write(folder.join("cgroup.subtree_control"), "+memory").ok()?;
        Some(Self(folder))
    }

    pub fn create(&self, most_bytes: u64) -> io::Result<Cgroup> {
        let cgroup = Cgroup(self.0.join(format!("run-{}", uuid::Uuid::new_v4().simple())));
        fs::create_dir(&cgroup.0)?;
        fs::write(cgroup.0.join("memory.max"), most_bytes.to_string())?;
        // A kernel that does not count swap has no such file.
        fs::write(cgroup.0.join("memory.swap.max"), "0").ok();
        Ok(cgroup)
    }
}

impl Cgroup {
    pub(super) fn add(&self, process: Pid) -> io::Result<()> {
        fs::write(self.0.join("cgroup.procs"), process.to_string())
    }

    /// Whether the kernel has found it out of memory at its own limit.
    pub fn has_run_out(&self) -> bool {
        let events = fs::read_to_string(self.0.join("memory.events")).unwrap_or_default();
        number_after(&events, "oom") > Some(0)
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        // Killed processes take a moment to leave it.
        let folder = self.0.clone();
        std::thread::spawn(move || {
            for _ in (0..50).take_while(|_| fs::remove_dir(&folder).is_err()) {
                std::thread::sleep(std::time::Duration::from_millis(100));
            }
        });
    }
}

/// The bytes of memory that can still be had, and of how many. The limits of the bot's own cgroup,
/// such as a container's, count as well as the machine's.
pub fn memory_left() -> Option<(u64, u64)> {
    let machine = fs::read_to_string("/proc/meminfo").ok()?;
    let [left, all] = ["MemAvailable:", "MemTotal:"].map(|key| number_after(&machine, key));
    let own = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = Path::new(ROOT)
        .join(own.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default());
    let of_cgroups = own.ancestors().take_while(|it| it.starts_with(ROOT)).filter_map(left_in);
    of_cgroups.chain([(left? << 10, all? << 10)]).min()
}

fn left_in(cgroup: &Path) -> Option<(u64, u64)> {
    let read = |name| fs::read_to_string(cgroup.join(name)).ok();
    let (most, used) = (read("memory.max")?.trim().parse::<u64>().ok()?, read("memory.stat")?);
    Some((most.saturating_sub(number_after(&used, "anon")? + number_after(&used, "shmem")?), most))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cgroup_is_taken_only_if_the_bot_is_alone_in_it_and_then_bounds_its_children() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
        let me = std::process::id().to_string();
        write("cgroup.controllers", "cpu memory\n");
        write("cgroup.procs", &format!("1\n{me}\n"));
        assert!(Cgroups::take_folder(folder.path().into()).is_none());

        write("cgroup.procs", &format!("{me}\n"));
        let cgroup = Cgroups::take_folder(folder.path().into()).unwrap().create(1000).unwrap();
        let read = |path: PathBuf| fs::read_to_string(path).unwrap();
        assert_eq!(read(folder.path().join("bot/cgroup.procs")), me);
        assert_eq!(read(folder.path().join("cgroup.subtree_control")), "+memory");
        fs::write(cgroup.0.join("memory.stat"), "anon 600\nanon_thp 9\nfile 300\nshmem 100\n")
            .unwrap();
        assert_eq!((left_in(&cgroup.0), cgroup.has_run_out()), (Some((300, 1000)), false));
        fs::write(cgroup.0.join("memory.events"), "max 7\noom 1\noom_kill 1\n").unwrap();
        assert!(cgroup.has_run_out());
    }
}
