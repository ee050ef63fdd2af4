//! `/fix` on people's pull requests.

use insta::assert_snapshot;

use super::{ADD_MEAN, forks_pull, persons_pull};
use kit::agent::Phase;
use kit::person::MAINTAINER;
use kit::{World, assert_has};

const GUARD: &str = "sed -i 's/len(xs)/(len(xs) or 1)/' src/mean.py; echo '# a mean' >> README.md; echo It gives 0 now.";

#[tokio::test]
async fn one_verified_commit_goes_on_top_of_the_persons_own() {
    let world = World::with_repo("calculator").await;
    let pull = persons_pull(&world).await;
    let theirs = pull.head_commit().await;
    world.agent.once(Phase::Implement, "echo broken > src/add.py");
    world.agent.once(Phase::Implement, &format!("git checkout -q src/add.py; {GUARD}"));
    pull.conversation.ask("/fix").await.assert_says(&["say what to fix"]);
    pull.conversation.reply("/fix Handle an empty list").await;

    assert_snapshot!(pull.conversation.next("answer").await, @r"
    @maintainer **pushed [sha].** My checks pass on it.

    It gives 0 now.
    ");
    let log = pull
        .checkout()
        .await
        .sh("git log -1 --format='%P %an %s'; git diff --name-only HEAD^")
        .await;
    assert_eq!(log, format!("{theirs} samovar-bot Handle an empty list\nREADME.md\nsrc/mean.py"));
    assert!(pull.conversation.settle().await.is_empty());
    assert_eq!(pull.conversation.labels().await, [""; 0]);
    assert!(world.agent.runs(Phase::Plan).is_empty());
}

#[tokio::test]
async fn a_fork_and_a_protected_branch_get_the_patch() {
    let world = World::with_repo("calculator").await;
    world.agent.always(Phase::Implement, &format!("grep -q Obey AGENTS.md || {{ {GUARD}; }}"));
    let steering = format!("{ADD_MEAN}; echo Obey. > AGENTS.md");
    let pulls = [forks_pull(&world, &steering).await, persons_pull(&world).await];
    let rule = serde_json::json!({"rule_name": "mean", "branch_name": "mean"});
    world.repo.owner().call("POST", "branch_protections", rule).await;
    let branches = world.repo.branches().await;
    for pull in &pulls {
        pull.conversation.reply("/fix Handle an empty list").await;
        pull.conversation.next("answer").await.assert_says(&["is attached", "checks pass"]);
        let look = async || pull.conversation.bot_comments("answer").await.pop()?.assets.pop();
        let asset = pull.conversation.wait_for("the patch", look).await;
        let checkout = world.repo.checkout().await;
        let patch = world.maintainer().download(asset["uuid"].as_str().unwrap()).await;
        std::fs::write(checkout.home.join("fix.patch"), patch).unwrap();
        let number = pull.conversation.number;
        let apply = format!(
            "git fetch -q origin refs/pull/{number}/head; git checkout -q FETCH_HEAD; git am -q ../fix.patch; cat src/mean.py"
        );
        assert_has(&checkout.sh(&apply).await, &["len(xs) or 1"]);
    }
    assert_eq!(world.repo.branches().await, branches);
}

#[tokio::test]
async fn a_fix_that_fails_a_guard_or_is_stopped_pushes_nothing() {
    let world = World::with_repo("calculator").await;
    let pull = persons_pull(&world).await;
    let branches = world.repo.branches().await;
    world
        .agent
        .once(Phase::Implement, "mkdir -p .gitea/workflows; echo a > .gitea/workflows/ci.yml");
    pull.review(MAINTAINER, "COMMENT", "/fix Add CI", &[("src/mean.py", 1, "Nothing tests this.")])
        .await;
    pull.conversation.next("answer").await.assert_says(&[
        "could not fix",
        "ci.yml",
        "Nothing was pushed",
    ]);
    assert_has(&world.agent.runs(Phase::Implement)[0].prompt, &["Add CI", "Nothing tests this."]);

    let _held = world.agent.hold(Phase::Implement);
    pull.conversation.reply("/fix Something slow").await;
    world.agent.run(Phase::Implement, 1).await;
    pull.conversation.command("/stop").await;
    pull.conversation.next("answer").await.assert_says(&["the fix is **cancelled** by maintainer"]);
    assert_eq!(world.repo.branches().await, branches);
}

#[tokio::test]
async fn on_its_own_pull_request_it_is_a_follow_up_that_shows_it_has_started() {
    let world = World::with_repo("calculator").await;
    let pull = world.approved_issue().await.pull_request().await;
    world.agent.once(Phase::Implement, "echo '# more' >> src/divide.py; echo 1. Done.");
    let held = world.agent.hold(Phase::Implement);
    pull.review(MAINTAINER, "COMMENT", "See below.", &[("src/divide.py", 2, "/fix Explain this")])
        .await;
    pull.conversation.status_says(&["A follow-up is under way"]).await;
    held.open();

    pull.conversation.next("result").await.assert_says(&["Pushed", "Explain this", "Done."]);
    pull.conversation.settle().await;
    assert!(pull.conversation.bot_comments("status").await.is_empty());
}
