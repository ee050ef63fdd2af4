//! Repositories as they really are: odd branches, leftovers, submodules, LFS, renames.

use serde_json::json;

use kit::World;
use kit::agent::{FIX, Phase, plan_with};
use kit::person::MAINTAINER;
use kit::pull::Pull;
use kit::world::Site;

#[tokio::test]
async fn a_default_branch_that_is_neither_main_nor_ascii() {
    let world =
        World::at(Site { default_branch: "основная/ветка#1", ..Site::default() }).await;
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    assert_eq!(pull.base, "основная/ветка#1");
    assert!(pull.body.contains("python3 -m unittest"), "{}", pull.body);
    pull.merge().await;
    issue.reaches("done").await;
}

#[tokio::test]
async fn an_issue_with_its_own_branch_is_solved_there() {
    let world = World::with_repo("calculator").await;
    let release = world.repo.push("release/1", "echo 1.0 > VERSION").await;
    // The web form stores the whole name of the reference, the API whatever it is given.
    for branch in ["refs/heads/release/1", "release/1"] {
        let issue =
            world.maintainer().open_issue("Division by zero").branch(branch).label("samovar").await;
        let pull = issue.approve_and_finish().await;
        assert_eq!(pull.base, "release/1");
        assert_eq!(pull.checkout().await.sh("git rev-parse HEAD^").await, release);
    }
}

#[tokio::test]
async fn base_branch_is_obeyed_and_a_missing_one_is_named() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", r#"sed -i '1i base_branch = "develop"' .gitea/samovar.toml"#).await;
    let issue = world.labelled_issue().await;
    issue.ends("failed").await.assert_says(&["develop", "/retry"]);

    world.repo.push("develop", "echo next > VERSION").await;
    issue.command("/retry").await;
    assert_eq!(issue.approve_and_finish().await.base, "develop");
}

#[tokio::test]
async fn a_branch_left_by_an_earlier_try_is_not_overwritten() {
    let world = World::with_repo("calculator").await;
    let earlier = world.repo.push("samovar/issue-1", "echo keep > earlier.txt").await;
    let pull = world.approved_issue().await.pull_request().await;
    assert_ne!(pull.head, "samovar/issue-1");
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_eq!(world.repo.branches().await["samovar/issue-1"], earlier);
}

#[tokio::test]
async fn a_closed_pull_request_of_an_earlier_try_is_not_taken_for_this_one() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    world.repo.push("samovar/issue-1", "echo old > earlier.txt").await;
    let old = Pull::open(&world.maintainer(), "samovar/issue-1", "An earlier try").await;
    old.conversation.close().await;
    world.repo.checkout().await.sh("git push -q origin :samovar/issue-1").await;

    issue.command("/approve").await;
    let first = issue.pull_request().await;
    first.conversation.close().await;
    issue.reaches("cancelled").await;
    issue.command("/retry").await;
    let second = issue.pull_request().await;
    assert_eq!([old, first, second].map(|pull| pull.conversation.number), [2, 3, 4]);
    issue.settle().await;
    assert_eq!(issue.status().await, "in-review");
}

#[tokio::test]
async fn a_private_submodule_is_checked_out_and_stays_as_it_is() {
    let world = World::with_repo("calculator").await;
    world.add_repo("acme/library").await.fill("calculator", "main").await;
    world.repo.configure("[verify]\ntest = 'python3 -m unittest && cat vendor/README.md'").await;
    world.repo.push("main", "git submodule --quiet add ../library.git vendor").await;
    world.agent.once(Phase::Implement, &format!("head -n 1 vendor/README.md | tell\n{FIX}"));

    let pull = world.approved_issue().await.pull_request().await;
    assert_eq!(world.agent.next_message().await, "# calculator");
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
}

#[tokio::test]
async fn lfs_files_arrive_as_content_and_leave_as_pointers() {
    let world = World::with_repo("calculator").await;
    let install = "git lfs install --local >/dev/null";
    world
        .repo
        .push("main", &format!("{install}; git lfs track '*.bin' >/dev/null; echo old > old.bin"))
        .await;
    world.agent.once(Phase::Plan, &plan_with(json!({"files_to_touch": ["new.bin"]})));
    world.agent.once(Phase::Implement, "cat old.bin | tell; echo new > new.bin");

    let pull = world.approved_issue().await.pull_request().await;
    assert_eq!(world.agent.next_message().await, "old");
    assert_eq!(pull.changed_files(), ["new.bin"]);
    let checkout = pull.checkout().await;
    assert!(checkout.sh("cat new.bin").await.contains("oid sha256:"));
    assert_eq!(checkout.sh(&format!("{install}; git lfs pull; cat new.bin")).await, "new");
}

#[tokio::test]
async fn an_empty_repository_is_told_to_push_a_first_commit() {
    let world = World::with_repo("calculator").await;
    let empty = world.add_repo("acme/empty").await;
    let issue = empty.person(MAINTAINER).open_issue("Start the project").label("samovar").await;
    issue.ends("failed").await.assert_says(&["empty", "/retry"]);

    empty.fill("calculator", "main").await;
    issue.command("/retry").await;
    issue.plan().await;
}

#[tokio::test]
async fn an_archived_repository_is_reported_and_holds_up_no_other() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.approved_issue().await;
    issue.reaches("running").await;
    world.repo.set_archived(true).await;
    gate.open();

    // No comment can be posted there, so Telegram must be told.
    let told = world.telegram.message(1).await;
    assert!(told.html.contains(&issue.url) && !told.text.contains("opened"), "{told:?}");
    let other = world.add_repo("acme/other").await;
    other.fill("calculator", "main").await;
    other
        .person(MAINTAINER)
        .open_issue("Division by zero")
        .label("samovar")
        .await
        .approve_and_finish()
        .await;
    assert!(world.repo.pulls().await.is_empty());
}

#[tokio::test]
async fn a_repository_that_is_renamed_mid_task_is_followed() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.planned_issue().await;
    world.repo.rename("abacus").await;
    issue.command("/approve").await;
    world.agent.run(Phase::Implement, 0).await;
    world.repo.rename("slide-rule").await;

    gate.open();
    issue.pull_request().await.assert_patches_apply().await;
    issue.settle().await;
    let tasks = world.bot.tasks().await;
    assert_eq!(tasks.iter().map(|task| &task["repo"]).collect::<Vec<_>>(), ["acme/slide-rule"]);
}

#[tokio::test]
async fn lfs_files_go_up_at_another_address_than_the_root_url() {
    let world = World::at(Site { other_root_url: true, ..Site::default() }).await;
    world.repo.push("main", "echo '*.bin filter=lfs -text' > .gitattributes").await;
    world.agent.once(Phase::Plan, &plan_with(json!({"files_to_touch": ["new.bin"]})));
    world.agent.once(Phase::Implement, "echo new > new.bin");
    world.approved_issue().await.pull_request().await;
    assert_eq!(world.front.calls("PUT .*/info/lfs/objects/").len(), 1);
}
