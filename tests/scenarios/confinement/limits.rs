//! A run that takes too much memory or disk.

use kit::agent::{FIX, Phase};
use kit::{World, assert_has};

const UNITTEST: &str = "python3 -m unittest";

/// A command that holds this many megabytes for a while.
fn hold_memory(megabytes: u32) -> String {
    format!(r#"python3 -c "import time; held = b\"x\" * {megabytes}_000_000; time.sleep(60)""#)
}

#[tokio::test]
async fn an_agent_over_a_limit_stops_its_own_task_alone_and_the_work_is_kept() {
    let fill_disk = "head -c 300M /dev/zero >large; sleep 60".to_owned();
    for (setting, excess) in [("max_memory_mb", hold_memory(300)), ("max_disk_mb", fill_disk)] {
        let world = World::before_start().await;
        world.bot.set(&format!("sandbox.{setting}"), 200);
        world.repo.push("main", "head -c 2M /dev/zero >fixture").await;
        world.repo.configure(&format!("[verify]\nsetup = 'true'\ntest = '{UNITTEST}'")).await;
        world.agent.once_for(1, Phase::Implement, &format!("{FIX}\n{excess}"));
        world.agent.once_for(1, Phase::Implement, "git status --porcelain | xargs | tell");
        world.bot.start().await;

        let (greedy, other) = (world.approved_issue().await, world.approved_issue().await);
        let stop = greedy.ends("blocked").await;
        stop.assert_says(&["200 MB", &format!("sandbox.{setting}"), "over_limit"]);
        assert_has(&other.pull_request().await.body, &["1 attempt,"]);

        greedy.command("/retry").await;
        assert_eq!(world.agent.next_message().await, "M src/divide.py M tests/test_divide.py");
        assert_has(&greedy.pull_request().await.body, &["fails before"]);
        assert_eq!(world.agent.runs(Phase::Implement).len(), 3);
    }
}

#[tokio::test]
async fn a_check_and_its_services_count_together() {
    let world = World::before_start().await;
    world.bot.set("sandbox.max_memory_mb", 200);
    let service = format!("[services.api]\nrun = '{}'\nready = 'true'", hold_memory(120));
    let test =
        format!("{UNITTEST}; if grep -q ValueError src/divide.py; then {}; fi", hold_memory(120));
    world.repo.configure(&format!("{service}\n[verify]\ntest = '{test}'")).await;
    world.bot.start().await;

    let issue = world.approved_issue().await;
    issue.ends("blocked").await.assert_says(&["sandbox.max_memory_mb"]);
    world.repo.configure(&format!("{service}\n[verify]\ntest = '{UNITTEST}'")).await;
    issue.command("/verify").await;
    assert_has(&issue.pull_request().await.body, &["fails before"]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn a_sparse_file_that_a_check_leaves_takes_no_disk_and_is_not_committed() {
    let world = World::before_start().await;
    world.bot.set("sandbox.max_disk_mb", 100);
    world.repo.configure(&format!("[verify]\ntest = '{UNITTEST}; truncate -s 500M dump'")).await;
    world.bot.start().await;
    let pull = world.approved_issue().await.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
}

#[tokio::test]
async fn filling_a_shared_cache_stops_only_the_run_that_does_it() {
    let world = World::before_start().await;
    world.bot.set("sandbox.max_disk_mb", 50);
    let large = "$XDG_CACHE_HOME.large";
    let wait = format!("until [ -s {large} ]; do sleep .1; done; sleep 3");
    world.agent.once_for(1, Phase::Implement, &format!("{wait}\n{FIX}"));
    world.agent.once_for(2, Phase::Implement, &format!("head -c 80M /dev/zero >{large}; sleep 60"));
    world.bot.start().await;

    let innocent = world.approved_issue().await;
    world.agent.run(Phase::Implement, 0).await;
    world.approved_issue().await.ends("blocked").await.assert_says(&["sandbox.max_disk_mb"]);
    assert_has(&innocent.pull_request().await.body, &["1 attempt,"]);
}
