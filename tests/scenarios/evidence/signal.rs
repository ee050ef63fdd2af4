//! The repo map in the prompt, the reality signal, and collisions.

use insta::assert_snapshot;
use serde_json::json;

use super::{evidence_in, is_folded, plan_for};
use kit::agent::{Phase, plan_with};
use kit::pull::Pull;
use kit::{World, assert_has};

const STALE: &str = "`divde()` in src/division.py crashes, unlike `add()`. See lib/maths/core.py.";

#[tokio::test]
async fn the_prompt_has_the_best_files_and_the_score_and_the_plan_has_it_folded() {
    let world = World::with_repo("calculator").await;
    let plan = plan_for(
        &world,
        "Division by zero",
        "`divide()` in src/divide.py crashes. Add `DivisionError`.",
    )
    .await;
    assert_snapshot!(evidence_in(&plan), @r"
    <details><summary>Reality signal: 100 of 100, from 3 of 4 sources</summary>

    - **Repo map** (1.00, weight 0.53): all that the issue names exists: `divide`, `src/divide.py`. To be added: `DivisionError`.
    - **Recent commits** (1.00, weight 0.27): none of the likely files changed in the last 14 days.
    - **Open PRs** (1.00, weight 0.20): there are none.
    - **Memory**: no similar task has finished here. Its weight goes to the rest.
    ");
    let prompt = world.agent.run(Phase::Plan, 0).await.prompt;
    assert_has(
        &prompt,
        &["src/divide.py\n  1: def divide(a, b)", "Reality signal: 100 of 100", "**Open PRs**"],
    );
    assert!(prompt.find("src/divide.py\n") < prompt.find("src/add.py\n"), "{prompt}");
}

#[tokio::test]
async fn names_that_do_not_exist_are_listed_with_the_nearest_that_do() {
    let world = World::with_repo("calculator").await;
    assert_snapshot!(evidence_in(&plan_for(&world, "Division by zero", STALE).await), @r"
    <details><summary>Reality signal: 60 of 100, from 3 of 4 sources; 3 names not found</summary>

    - **Repo map** (0.25, weight 0.53): not in the repository: `divde` (nearest: `divide`), `src/division.py` (nearest: `src/divide.py`), `lib/maths/core.py`. Found: `add`.
    - **Recent commits** (1.00, weight 0.27): none of the likely files changed in the last 14 days.
    - **Open PRs** (1.00, weight 0.20): there are none.
    - **Memory**: no similar task has finished here. Its weight goes to the rest.
    ");
}

#[tokio::test]
async fn a_low_score_shows_unfolded_and_stops_only_samovar_auto() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "sed -i '1i allow_auto = true' .gitea/samovar.toml").await;
    let issue = world
        .maintainer()
        .open_issue("Division by zero")
        .body("See src/quotient.py")
        .label("samovar-auto")
        .await;
    let plan = issue.plan().await;
    plan.assert_says(&["Reality signal: 47 of 100", "the score is low"]);
    assert!(!is_folded(&plan));
    issue.stays("awaiting-approval").await;

    issue.command("/approve").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn only_the_last_14_days_count_as_recent() {
    let world = World::with_repo("calculator").await;
    let days_ago = |days: u32| {
        format!(
            "export GIT_COMMITTER_DATE=$(date -R -d '{days} days ago'); echo '# {days}' >> src/divide.py"
        )
    };
    world.repo.push("main", &days_ago(15)).await;
    plan_for(&world, "`divide()` crashes", "")
        .await
        .assert_says(&["none of the likely files changed"]);
    world.repo.push("main", &days_ago(13)).await;
    let plan = plan_for(&world, "`divide()` crashes", "").await;
    plan.assert_says(&["(0.50, weight 0.27): of the likely files, `src/divide.py` changed"]);
    assert!(is_folded(&plan));
}

#[tokio::test]
async fn a_commit_that_may_have_done_it_already_shows_unfolded() {
    let world = World::with_repo("calculator").await;
    let commits = "for m in 'Stop the crash on dividing by zero' 'Tidy up, for #2'; do echo >> README.md; git commit -qam \"$m\"; done; git push -q";
    world.repo.checkout().await.sh(commits).await;
    for (title, says) in [
        ("Crash when dividing by zero", "dividing by zero` reads like"),
        ("Other", "#2` refers to"),
    ] {
        let plan = plan_for(&world, title, "`divide()`").await;
        plan.assert_says(&["might be done already", says]);
        assert!(!is_folded(&plan));
    }
}

#[tokio::test]
async fn anyones_open_pull_request_that_refers_or_overlaps_shows_unfolded() {
    let world = World::with_repo("calculator").await;
    let owner = world.repo.owner();
    for (branch, file, body) in [
        ("a", "README.md", "Towards #5"),
        ("b", "src/divide.py", ""),
        ("c", "NEWS", "#50"),
        ("d", "src/divide.py", "#5"),
    ] {
        world.repo.push(branch, &format!("echo '# {branch}' >> {file}")).await;
        let pull = Pull::open(&owner, branch, body).await;
        if branch == "d" {
            pull.conversation.close().await;
        }
    }
    let plan = plan_for(&world, "`divide()` crashes", "").await;
    assert!(!is_folded(&plan));
    plan.assert_says(&[
        "(0.00, weight 0.20): #1 refers to this issue. #2 touches `src/divide.py`.\n",
    ]);
}

#[tokio::test]
async fn planned_files_that_other_work_touches_are_flagged() {
    let world = World::with_repo("calculator").await;
    let _running = world.agent.hold(Phase::Implement);
    world.approved_issue().await.reaches("running").await;
    world.planned_issue().await;

    world.agent.once(Phase::Plan, &plan_with(json!({"files_to_touch": ["tests/", "README.md"]})));
    let planning = world.agent.hold(Phase::Plan);
    let issue = world.labelled_issue().await;
    world.agent.run(Phase::Plan, 2).await;
    world.repo.push("docs", "echo more >> README.md").await;
    Pull::open(&world.repo.owner(), "docs", "").await;
    planning.open();

    let plan = issue.plan().await;
    let warning = plan.body.lines().filter(|line| line.starts_with('>'));
    assert_snapshot!(Vec::from_iter(warning).join("\n"), @r"
    > [!WARNING]
    > Other work touches the planned files:
    > - Pull request #4: `README.md`
    > - The running task #1: `tests/test_divide.py`
    ");
}

#[tokio::test]
async fn old_commits_count_from_when_they_were_merged() {
    let world = World::with_repo("calculator").await;
    let merge = "git checkout -qb old; echo >> src/divide.py; GIT_COMMITTER_DATE=$(date -R -d '30 days ago') git commit -qam Tidy
        git checkout -q main; git merge -q --no-ff -m Merge old; git push -q";
    world.repo.checkout().await.sh(merge).await;
    plan_for(&world, "`divide()` crashes", "")
        .await
        .assert_says(&["`src/divide.py` changed in the last 14 days"]);
}
