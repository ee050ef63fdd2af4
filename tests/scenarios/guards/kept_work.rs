//! Paid work outlasts a stop, and the stop's comment says what is kept.

use insta::assert_snapshot;

use super::{approved_work, assert_has};
use kit::agent::{FIX, Phase};
use kit::issue::Issue;
use kit::{World, shell};

const FIXED: [&str; 2] = ["src/divide.py", "tests/test_divide.py"];
/// Changes nothing, and tells what it finds changed.
const LOOK: &str = "git status --porcelain | xargs | tell";
const BOTH_CHANGED: &str = "M src/divide.py M tests/test_divide.py";

/// An issue whose finished work has met a failure of the bot's own, since mended.
async fn failed_after_the_work(world: &World) -> Issue {
    world.bot.break_git("--force-with-lease");
    let issue = world.approved_issue().await;
    issue.ends("failed").await;
    world.bot.mend_git();
    issue
}

async fn retry_needs_no_agent(world: &World, issue: &Issue) {
    issue.command("/retry").await;
    assert_eq!(issue.pull_request().await.changed_files(), FIXED);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1, "finished work was paid for again");
}

#[tokio::test]
async fn finished_work_outlasts_one_failure_after_another() {
    let world = World::with_repo("calculator").await;
    let issue = failed_after_the_work(&world).await;

    world.repo.configure("no_such_key = 1").await;
    issue.reply("/retry").await;
    issue.ends("failed").await.assert_says(&["bad_settings"]);
    world.repo.configure("[verify]\ntest = 'no-such-tool'").await;
    issue.ask("/set base_branch=absent").await;
    issue.command("/retry").await;
    issue.ends("failed").await.assert_says(&["no_such_branch"]);
    issue.ask("/set base_branch=main").await;
    issue.command("/retry").await;
    issue.ends("failed").await.assert_says(&["no-such-tool"]);
    world.repo.configure("[verify]\ntest = 'python3 -m unittest'\nknown_failures = 'stop'").await;
    world.repo.push("main", "sed -i 's/a + b/a - b/' src/add.py").await;
    issue.command("/retry").await;
    issue.ends("failed").await.assert_says(&["base_fails"]);
    world.repo.push("main", "sed -i 's/a - b/a + b/' src/add.py").await;
    retry_needs_no_agent(&world, &issue).await;

    let stops = issue.bot_comments("result").await;
    stops[..5].iter().for_each(|stop| stop.assert_says(&["finished work is kept"]));
    assert_snapshot!(stops[0], @"
    **Failed: something went wrong on my side.**

    ```text
    git push failed: fatal: broken
    ```

    Reply `/retry` to try again. If it happens again, my operator finds more in the log.

    The finished work is kept. I will verify it again, not redo it.

    <sub>Code `internal`</sub>
    ");
}

#[tokio::test]
async fn work_is_merged_with_a_base_that_changed_the_lines_around_it() {
    let world = World::with_repo("calculator").await;
    let issue = failed_after_the_work(&world).await;
    world.repo.push("main", "sed -i '1i # Arithmetic.' src/divide.py").await;
    retry_needs_no_agent(&world, &issue).await;
    let pushed = issue.pull_request().await.checkout().await.sh("cat src/divide.py").await;
    assert_has(&pushed, &["# Arithmetic.", "raise ValueError"]);
}

#[tokio::test]
async fn work_that_conflicts_with_the_base_goes_to_the_agent_to_resolve() {
    let world = World::with_repo("calculator").await;
    let issue = failed_after_the_work(&world).await;
    world.repo.push("main", "sed -i 's|a / b|float(a) / b|' src/divide.py").await;
    world.agent.once(Phase::Implement, LOOK);
    issue.command("/retry").await;
    assert_eq!(world.agent.next_message().await, BOTH_CHANGED);
    let prompt = async |run| world.agent.run(Phase::Implement, run).await.prompt;
    assert_has(&prompt(1).await, &["Conflicts with the earlier work", "- src/divide.py"]);
    assert_has(&prompt(2).await, &["still have conflict markers: src/divide.py"]);
    assert_eq!(issue.pull_request().await.changed_files(), FIXED);
}

#[tokio::test]
async fn work_that_git_cannot_apply_is_given_to_the_agent_to_read() {
    let world = World::with_repo("calculator").await;
    let issue = failed_after_the_work(&world).await;
    world.repo.push("main", "sed -i 's|a / b|float(a) / b|' src/divide.py").await;
    world.bot.break_git("--build-fake-ancestor");
    let read = r#"cat "$(grep -o '/[^`]*earlier-work.patch' <<<"$prompt")" </dev/null | tell"#;
    world.agent.once(Phase::Implement, &format!("{read}\n{FIX}"));
    issue.command("/retry").await;
    assert_has(&world.agent.next_message().await, &["+        raise ValueError"]);
    issue.pull_request().await;
}

#[tokio::test]
async fn a_checkpoint_that_cannot_be_read_does_not_fail_every_retry() {
    let world = World::with_repo("calculator").await;
    let issue = failed_after_the_work(&world).await;
    let mut damage = shell::command("bash", &world.bot.dir, "operator");
    damage.args(["-ec", r#"rm $(grep -rl '"accounts"' "$0"/blobs)"#]).arg(world.bot.data_dir());
    shell::run(damage).await;
    issue.command("/retry").await;
    assert_eq!(issue.pull_request().await.changed_files(), FIXED);
}

#[tokio::test]
async fn what_a_crashed_agent_wrote_is_kept_even_beside_what_git_cannot_store() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, &format!("{FIX}\nmkfifo pipe; exit 3"));
    world.agent.once(Phase::Implement, LOOK);
    let issue = world.approved_issue().await;
    let failed = issue.ends("failed").await;
    issue.command("/retry").await;
    assert_eq!(world.agent.next_message().await, BOTH_CHANGED);
    assert_eq!(issue.pull_request().await.changed_files(), FIXED);
    failed.assert_says(&["agent_crashed", "work so far is kept"]);
}

#[tokio::test]
async fn work_that_cannot_be_saved_is_said_to_be_lost() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, &format!("{FIX}\nmkfifo src/.gitignore; exit 3"));
    let failed = world.approved_issue().await.ends("failed").await;
    failed.assert_says(&["agent_crashed", "latest changes are lost", "src/.gitignore"]);
    assert!(!failed.body.contains("is kept"), "{failed}");
}

#[tokio::test]
async fn cancel_keeps_what_the_agent_has_written() {
    let world = World::with_repo("calculator").await;
    let sleep = shell::unique_sleep();
    world.agent.once(Phase::Implement, &format!("{FIX}\necho written | tell; {sleep}"));
    world.agent.once(Phase::Implement, LOOK);
    let issue = world.approved_issue().await;
    world.agent.next_message().await;
    // Both are in one comment, so that the next job is queued before the first has ended.
    issue.command("/cancel\n/retry").await;
    assert_eq!(world.agent.next_message().await, BOTH_CHANGED);
    issue.next("result").await.assert_says(&["Cancelled", "goes on from the work so far"]);
    assert_eq!(issue.pull_request().await.changed_files(), FIXED);
}

#[tokio::test]
async fn a_large_file_is_never_stored_and_the_rest_of_the_work_is() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, &format!("{FIX}\nhead -c 3M /dev/urandom > src/dump"));
    let issue = approved_work(&world, &["src/", "tests/"], LOOK).await;
    let blocked = issue.ends("blocked").await;
    let mut find = shell::command("find", &world.bot.dir, "operator");
    find.arg(world.bot.data_dir().join("blobs")).args(["-type", "f", "-size", "+100k"]);
    assert_eq!(shell::run(find).await, "");

    issue.command("/retry").await;
    assert_eq!(world.agent.next_message().await, BOTH_CHANGED);
    assert_has(&world.agent.run(Phase::Implement, 1).await.prompt, &["- src/dump: 3.0 MB"]);
    assert_eq!(issue.pull_request().await.changed_files(), FIXED);
    blocked.assert_says(&["src/dump", "kept, without these files"]);
}

#[tokio::test]
async fn a_branch_that_is_in_the_way_gets_the_work_another_name() {
    for (in_the_way, taken) in
        [("samovar", "samovar-issue-1"), ("samovar/issue-1/notes", "samovar/issue-1-2")]
    {
        let world = World::with_repo("calculator").await;
        world.repo.push(in_the_way, "echo mine > NEWS").await;
        world.approved_issue().await.next("result").await.assert_says(&["Opened #2"]);
        assert_eq!(world.repo.pulls().await[0]["head"]["label"], taken);
    }
}

#[tokio::test]
async fn another_label_after_a_stop_goes_on_from_the_work() {
    let world = World::with_repo("calculator").await;
    let issue = failed_after_the_work(&world).await;
    issue.label("samovar-auto").await;
    assert_eq!(issue.pull_request().await.changed_files(), FIXED);
    assert_eq!([Phase::Plan, Phase::Implement].map(|it| world.agent.runs(it).len()), [1, 1]);
}

#[tokio::test]
async fn a_wider_plan_that_is_cancelled_comes_back_with_its_work() {
    let world = World::with_repo("calculator").await;
    world.agent.always(Phase::Implement, "echo news > NEWS");
    let issue = world.approved_issue().await;
    issue.plan().await.assert_says(&["NEWS"]);
    issue.command("/cancel").await;
    issue.ends("cancelled").await.assert_says(&["goes on from the work so far"]);
    issue.command("/retry").await;
    assert_eq!(issue.approve_and_finish().await.changed_files(), ["NEWS"]);
    assert_eq!([Phase::Plan, Phase::Implement].map(|it| world.agent.runs(it).len()), [1, 2]);
}
