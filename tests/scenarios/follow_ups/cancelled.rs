//! Taking a task up again after its pull request was closed.

use insta::assert_snapshot;
use serde_json::json;

use super::{add_remark, in_review};
use kit::agent::Phase;
use kit::issue::Issue;
use kit::pull::Pull;
use kit::{World, assert_has, shell};

/// A pull request with one revision of the bot's and then a commit of the maintainer's.
async fn revised(world: &World) -> (Issue, Pull, String) {
    let (issue, pull) = in_review(world).await;
    world.agent.once(Phase::Implement, &add_remark("revised"));
    pull.conversation.command("/revise Add a remark").await;
    pull.conversation.next("result").await.assert_says(&["Pushed"]);
    issue.reaches("in-review").await;
    let head = pull.push("echo mine > NEWS").await;
    pull.has_head(&head).await;
    (issue, pull, head)
}

/// The next pull request, which must have the revision and the maintainer's commit.
async fn taken_up(issue: &Issue, head: &str) -> Pull {
    let opened = issue.next("result").await;
    let pull = issue.pull_request().await;
    let has_all =
        format!("grep -q revised src/divide.py; git merge-base --is-ancestor {head} HEAD");
    pull.checkout().await.sh(&has_all).await;
    opened.assert_says(&["holds the work of #2"]);
    pull
}

#[tokio::test]
async fn retry_after_cancel_brings_the_same_commits_and_needs_no_agent() {
    let world = World::with_repo("calculator").await;
    let (issue, _, head) = revised(&world).await;
    issue.command("/cancel").await;
    let cancelled = issue.ends("cancelled").await;
    issue.command("/retry").await;
    let pull = taken_up(&issue, &head).await;
    assert_eq!(pull.head_commit().await, head);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2);
    assert_has(&pull.body, &["- Added revised.", "1 follow-up", "| passed |"]);
    pull.assert_patches_apply().await;
    assert_snapshot!(cancelled, @"
    **Cancelled** by maintainer.
    I closed #2 and left its branch.

    Reply `/retry [hint]` to take it up again, or `/revise <what>` for a new plan that starts afresh.

    `/retry` goes on from the work of #2, your own commits included.
    ");
}

#[tokio::test]
async fn the_work_outlasts_its_branch_and_meets_the_base_as_it_now_is() {
    let world = World::with_repo("calculator").await;
    let (issue, first, head) = revised(&world).await;
    first.conversation.close().await;
    issue.ends("cancelled").await;
    world.repo.checkout().await.sh(&format!("git push -q origin :{}", first.head)).await;
    let base = world.repo.push("main", "echo theirs > NEWS").await;

    world.agent.once(Phase::Implement, "echo both > NEWS");
    issue.command("/retry").await;
    let pull = taken_up(&issue, &head).await;
    let merged = pull.checkout().await.sh("git rev-parse HEAD^2; cat NEWS").await;
    assert_eq!(merged, format!("{base}\nboth"));
    let prompt = world.agent.run(Phase::Implement, 2).await.prompt;
    assert_has(&prompt, &["earlier pull request #2", "Conflicts with the earlier work", "- NEWS"]);
}

#[tokio::test]
async fn a_hint_after_the_issue_is_reopened_adds_to_the_work() {
    let world = World::with_repo("calculator").await;
    let (issue, _, head) = revised(&world).await;
    issue.close().await;
    issue.ends("cancelled").await;
    issue.edit(json!({"state": "open"})).await;
    world.agent.once(Phase::Implement, &add_remark("hinted"));
    issue.command("/retry One more remark").await;
    let pull = taken_up(&issue, &head).await;
    assert_eq!(pull.checkout().await.sh("tail -n2 src/divide.py").await, "# revised\n# hinted");
}

#[tokio::test]
async fn the_plan_of_a_label_that_is_put_back_builds_on_it_and_that_of_revise_does_not() {
    let world = World::with_repo("calculator").await;
    let (issue, _, head) = revised(&world).await;
    issue.unlabel("samovar").await;
    issue.ends("cancelled").await;
    issue.label("samovar").await;
    issue.plan().await;
    world.agent.once(Phase::Implement, "echo 'All is there.'");
    issue.command("/approve").await;
    taken_up(&issue, &head).await;

    issue.command("/cancel").await;
    issue.ends("cancelled").await;
    issue.command("/revise Begin again").await;
    let afresh = issue.approve_and_finish().await;
    assert_eq!(afresh.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
}

#[tokio::test]
async fn another_base_gets_the_change_without_the_commits_of_the_old_base() {
    let world = World::with_repo("calculator").await;
    world.repo.push("stable", "echo 1 > VERSION").await;
    world.repo.push("main", "echo unreleased > FEATURE").await;
    let (issue, ..) = revised(&world).await;
    issue.command("/cancel").await;
    issue.ends("cancelled").await;
    issue.ask("/set base_branch=stable").await;
    issue.command("/retry").await;
    let pull = issue.pull_request().await;
    assert_eq!(pull.base, "stable");
    assert_eq!(pull.changed_files(), ["NEWS", "src/divide.py", "tests/test_divide.py"]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2);
}

#[tokio::test]
async fn a_direct_push_puts_peoples_commits_through_the_guards() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    pull.push("mkdir .gitea/workflows; echo 'on: []' > .gitea/workflows/mine.yml").await;
    issue.command("/cancel").await;
    issue.ends("cancelled").await;
    world.repo.configure("flow = 'direct'\n[verify]\ntest = 'true'").await;
    issue.command("/retry").await;
    issue.next("result").await.assert_says(&["Blocked", "mine.yml"]);
}

#[tokio::test]
async fn a_follow_up_that_was_cut_short_goes_on_in_the_next_pull_request() {
    let world = World::with_repo("calculator").await;
    let (issue, first) = in_review(&world).await;
    let begin = format!("{}; echo begun | tell; {}", add_remark("begun"), shell::unique_sleep());
    world.agent.once(Phase::Implement, &begin);
    world.agent.once(Phase::Implement, &add_remark("ended"));
    first.request_changes("Two remarks", &[("src/divide.py", 3, "One of them here")]).await;
    world.agent.next_message().await;
    issue.command("/cancel").await;
    issue.ends("cancelled").await;

    issue.command("/retry").await;
    issue.next("result").await.assert_says(&["Opened #3", "feedback that was still open"]);
    let pull = issue.pull_request().await;
    pull.conversation.next("result").await.assert_says(&["Two remarks", "One of them here"]);
    assert_eq!(pull.checkout().await.sh("tail -n2 src/divide.py").await, "# begun\n# ended");
}

#[tokio::test]
async fn the_work_of_a_follow_up_that_stopped_is_there_for_the_next_feedback() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    world.agent.once(Phase::Implement, &add_remark("first"));
    world.agent.once(Phase::Implement, &add_remark("second"));
    world.bot.break_git("--force-with-lease");
    pull.conversation.command("/revise One remark").await;
    pull.conversation.next("result").await.assert_says(&["Failed"]);
    world.bot.mend_git();

    pull.conversation.command("/revise Another remark").await;
    pull.conversation.next("result").await.assert_says(&["One remark", "Another remark"]);
    assert_eq!(pull.checkout().await.sh("tail -n2 src/divide.py").await, "# first\n# second");
}
