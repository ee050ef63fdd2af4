//! What the bot costs while there is nothing to do.

use std::time::{Duration, Instant};

use tokio::time::sleep;

use kit::World;

use crate::measure::{children, count_tasks, cpu_time, on_stand_in, row};

const POLL: Duration = Duration::from_secs(5);
const POLLS: u32 = 6;
/// A poll reaches back a minute.
const FADING: Duration = Duration::from_secs(75);

struct Rest {
    calls_per_poll: f64,
    cpu: Duration,
}

pub async fn idle_poll() {
    let world = polling().await;
    for number in 1..200 {
        world.add_repo(&format!("acme/project-{number}")).await;
    }
    world.bot.start().await;
    let Rest { calls_per_poll, cpu } = watch(&world).await;
    let work = "An idle poll over 200 repositories";
    row(work, &format!("calls: {calls_per_poll:.1}"));
    let measured =
        format!("{} ms of CPU in {:?}, with {POLLS} polls", cpu.as_millis(), POLL * POLLS);
    row(work, &measured);
}

pub async fn waiting_tasks() {
    const TASKS: u32 = 1000;
    let world = polling().await;
    world.bot.set("max_open_tasks", TASKS);
    world.bot.set("workers", 4);
    world.bot.start().await;
    for _ in 0..TASKS {
        world.labelled_issue().await;
    }
    while count_tasks(&world, "awaiting-approval").await < TASKS.into() {
        sleep(POLL).await;
    }
    sleep(FADING).await;

    let Rest { calls_per_poll, .. } = watch(&world).await;
    let processes = children(world.bot.pid());
    let checkouts = std::fs::read_dir(world.bot.data_dir().join("work")).unwrap().count();
    row(
        "1,000 tasks that wait for approval",
        &format!("{processes} processes, {checkouts} checkouts, calls a poll: {calls_per_poll:.1}"),
    );
}

async fn polling() -> World {
    let world = on_stand_in().await;
    world.bot.set("poll_interval", format!("{POLL:?}"));
    world
}

/// Watches the resting bot, starting halfway between two polls.
async fn watch(world: &World) -> Rest {
    world.front.sees_again("/issues/search").await;
    sleep(POLL / 2).await;
    let (start, cpu) = (Instant::now(), cpu_time(world.bot.pid()));
    sleep(POLL * POLLS).await;
    let calls = world.front.calls("").iter().filter(|call| call.at > start).count();
    Rest { calls_per_poll: calls as f64 / f64::from(POLLS), cpu: cpu_time(world.bot.pid()) - cpu }
}
