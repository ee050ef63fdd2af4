//! Several nodes on one real PostgreSQL.

mod fencing;
mod pooler;
mod sharing;

use std::time::Duration;

use rustix::process::Signal;

use kit::World;
use kit::bot::Bot;
use kit::crowd::Crowd;
use kit::postgres::Postgres;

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

/// `TASKS=100` makes a long run of it.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn tasks_outlast_a_kill_a_freeze_and_a_database_crash() {
    let tasks = kit::setting("TASKS", 24) as usize;
    let has_done = |crowd: &Crowd, percent: usize| crowd.done() * 100 >= tasks * percent;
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
            crowd.fill_up_to((tasks / 4).min(12).min(tasks - crowd.done())).await;
            crowd.tend().await;
            tokio::time::sleep(Duration::from_millis(300)).await;
        }
    };
    let all_have_worked = || nodes.iter().all(|node| jobs_started(node) > 0);
    work_until(&|crowd| has_done(crowd, 15) && all_have_worked() || has_done(crowd, 50)).await;
    assert!(all_have_worked());
    victim.kill();
    work_until(&|crowd| has_done(crowd, 30)).await;
    let before = leaderships();
    leader.signal(Signal::STOP);
    work_until(&|crowd| has_done(crowd, 45) && leaderships() > before).await;
    leader.signal(Signal::CONT);
    work_until(&|crowd| has_done(crowd, 65)).await;
    postgres.halt();
    postgres.resume();
    work_until(&|crowd| has_done(crowd, 100)).await;

    crowd.assert_all_happened_once().await;
    assert!(leader.log().contains("lost the lead"));
    assert!(nodes.iter().all(|node| !node.log().contains("panicked")));
}
