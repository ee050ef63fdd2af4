//! Several nodes on one real PostgreSQL.

mod fencing;
mod pooler;
mod sharing;

use std::time::Duration;

use rustix::process::Signal;

use crate::kit::World;
use crate::kit::bot::Bot;
use crate::kit::crowd::Crowd;
use crate::kit::postgres::Postgres;

/// A world whose bot, and any sibling of it, uses the database.
async fn on(postgres: &Postgres, lease: &str) -> World {
    let world = World::before_start().await;
    world.bot.set("database_url", postgres.url());
    world.bot.set("lease", lease);
    world
}

fn jobs_started(node: &Bot) -> usize {
    node.log().matches(": started").count()
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_hundred_tasks_outlast_a_kill_a_freeze_and_a_database_crash() {
    let mut postgres = Postgres::start();
    let world = on(&postgres, "10s").await;
    let mut crowd = Crowd::of(&world).await;
    world.bot.set("poll_interval", "1s");
    world.bot.set("sandbox.mode", "off");
    let (second, third) = (world.bot.sibling("second"), world.bot.sibling("third"));
    // Together, on an empty database.
    tokio::join!(world.bot.start(), second.start(), third.start());
    let nodes = [&world.bot, &second, &third];
    let leader = *nodes.iter().find(|node| node.log().contains("now leads")).unwrap();
    let victim = *nodes.iter().find(|node| node.dir != leader.dir).unwrap();
    let leaderships =
        || nodes.map(|node| node.log().matches("now leads").count()).iter().sum::<usize>();

    let mut work_until = async |is_over: &dyn Fn(&Crowd) -> bool| {
        while !is_over(&crowd) {
            crowd.fill_up_to(12.min(100 - crowd.done())).await;
            crowd.tend().await;
            tokio::time::sleep(Duration::from_millis(300)).await;
        }
    };
    work_until(&|crowd| crowd.done() >= 15).await;
    assert!(nodes.iter().all(|node| jobs_started(node) > 0));
    victim.kill();
    work_until(&|crowd| crowd.done() >= 30).await;
    let before = leaderships();
    leader.signal(Signal::STOP);
    work_until(&|crowd| crowd.done() >= 45 && leaderships() > before).await;
    leader.signal(Signal::CONT);
    work_until(&|crowd| crowd.done() >= 65).await;
    postgres.halt();
    postgres.resume();
    work_until(&|crowd| crowd.done() == 100).await;

    crowd.assert_all_happened_once().await;
    assert!(leader.log().contains("lost the lead"));
    assert!(nodes.iter().all(|node| !node.log().contains("panicked")));
}
