//! Who may trigger and command.

use insta::assert_snapshot;
use serde_json::json;

use kit::World;
use kit::agent::Phase;
use kit::person::{BOT, MAINTAINER, MEMBER, OUTSIDER, OWNER};

#[tokio::test]
async fn an_outsider_cannot_command() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    assert_snapshot!(issue.by(OUTSIDER).ask("/approve").await, @"@outsider that needs write access to this repository, so I did nothing.");
    issue.by(OUTSIDER).ask("/cancel").await;
    issue.by(OUTSIDER).reply("LGTM").await;

    issue.stays("awaiting-approval").await;
    assert!(world.agent.runs(Phase::Implement).is_empty());
}

#[tokio::test]
async fn an_issue_that_an_outsider_opened_with_the_label_starts_nothing() {
    let world = World::before_start().await;
    // The web form lets a reader do this. The API needs a moment of write access for it.
    world.repo.grant(OUTSIDER, "write").await;
    let issue = world.outsider().open_issue("Mine some coins").label("samovar").await;
    world.repo.grant(OUTSIDER, "read").await;
    world.bot.start().await;

    issue.next("reply").await.assert_says(&["write"]);
    issue.stays("").await;
    assert!(world.agent.runs(Phase::Plan).is_empty());

    issue.by(MAINTAINER).unlabel("samovar").await;
    issue.by(MAINTAINER).label("samovar").await;
    issue.plan().await;
}

#[tokio::test]
async fn a_member_who_writes_through_a_team_counts() {
    let world = World::with_repo("calculator").await;
    world.repo.add_team("developers", "write", &[MEMBER]).await;
    let issue = world.repo.person(MEMBER).open_issue("Division by zero").label("samovar").await;
    issue.approve_and_finish().await.awaits_review_by(MEMBER).await;
}

#[tokio::test]
async fn where_gitea_cannot_tell_the_bot_refuses_and_points_to_the_doctor() {
    let world = World::with_repo("calculator").await;
    world.repo.add_team("developers", "write", &[MEMBER]).await;
    world.repo.add_team("readers", "read", &[OUTSIDER]).await;
    let issue = world.repo.owner().open_issue("Division by zero").label("samovar").await;
    issue.plan().await;

    assert_snapshot!(issue.by(MEMBER).ask("/approve").await, @"@member that needs write access to this repository, and I cannot see that you have it. <sub>If you do, `samovar doctor` names the fix.</sub>");
    issue.by(OUTSIDER).ask("/approve").await;
    assert_eq!(issue.status().await, "awaiting-approval");
}

#[tokio::test]
async fn a_bot_in_the_writing_team_tells_its_members_from_readers() {
    let world = World::with_repo("calculator").await;
    world.repo.add_team("developers", "write", &[MEMBER, BOT]).await;
    world.repo.add_team("readers", "read", &[OUTSIDER]).await;
    let issue = world.repo.person(MEMBER).open_issue("Division by zero").label("samovar").await;
    issue.plan().await;

    issue.by(OUTSIDER).ask("/approve").await;
    assert_eq!(issue.status().await, "awaiting-approval");
    issue.command("/approve").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn a_team_that_only_reads_keeps_no_collaborator_from_commanding() {
    let world = World::with_repo("calculator").await;
    world.repo.add_team("readers", "read", &[MEMBER, BOT]).await;
    let issue = world.planned_issue().await;
    issue.by(MEMBER).ask("/approve").await.assert_says(&["needs write access"]);
    issue.command("/approve").await;
}

#[tokio::test]
async fn a_team_that_only_reads_issues_cannot_command() {
    let world = World::with_repo("calculator").await;
    let (owner, units) = (world.repo.owner(), json!({"repo.issues": "read"}));
    let team = json!({"name": "support", "units_map": units, "includes_all_repositories": true});
    let team = owner.call("POST", "/orgs/acme/teams", team).await["id"].take();
    owner.call("PUT", &format!("/teams/{team}/members/{MEMBER}"), json!(null)).await;
    let issue = owner.open_issue("Division by zero").label("samovar").await;
    issue.plan().await;
    issue.by(MEMBER).ask("/approve").await.assert_says(&["needs write access"]);
}

#[tokio::test]
async fn approvers_take_the_place_of_writers() {
    let world = World::with_repo("calculator").await;
    world
        .repo
        .push("main", r#"sed -i '1i approvers = ["owner", "Outsider"]' .gitea/samovar.toml"#)
        .await;
    let issue = world.repo.owner().open_issue("Division by zero").label("samovar").await;
    issue.plan().await;

    issue.by(MAINTAINER).ask("/approve").await.assert_says(&["approvers"]);
    issue.by(OUTSIDER).command("/approve").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn in_a_users_repository_the_owner_and_writers_count() {
    let world = World::before_start().await;
    let repo = world.add_repo("owner/calculator").await;
    repo.fill("calculator", "main").await;
    world.bot.set("repos", vec!["owner/calculator"]);
    world.bot.start().await;
    let issue = repo.person(OWNER).open_issue("Division by zero").label("samovar").await;
    issue.plan().await;

    issue.by(OUTSIDER).ask("/approve").await.assert_says(&["write"]);
    issue.by(MAINTAINER).command("/approve").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn a_repository_outside_repos_is_not_served() {
    let world = World::before_start().await;
    let other = world.add_repo("acme/other").await;
    other.fill("calculator", "main").await;
    world.bot.set("repos", vec!["acme/calculator"]);
    world.bot.start().await;

    let unserved = other.person(MAINTAINER).open_issue("Work for us").label("samovar").await;
    world.planned_issue().await.settle().await;
    assert!(unserved.comments().await.is_empty());
    assert_eq!(world.agent.runs(Phase::Plan).len(), 1);
}
