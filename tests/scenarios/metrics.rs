//! What Prometheus reads.

use std::collections::{BTreeMap, BTreeSet};

use kit::agent::{FIX, Phase};
use kit::front::Fault;
use kit::telegram::Health;
use kit::wait::wait_for;
use kit::{World, loopback};

/// Reads the metrics as a stranger would, with no token.
async fn scrape(world: &World) -> String {
    let url = format!("{}/metrics", world.bot.address.lock().unwrap().as_ref().unwrap());
    let answer = loopback::client().get(url).send().await.unwrap().error_for_status().unwrap();
    assert_eq!(answer.headers()["content-type"], "text/plain; version=0.0.4");
    answer.text().await.unwrap()
}

/// Waits for these figures, and gives all.
async fn shows(world: &World, wanted: &[(&str, f64)]) -> BTreeMap<String, f64> {
    wait_for(&format!("{wanted:?} in the metrics"), async || {
        let text = scrape(world).await;
        let series = text.lines().filter_map(|line| line.strip_prefix("samovar_")?.split_once(' '));
        let all = BTreeMap::from_iter(series.map(|(name, it)| (name.into(), it.parse().unwrap())));
        wanted.iter().all(|(name, value)| all.get(*name) == Some(value)).then_some(all)
    })
    .await
}

#[tokio::test]
async fn they_follow_a_task_and_name_no_repository() {
    let world = World::with_repo("calculator").await;
    world.bot.control(&["pause"]).await;
    let issue = world.labelled_issue().await;
    let done = r#"task_outcomes_total{outcome="done"}"#;
    shows(&world, &[("queue_depth", 1.0), ("paused", 1.0), ("tasks", 1.0), (done, 0.0)]).await;

    let planning = world.agent.hold(Phase::Plan);
    world.bot.control(&["resume"]).await;
    shows(&world, &[("queue_depth", 0.0), ("jobs_running", 1.0)]).await;
    planning.open();
    issue.plan().await;
    world.telegram.message(0).await;
    shows(&world, &[(r#"telegram_calls_total{result="ok"}"#, 1.0)]).await;

    world.telegram.set(Health::Kicked);
    world.front.spoil_next("GET .*/search", Fault::Status(500));
    world.agent.once(Phase::Implement, &format!("echo samovar-cost: 0.25 >&2; sleep 1\n{FIX}"));
    issue.command("/approve").await;
    issue.pull_request().await.merge().await;
    let wanted = [
        (done, 1.0),
        (r#"task_outcomes_total{outcome="in-review"}"#, 1.0),
        (r#"task_outcomes_total{outcome="failed"}"#, 0.0),
        (r#"stage_seconds_count{stage="queued"}"#, 2.0),
        (r#"stage_seconds_count{stage="awaiting-approval"}"#, 1.0),
        ("cost_usd_total", 0.25),
        ("cost_today_usd", 0.25),
        ("dead_letters", 1.0),
        (r#"telegram_calls_total{result="refused"}"#, 1.0),
        (r#"gitea_calls_total{result="failed"}"#, 1.0),
    ];
    let all = shows(&world, &wanted).await;
    assert!(all[r#"stage_seconds_sum{stage="running"}"#] >= 1.0);
    assert!(all[r#"gitea_calls_total{result="ok"}"#] > 10.0 && all["gitea_call_seconds_sum"] > 0.0);

    let text = scrape(&world).await;
    assert!(!text.contains("acme") && !text.contains("calculator"), "{text}");
    let names = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let rows = include_str!("../../docs/metrics.md").lines();
    let listed = rows.filter_map(|row| row.strip_prefix("| `")?.split('`').next());
    // Those name repositories, so only the admin token gets them.
    let listed = listed.filter(|name| !name.starts_with("samovar_repo_"));
    assert_eq!(BTreeSet::from_iter(names), BTreeSet::from_iter(listed));
}
