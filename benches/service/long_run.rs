//! Whether the data folder and the memory level off while task after task is finished.

use std::{collections::BTreeMap, path::Path, process::Command, time::Duration};

use kit::{World, crowd::Crowd};

use crate::measure::{forge_of, resident_megabytes, row};

const TASKS: usize = 1000;
const STEP: usize = 100;
const AT_ONCE: usize = 4;

pub async fn run() {
    let world = World::before_start().await;
    let mut crowd = Crowd::of(&world).await;
    world.add_webhook("json").await;
    world.bot.set("poll_interval", "30s");
    // A minute stands for the weeks after which an installation prunes.
    world.bot.set("retention.max_age", "1m");
    world.bot.start().await;

    for goal in (STEP..=TASKS).step_by(STEP) {
        while crowd.done() < goal {
            crowd.fill_up_to(AT_ONCE).await;
            crowd.tend().await;
            tokio::time::sleep(Duration::from_millis(300)).await;
        }
        let (memory, data) = (resident_megabytes(world.bot.pid()), sizes(&world.bot.data_dir()));
        let work = format!("After {goal} merged tasks ({})", forge_of(&world));
        row(&work, &format!("{memory:.0} MB of memory; {data}"));
    }
}

/// The megabytes on disk of the folder, and of its larger parts.
fn sizes(folder: &Path) -> String {
    // It fails when a checkout goes while it counts, and counts the rest.
    let du = Command::new("du").args(["-k", "-d1"]).current_dir(folder).output().unwrap();
    let mut parts = BTreeMap::new();
    for line in String::from_utf8(du.stdout).unwrap().lines() {
        let (size, name) = line.split_once("\t.").unwrap();
        parts
            .insert(name.trim_matches('/').to_owned(), size.parse::<f64>().unwrap() * 1024.0 / 1e6);
    }
    let whole = parts.remove("").unwrap();
    parts.retain(|_, size| *size >= 0.5);
    let parts = Vec::from_iter(parts.iter().map(|(name, size)| format!("{name} {size:.1}")));
    format!("{whole:.1} MB of data ({})", parts.join(", "))
}
