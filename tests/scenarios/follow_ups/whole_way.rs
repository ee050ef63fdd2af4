//! One task through everything that can happen to it.

use kit::agent::Phase;
use kit::person::{BOT, MAINTAINER};
use kit::world::{Make, Site};
use kit::{World, assert_has, runner};

#[tokio::test]
async fn from_a_label_through_review_red_ci_and_a_conflict_to_the_merge() {
    whole_way(Make::Gitea).await;
}

#[tokio::test]
async fn the_same_on_forgejo() {
    whole_way(Make::ForgejoStandIn).await;
}

async fn whole_way(make: Make) {
    let world = World::before_start_at(Site { make, ..Site::default() }).await;
    world.bot.set("telegram.users.1", MAINTAINER);
    world.repo.push("main", runner::WORKFLOW).await;
    world.bot.start().await;
    let issue = world.planned_issue().await;
    assert_eq!(
        world.telegram.user(1).press(&world.telegram.message(0).await, "Approve").await,
        "Done."
    );
    let pull = issue.pull_request().await;
    let talk = &pull.conversation;

    world.agent.once(Phase::Implement, "sed -i 's/cannot divide by zero/b is zero/; 1i import os' src/divide.py; echo '1. Reworded.'");
    pull.request_changes("", &[("src/divide.py", 3, "Name the argument")]).await;
    talk.next("result").await.assert_says(&["Pushed", "`src/divide.py:3`", "Reworded."]);

    world.agent.once(Phase::Implement, "sed -i '/import os/d' src/divide.py");
    runner::fail_job(&world, &pull, "flake8\nsrc/divide.py:1:1: F401 'os' imported but unused")
        .await;
    talk.next("result").await.assert_says(&["Pushed", "ci / lint"]);
    let repair = world.agent.run(Phase::Implement, 2).await;
    assert_has(&repair.prompt, &["Hint: src/divide.py:1", "\nsrc/divide.py:1:1: F401 'os'"]);

    let theirs = pull.push("echo 'Division is checked.' > NEWS").await;
    world.agent.once(Phase::Implement, r"printf 'def divide(a, b):\n    if b == 0:\n        raise ValueError(\x22b is zero\x22)\n    return float(a) / b\n' > src/divide.py");
    let base =
        world.repo.push("main", "sed -i 's|return a / b|return float(a) / b|' src/divide.py").await;
    talk.next("result").await.assert_says(&[
        "Merged `main` in",
        "resolved the conflicts in `src/divide.py`",
        "checks pass",
    ]);

    let checkout = pull.checkout().await;
    checkout.sh(&format!("git merge-base --is-ancestor {theirs} HEAD; git merge-base --is-ancestor {base} HEAD; python3 -m unittest")).await;
    let authors = checkout.sh("git log --first-parent --reverse --format=%an origin/main..").await;
    assert_eq!(Vec::from_iter(authors.lines()), [BOT, BOT, BOT, MAINTAINER, BOT]);
    pull.assert_patches_apply().await;

    pull.merge().await;
    issue.reaches("done").await;
    assert_eq!(world.repo.pulls().await.len(), 1);
    assert_has(
        &world.repo.checkout().await.sh("cat NEWS src/divide.py").await,
        &["is checked", "b is zero", "float(a)"],
    );
}
