//! Bringing the branch up to date.

use insta::assert_snapshot;
use serde_json::json;

use super::in_review;
use kit::agent::Phase;
use kit::{World, assert_has};

#[tokio::test]
async fn rebase_needs_no_agent_when_nothing_conflicts() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    pull.conversation.command("/rebase").await;
    pull.conversation.next("result").await.assert_says(&["up to date"]);

    let base = world
        .repo
        .push("main", "mkdir -p .gitea/workflows; echo 'on: []' > .gitea/workflows/a.yml")
        .await;
    pull.conversation.command("/rebase").await;
    assert_snapshot!(pull.conversation.next("result").await, @"
    **Merged `main` in** as [sha].
    My checks pass on it.

    Merge to finish, or reply `/revise <what>` for more.
    ");
    assert_eq!(pull.checkout().await.sh("git rev-parse HEAD^2").await, base);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
    pull.assert_patches_apply().await;
}

#[tokio::test]
async fn a_clean_merge_is_verified_again_and_mended_if_it_fails() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    let test = r"printf 'import unittest\nfrom src.divide import divide\nclass T(unittest.TestCase):\n    def test_arithmetic(self):\n        self.assertRaises(ArithmeticError, divide, 1, 0)\n' > tests/test_new.py";
    world.repo.push("main", test).await;
    let mend = "sed -i 's/raise ValueError/raise Zero/; 1i class Zero(ValueError, ArithmeticError): pass' src/divide.py";
    world.agent.once(Phase::Implement, mend);
    pull.conversation.command("/rebase").await;
    pull.conversation.next("result").await.assert_says(&["Merged `main` in", "checks pass"]);
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["without a conflict", "test_arithmetic"],
    );
    pull.checkout().await.sh("test -e tests/test_new.py; python3 -m unittest").await;
}

#[tokio::test]
async fn conflict_markers_are_never_pushed() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    let head = pull.push("echo ours >> README.md").await;
    world.agent.always(Phase::Implement, "true");
    world.repo.push("main", "echo theirs >> README.md").await;
    pull.conversation.next("result").await.assert_says(&["conflict markers", "README.md"]);
    issue.reaches("failed").await;
    world.front.sees_again("/status").await;
    issue.stays("failed").await;
    assert_eq!(pull.head_commit().await, head);
}

#[tokio::test]
async fn a_draft_is_not_taken_for_a_conflict() {
    let world = World::with_repo("calculator").await;
    let (issue, pull) = in_review(&world).await;
    let head = pull.head_commit().await;
    world.repo.push("main", "echo news > NEWS").await;
    pull.conversation.edit(json!({"title": "WIP: division"})).await;
    world.front.sees_again("/status").await;
    issue.stays("in-review").await;
    assert_eq!(pull.head_commit().await, head);
}

#[tokio::test]
async fn a_conflict_that_has_no_markers_is_not_called_resolved() {
    let world = World::with_repo("calculator").await;
    let (_, pull) = in_review(&world).await;
    pull.push(r"printf 'ours\0' > logo.png").await;
    world.agent.always(Phase::Implement, "true");
    world.repo.push("main", r"printf 'theirs\0' > logo.png").await;
    let said = pull.conversation.next("result").await.body;
    assert!(said.contains("Check `logo.png`") && !said.contains("resolved"), "{said}");
}
