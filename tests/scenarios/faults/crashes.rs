//! SIGKILL at seeded moments. `KILLS=500 SEED=7` makes a long run of it.

use std::time::{Duration, Instant};

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use kit::agent::{FIX, Phase};
use kit::crowd::{CENT, Crowd};
use kit::front::Fault;
use kit::telegram::Health;
use kit::wait::wait_until;
use kit::{World, setting, shell};

/// Every write of a task's life.
const WRITES: [&str; 11] = [
    "POST .*/comments .*samovar:status",
    "PATCH .*/comments/",
    r"POST .*/issues/\d+/labels",
    "POST .*/comments .*samovar:plan",
    "POST .*/reactions",
    "POST .*/git-receive-pack",
    "POST .*/pulls ",
    "POST .*/requested_reviewers",
    "POST .*/comments .*samovar:patches",
    "POST .*/assets",
    "POST .*/comments .*samovar:result",
];

fn dice() -> TestRng {
    TestRng::from_seed(RngAlgorithm::ChaCha, &setting("SEED", 1).to_le_bytes().repeat(4))
}

async fn spent(world: &World) -> f64 {
    let tasks = world.bot.json("/api/v1/tasks?limit=200").await["tasks"].take();
    tasks.as_array().unwrap().iter().map(|task| task["cost_usd"].as_f64().unwrap()).sum()
}

/// Lets the bot run until `life` is over or more than `held` calls were held. Says if it was that.
async fn live_and_die(
    world: &World,
    crowd: &mut Crowd<'_>,
    (life, held): (Duration, usize),
    known: &mut f64,
) -> bool {
    world.bot.launch(world.bot.command_with(world.bot.settings())).await;
    let born = Instant::now();
    assert!(spent(world).await >= *known - 1e-9, "spending was forgotten");
    crowd.fill_up_to(3).await;
    while world.front.held() <= held && born.elapsed() < life {
        crowd.tend().await;
        tokio::time::sleep(life.saturating_sub(born.elapsed()).min(Duration::from_millis(100)))
            .await;
    }
    *known = spent(world).await;
    world.bot.kill();
    world.front.settles().await;
    world.front.held() > held
}

async fn assert_all_ends_well(world: &World, crowd: &mut Crowd<'_>) {
    world.front.mend();
    world.bot.start().await;
    crowd.finish().await;
    crowd.assert_all_happened_once().await;

    let runs = [Phase::Plan, Phase::Implement].map(|phase| world.agent.runs(phase).len());
    let cents = (spent(world).await / CENT).round() as usize;
    assert!((2 * crowd.tasks.len()..=runs.iter().sum()).contains(&cents), "{cents} for {runs:?}");
    let work = world.bot.data_dir().join("work");
    let checkouts = || std::fs::read_dir(&work).into_iter().flatten().count();
    wait_until("the last checkout to go", async || checkouts() == 0).await;
    world.bot.kill();
    let root = world.bot.dir.parent().unwrap().to_str().unwrap();
    let is_the_forges = |line: &String| line.contains(&format!("{root}/forge"));
    for trace in [root, &world.front.url] {
        wait_until("no orphan", async || shell::processes_with(trace).iter().all(is_the_forges))
            .await;
    }
}

#[tokio::test]
async fn killed_at_random_and_on_both_sides_of_each_write() {
    let world = World::before_start().await;
    let (mut crowd, mut dice, mut known) = (Crowd::of(&world).await, dice(), 0.0);
    let (mut kills, mut at_writes, mut in_vain) = (0, 0, 0);
    while kills < setting("KILLS", 1) {
        for write in WRITES {
            world.front.spoil_next(write, Fault::Hang);
            world.front.spoil_next(write, Fault::HoldAnswer);
        }
        while world.front.has_faults_left() {
            // Lives grow while they reach no write, or a slow machine would never get to the last.
            let life = Duration::from_millis(dice.next_u64() % (2500 + 500 * in_vain));
            let is_at_write =
                live_and_die(&world, &mut crowd, (life, world.front.held()), &mut known).await;
            in_vain = if is_at_write { 0 } else { in_vain + 1 };
            at_writes += u64::from(is_at_write);
            kills += 1;
        }
    }
    assert_all_ends_well(&world, &mut crowd).await;
    assert!(world.front.calls("DELETE .*/comments/").is_empty(), "a comment was posted twice");
    let (tasks, retries) = (crowd.tasks.len(), crowd.retries());
    println!(
        "{kills} kills, {at_writes} at a write; {tasks} tasks merged, {retries} set aside on the way"
    );
}

#[tokio::test]
async fn killed_while_gitea_falters_and_telegram_is_down() {
    let world = World::before_start().await;
    let (mut crowd, mut weather, mut known) = (Crowd::of(&world).await, dice(), 0.0);
    world.bot.set("gitea.timeout", "2s");
    world.telegram.set(Health::Down);
    world.front.spoil_by(move |call| match (weather.next_u32() % 50, call.contains("/api/")) {
        (0, _) => Some(Fault::Status(500)),
        (1, _) => Some(Fault::Status(502)),
        (2, _) => Some(Fault::Hurried(429)),
        (3..8, _) if !call.starts_with("GET") => Some(Fault::DropAnswer),
        (8, true) => Some(Fault::Hang),
        _ => None,
    });
    let mut dice = dice();
    while (crowd.done() as u64) < setting("KILLS", 1).div_ceil(10) + 1 {
        let life = Duration::from_millis(dice.next_u64() % 8000);
        live_and_die(&world, &mut crowd, (life, usize::MAX), &mut known).await;
    }
    world.telegram.set(Health::Up);
    world.front.mend();
    world.bot.start().await;
    crowd.finish().await;
    for task in &crowd.tasks {
        world.telegram.says(&format!("opened\nacme/calculator#{}:", task.issue.number)).await;
    }
    world.bot.kill();
    assert_all_ends_well(&world, &mut crowd).await;
}

#[tokio::test]
async fn what_a_killed_run_has_cost_still_counts() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, "echo 'samovar-cost: 0.50' >&2; sleep 150");
    world.agent.once(Phase::Implement, &format!("echo 'samovar-cost: 0.25' >&2\n{FIX}"));
    let issue = world.approved_issue().await;
    wait_until("the cost", async || spent(&world).await == 0.5).await;
    world.bot.kill();
    world.bot.start().await;
    assert!(issue.pull_request().await.body.contains("$0.75"));
}

#[tokio::test]
async fn a_job_that_keeps_taking_the_process_down_is_set_aside_alone() {
    let world = World::with_repo("calculator").await;
    let (guilty, bystander) = (world.planned_issue().await, world.planned_issue().await);
    let gate = world.agent.hold(Phase::Implement);
    guilty.command("/approve").await;
    bystander.command("/approve").await;
    // Side by side twice, and then it runs alone.
    for last_run in [1, 3, 4, 5, 6] {
        world.agent.run(Phase::Implement, last_run).await;
        world.bot.kill();
        world.bot.start().await;
    }
    gate.open();
    insta::assert_snapshot!(guilty.ends("failed").await, @"
    **Failed: I went down 5 times in a row while working on this,** so I have set it aside. It may need more memory than my machine has.

    Once my operator has found the cause, reply `/retry`.

    <sub>Code `set_aside`</sub>
    ");
    bystander.pull_request().await;
    assert!(
        world.bot.control(&["tasks"]).await.contains("#1 Division by zero crashes (set_aside)")
    );

    guilty.command("/retry").await;
    guilty.pull_request().await;
}
