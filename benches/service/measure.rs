//! What the parts share: a row of the table, medians, and readings of a process.

use std::{fs, time::Duration};

use rustix::process::Pid;

use kit::{
    World,
    world::{Make, Site},
};

pub fn row(work: &str, measured: &str) {
    println!("| {work} | {measured} |");
}

pub fn median<T: Ord>(mut values: Vec<T>) -> T {
    values.sort();
    values.swap_remove(values.len() / 2)
}

/// A world on the stand-in, for the parts where a real Gitea would only take the cores.
pub async fn on_stand_in() -> World {
    World::before_start_at(Site { make: Make::GiteaStandIn, ..Site::default() }).await
}

pub fn forge_of(world: &World) -> &'static str {
    if world.is_real() { "real Gitea" } else { "stand-in" }
}

/// Waits until the bot has left the forge alone for a moment.
pub async fn quiet(world: &World) {
    let mut seen = usize::MAX;
    while std::mem::replace(&mut seen, world.front.calls("").len()) != seen {
        tokio::time::sleep(Duration::from_millis(700)).await;
    }
}

pub async fn count_tasks(world: &World, status: &str) -> u64 {
    let page = world.bot.json(&format!("/api/v1/tasks?status={status}&limit=1")).await;
    page["total"].as_u64().unwrap()
}

pub fn resident_megabytes(process: Pid) -> f64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0 / 1e6
}

/// The CPU time that a process has used, in steps of 10 ms.
pub fn cpu_time(process: Pid) -> Duration {
    let stat = fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    let user_and_system = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    Duration::from_millis(user_and_system.map(|ticks| ticks.parse::<u64>().unwrap() * 10).sum())
}

pub fn children(process: Pid) -> usize {
    let all = fs::read_dir("/proc").unwrap().flatten();
    let statuses = all.filter_map(|it| fs::read_to_string(it.path().join("status")).ok());
    statuses.filter(|status| status.contains(&format!("\nPPid:\t{process}\n"))).count()
}
