//! Three nodes on one PostgreSQL beside one, with an agent that sleeps.

use std::time::{Duration, Instant};

use kit::{
    agent::{FIX, Phase, plan_with},
    postgres::Postgres,
};

use crate::measure::{count_tasks, on_stand_in, row};

const TASKS: u32 = 18;
const SLEEP: &str = "sleep 6";

pub async fn run() {
    let (one, three) = (per_minute(1).await, per_minute(3).await);
    let measured = format!("{:.2} times: {three:.1} and {one:.1}", three / one);
    row("Tasks a minute, three nodes to one", &measured);
}

async fn per_minute(nodes: usize) -> f64 {
    let (postgres, world) = (Postgres::start(), on_stand_in().await);
    world.repo.configure("allow_auto = true\n[verify]\ntest = 'true'").await;
    world.agent.always(Phase::Plan, &format!("{SLEEP}\n{}", plan_with(serde_json::json!({}))));
    world.agent.always(Phase::Implement, &format!("{SLEEP}\n{FIX}"));
    world.bot.set("database_url", postgres.url());
    world.bot.set("workers", 2);
    world.bot.set("poll_interval", "5s");
    let others = Vec::from_iter((1..nodes).map(|it| world.bot.sibling(&format!("node-{it}"))));
    for node in others.iter().chain([&world.bot]) {
        node.start().await;
    }
    world.bot.control(&["pause"]).await;
    let mut issues = Vec::new();
    for _ in 0..TASKS {
        issues.push(world.maintainer().open_issue("Refuse zero").label("samovar-auto").await);
    }
    for issue in issues {
        issue.reaches("queued").await;
    }

    let start = Instant::now();
    world.bot.control(&["resume"]).await;
    while count_tasks(&world, "in-review").await < TASKS.into() {
        assert_eq!(count_tasks(&world, "awaiting-approval").await, 0, "a plan waits");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    f64::from(TASKS) * 60.0 / start.elapsed().as_secs_f64()
}
