//! How many calls the bot makes to the forge: for a plan, and for pull requests that wait.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use regex::Regex;
use tokio::time::sleep;

use kit::{
    World,
    agent::Phase,
    crowd::{Crowd, opened_pull},
    front::Call,
    issue::Issue,
    pull::Pull,
    relay::Delivery,
    wait::wait_until,
};

use crate::measure::{count_tasks, forge_of, quiet, row};

const POLL: Duration = Duration::from_secs(3);
const SEARCH: &str = "^GET .*/issues/search";

pub async fn flood() {
    const LABELS: u32 = 300;
    let world = World::before_start().await;
    world.add_webhook("json").await;
    world.bot.set("poll_interval", "30s");
    world.bot.set("max_open_tasks", LABELS);
    world.bot.start().await;
    quiet(&world).await;

    let (start, mut issues) = (Instant::now(), Vec::new());
    for _ in 0..LABELS {
        issues.push(world.maintainer().open_issue("Division by zero crashes").await);
    }
    world.front.sees_again(SEARCH).await;
    quiet(&world).await;
    let calls = calls_since(&world, start).len() as f64 / f64::from(LABELS);
    row("A new issue without a label", &format!("{calls:.1} calls"));

    let start = Instant::now();
    for issue in &issues {
        issue.label("samovar").await;
    }
    until_all_are(&world, "awaiting-approval", LABELS.into()).await;
    // The bot's own writes bring webhooks, and show up in the next polls.
    world.front.sees_again(SEARCH).await;
    quiet(&world).await;
    let work = format!("From label to plan, {LABELS} at once ({})", forge_of(&world));
    report(&work, "a plan", &calls_since(&world, start), LABELS.into());
}

pub async fn quiet_pulls() {
    const PULLS: usize = 200;
    const POLLS: u32 = 50;
    let world = World::before_start().await;
    let mut crowd = Crowd::of(&world).await;
    world.add_webhook("json").await;
    world.bot.set("poll_interval", format!("{POLL:?}"));
    world.bot.set("max_open_tasks", PULLS as u32);
    world.bot.start().await;
    crowd.fill_up_to(PULLS).await;
    until_all_are(&world, "awaiting-approval", PULLS as u64).await;
    for task in &crowd.tasks {
        task.issue.reply("/approve").await;
    }
    until_all_are(&world, "in-review", PULLS as u64).await;
    // A poll reaches back a minute.
    sleep(Duration::from_secs(90)).await;

    let start = Instant::now();
    sleep(POLL * POLLS).await;
    let calls = calls_since(&world, start);
    let polls = world.front.calls(SEARCH).iter().filter(|call| call.at > start).count();
    let work = format!("{PULLS} quiet pull requests ({})", forge_of(&world));
    report(&work, "a poll", &calls, polls as f64);

    let reviewed = pull_of(&crowd.tasks[PULLS / 2].issue).await;
    let review = reviewed.request_changes("Say more.", &[]);
    row("Among them, a review by webhook", &until_at_work(&world, review).await);

    world.relay.set(Delivery::Withheld);
    let pushed = pull_of(&crowd.tasks[PULLS / 4].issue).await;
    let head = pushed.push("echo more > more.txt").await;
    let red = world.repo.set_status(&head, "ci", "failure");
    row("A push that fails CI, by polling alone", &until_at_work(&world, red).await);
}

async fn pull_of(issue: &Issue) -> Pull {
    Pull::load(&issue.person, &opened_pull(issue).await).await
}

/// The time from the end of `news` until the agent is started for it.
async fn until_at_work(world: &World, news: impl Future<Output = ()>) -> String {
    let runs = || world.agent.runs(Phase::Implement).len();
    let before = runs();
    news.await;
    let start = Instant::now();
    wait_until("the agent", async || runs() > before).await;
    format!("the agent runs after {:.1?}, with a poll every {POLL:?}", start.elapsed())
}

async fn until_all_are(world: &World, status: &str, tasks: u64) {
    while count_tasks(world, status).await < tasks {
        assert_eq!(count_tasks(world, "failed").await, 0, "a task failed");
        sleep(POLL).await;
    }
}

fn calls_since(world: &World, start: Instant) -> Vec<Call> {
    world.front.calls("").into_iter().filter(|call| call.at > start).collect()
}

/// Prints the calls for each of `count`, and then the routes that they went to.
fn report(work: &str, each: &str, calls: &[Call], count: f64) {
    row(work, &format!("{:.1} calls {each}", calls.len() as f64 / count));
    let particulars = Regex::new(r"\?.*|/api/v1|\b[0-9a-f]{40}\b|\b\d+\b").unwrap();
    let mut routes = BTreeMap::<_, f64>::new();
    for call in calls {
        *routes.entry(particulars.replace_all(&call.line, "")).or_default() += 1.0 / count;
    }
    for (route, calls) in routes.into_iter().filter(|(_, calls)| *calls >= 0.1) {
        row(&format!("of which `{route}`"), &format!("{calls:.1}"));
    }
}
