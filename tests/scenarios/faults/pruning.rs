//! Old and large things go, and the tasks stay.

use std::fs;

use serde_json::json;

use kit::agent::{FIX, Phase};
use kit::wait::wait_until;
use kit::{World, assert_has, shell};

const TASK: &str = "/api/v1/tasks/acme/calculator/1";

#[tokio::test]
async fn by_size_the_oldest_go_first() {
    let world = World::with_repo("calculator").await;
    let (issue, data) = (world.planned_issue().await, world.bot.data_dir());
    // A run on the base would start again with the bot, and use the mirror.
    issue.status_says(&["checks pass on"]).await;
    world.bot.stop().await;
    for file in ["logs/98-1/1.log", "caches/98/agent/a", "logs/99-1/1.log", "caches/99/agent/a"] {
        fs::create_dir_all(data.join(file).parent().unwrap()).unwrap();
        fs::write(data.join(file), [b'a'; 700_000]).unwrap();
        // The file system's clock is coarse.
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
    world.bot.set("retention.max_logs_mb", 1);
    world.bot.set("retention.max_caches_mb", 1);
    world.bot.start().await;
    world.bot.logs("pruned").await;
    let names = |folder| {
        Vec::from_iter(fs::read_dir(data.join(folder)).unwrap().map(|it| it.unwrap().file_name()))
    };
    assert_eq!([names("logs"), names("caches")], [["99-1"], ["99"]]);
    assert!(names("mirrors").is_empty());

    issue.command("/approve").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn by_age_logs_caches_and_timelines_go() {
    let world = World::with_repo("calculator").await;
    world.approved_issue().await.pull_request().await;
    world.bot.restart().await;
    let task = world.bot.json(TASK).await;
    assert!(task["logs"] != json!([]) && task["timeline"] != json!([]), "{task}");

    world.bot.set("retention.max_age", "1ms");
    world.bot.restart().await;
    world.bot.logs("pruned").await;
    let task = world.bot.json(TASK).await;
    assert_eq!([&task["logs"], &task["timeline"]], [&json!([]); 2]);
    assert_eq!(task["status"], "in-review");
    assert_eq!(fs::read_dir(world.bot.data_dir().join("caches")).unwrap().count(), 0);
    assert_eq!(world.bot.get(&format!("{TASK}/patch")).await.status(), 200);
}

#[tokio::test]
async fn superseded_checkpoints_go_and_the_kept_work_stays() {
    let world = World::with_repo("calculator").await;
    let costly = format!("{FIX}\necho 'samovar-cost: 9' >&2");
    world.agent.once(Phase::Implement, "echo 'first_try(' > src/divide.py");
    world
        .agent
        .once(Phase::Implement, &format!("echo '# second try' >> tests/test_divide.py\n{costly}"));
    let issue = world.approved_issue().await;
    issue.ends("blocked").await;
    let holds_first_try = async || {
        let mut grep = shell::command("sh", &world.bot.data_dir(), "operator");
        grep.args(["-c", "grep -rl '^+first_try' blobs || true"]);
        !shell::run(grep).await.is_empty()
    };
    assert!(holds_first_try().await);

    world.bot.set("retention.max_age", "1ms");
    world.bot.restart().await;
    world.bot.logs("pruned").await;
    world.bot.restart().await;
    wait_until("the first try to go", async || !holds_first_try().await).await;

    issue.command("/set max_cost_usd=20").await;
    let checkout = issue.pull_request().await.checkout().await;
    assert_has(&checkout.sh("cat tests/test_divide.py").await, &["# second try"]);
}

#[tokio::test]
async fn a_task_that_has_long_ended_lets_go_of_its_patches_and_can_start_again() {
    let world = World::with_repo("calculator").await;
    let (merged, failed) = (world.approved_issue().await, world.planned_issue().await);
    let pull = merged.pull_request().await;
    world.agent.once(Phase::Implement, "echo '# kept' >> src/divide.py; exit 1");
    failed.command("/approve").await;
    failed.ends("failed").await;
    failed.command("/cancel").await;
    pull.merge().await;
    merged.reaches("done").await;

    world.bot.set("retention.max_age", "1ms");
    let blobs = async || {
        world.bot.restart().await;
        let mut grep = shell::command("sh", &world.bot.data_dir(), "operator");
        grep.args(["-c", "grep -rlE 'cannot divide|# kept' blobs || true"]);
        shell::run(grep).await
    };
    wait_until("the blobs to go", async || blobs().await.is_empty()).await;
    assert_eq!(world.bot.json(TASK).await["status"], "done");
    assert_eq!(world.bot.get(&format!("{TASK}/patch")).await.status(), 404);

    world.bot.set("retention.max_age", "1d");
    world.bot.restart().await;
    failed.command("/retry").await;
    failed.plan().await;
}
