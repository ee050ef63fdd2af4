//! Finds and ends the descendants of this process.

use std::{collections::HashMap, fs};

use rustix::process::{Pid, Signal, getpgrp, getpid, kill_process, kill_process_group};

#[derive(Clone, Copy)]
pub struct Process {
    pub id: Pid,
    pub parent: Pid,
    pub group: Pid,
}

/// Lists this process's descendants, parents first. In a subreaper, orphans are among them.
pub fn descendants() -> Vec<Process> {
    descendants_of(&[getpid()])
}

pub fn descendants_of(ancestors: &[Pid]) -> Vec<Process> {
    let mut children: HashMap<Pid, Vec<Process>> = HashMap::new();
    for entry in fs::read_dir("/proc").into_iter().flatten().flatten() {
        if let Some(process) = entry.file_name().to_str().and_then(describe) {
            children.entry(process.parent).or_default().push(process);
        }
    }
    let mut found = Vec::from_iter(ancestors.iter().flat_map(|it| children.remove(it)).flatten());
    let mut next = 0;
    while let Some(process) = found.get(next) {
        found.extend(children.remove(&process.id).unwrap_or_default());
        next += 1;
    }
    found
}

/// Kills the descendants in one sweep. A process forked meanwhile may be left for the next.
pub fn kill_descendants() {
    for process in descendants() {
        // A group is killed at one stroke, so forking does not outrun it. An error means that
        // the process has gone already.
        if process.group != getpgrp() {
            let _ = kill_process_group(process.group, Signal::KILL);
        }
        let _ = kill_process(process.id, Signal::KILL);
    }
}

/// The number of threads on the machine, which is far cheaper to learn than `descendants`.
pub fn on_the_machine() -> Option<usize> {
    fs::read_to_string("/proc/loadavg").ok()?.split(['/', ' ']).nth(4)?.parse().ok()
}

fn describe(id: &str) -> Option<Process> {
    let pid = |text: &str| Pid::from_raw(text.parse().ok().filter(|id| *id > 0)?);
    let process = pid(id)?;
    let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
    // The name before this bracket is the program's own choice, and may be any bytes.
    let stat = String::from_utf8_lossy(&stat);
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace().skip(1);
    Some(Process { id: process, parent: pid(fields.next()?)?, group: pid(fields.next()?)? })
}
