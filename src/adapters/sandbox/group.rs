//! The processes of several runs that count as one, such as a check and its services.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    sync::{Arc, Mutex},
};

use rustix::process::{Pid, Signal, kill_process};

use super::{cgroup::Cgroup, processes};

#[derive(Default)]
pub struct RunGroup {
    supervisors: Mutex<Vec<Pid>>,
    pub cgroup: Option<Cgroup>,
    /// No file may grow beyond this, so that none can fill the disk between two looks at it.
    pub largest_file: Mutex<Option<u64>>,
}

/// Keeps one run in its group, until it is dropped.
pub(super) struct Member(Arc<RunGroup>, Pid);

impl RunGroup {
    pub fn new(cgroup: Option<Cgroup>) -> Self {
        Self { cgroup, ..Self::default() }
    }

    pub(super) fn admit(self: &Arc<Self>, supervisor: Pid) -> std::io::Result<Member> {
        self.cgroup.iter().try_for_each(|cgroup| cgroup.add(supervisor))?;
        self.supervisors.lock().unwrap().push(supervisor);
        Ok(Member(self.clone(), supervisor))
    }

    /// The bytes of memory that the runs hold and that the kernel cannot take back. What processes
    /// share counts once, and files in a private `/dev/shm` or `/var/tmp` count too.
    pub fn memory(&self) -> u64 {
        let (mut bytes, mut seen) = (0, Vec::new());
        let own_folders = IN_MEMORY.map(|folder| fs::metadata(folder).map_or(0, |it| it.dev()));
        for process in self.processes() {
            let of = |file, keys| {
                kilobytes(&fs::read_to_string(format!("/proc/{process}/{file}")).ok()?, keys)
            };
            let exact = of("smaps_rollup", ["Pss_Anon:", "Pss_Shmem:", "SwapPss:"]);
            bytes +=
                exact.or_else(|| of("status", ["RssAnon:", "RssShmem:", "VmSwap:"])).unwrap_or(0)
                    << 10;
            for folder in IN_MEMORY.map(|folder| format!("/proc/{process}/root{folder}")) {
                let Ok(device) = fs::metadata(&folder).map(|it| it.dev()) else { continue };
                if !own_folders.contains(&device) && !seen.contains(&device) {
                    seen.push(device);
                    bytes += rustix::fs::statvfs(folder)
                        .map_or(0, |it| (it.f_blocks - it.f_bfree) * it.f_frsize);
                }
            }
        }
        bytes
    }

    /// The bytes in files that the runs have deleted and still hold open.
    pub fn deleted_files(&self) -> u64 {
        let open =
            self.processes().into_iter().flat_map(|it| fs::read_dir(format!("/proc/{it}/fd")));
        let files = open.flatten().flatten().filter_map(|entry| fs::metadata(entry.path()).ok());
        let deleted = files.filter(|it| it.is_file() && it.nlink() == 0);
        let by_inode = std::collections::HashMap::<_, _>::from_iter(
            deleted.map(|it| (it.ino(), it.blocks() * 512)),
        );
        by_inode.values().sum()
    }

    /// The bytes that the present runs have written, to files or anywhere else.
    pub fn bytes_written(&self) -> u64 {
        let tables = self
            .processes()
            .into_iter()
            .flat_map(|it| fs::read_to_string(format!("/proc/{it}/io")));
        tables
            .filter_map(|it| number_after(&it, "wchar:").max(number_after(&it, "write_bytes:")))
            .sum()
    }

    /// Kills the runs at once. Their supervisors then end whatever this has missed.
    pub fn kill(&self) {
        for process in self.processes() {
            let _gone_already = kill_process(process, Signal::KILL);
        }
    }

    fn processes(&self) -> Vec<Pid> {
        let supervisors = self.supervisors.lock().unwrap().clone();
        processes::descendants_of(&supervisors).into_iter().map(|it| it.id).collect()
    }
}

const IN_MEMORY: [&str; 2] = ["/dev/shm", "/var/tmp"];

impl Drop for Member {
    fn drop(&mut self) {
        self.0.supervisors.lock().unwrap().retain(|it| *it != self.1);
    }
}

/// Adds up the lines with these keys in a table of `/proc`. `None` if it lacks the first.
fn kilobytes(table: &str, keys: [&str; 3]) -> Option<u64> {
    let [first, rest @ ..] = keys.map(|key| number_after(table, key));
    Some(first? + rest.iter().flatten().sum::<u64>())
}

/// The number on the line of a kernel's table that starts with the word `key`.
pub fn number_after(table: &str, key: &str) -> Option<u64> {
    let mut lines = table.lines().map(str::split_whitespace);
    lines.find_map(|mut words| words.next().filter(|it| *it == key).and(words.next())?.parse().ok())
}
