//! A forge that is up, but gets one thing wrong.

use serde_json::{Value, json};

use kit::World;
use kit::agent::Phase;
use kit::front::Fault;
use kit::wait::wait_until;

#[tokio::test]
async fn a_null_in_the_timeline_hides_no_command() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    let other = world.maintainer().open_issue("Another").await;
    let reference = other.reply("See #1").await;
    other.person.call("DELETE", &format!("issues/comments/{}", reference.id), Value::Null).await;
    assert!(issue.person.list("issues/1/timeline").await.contains(&Value::Null));
    issue.command("/approve").await;
}

#[tokio::test]
async fn a_proxys_not_found_cancels_nothing_and_telegram_hears_if_it_lasts() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    world.front.spoil_all("/timeline", Fault::Status(404));
    issue.reply("/approve").await;
    let told = world.telegram.message(1).await.text;
    assert!(told.contains("cannot read it"), "{told}");

    world.front.mend();
    issue.pull_request().await;
}

#[tokio::test]
async fn a_plan_is_posted_once_the_bot_has_its_rights_back() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Plan);
    let issue = world.labelled_issue().await;
    issue.reaches("planning").await;
    world.front.spoil_all("POST .*/comments", Fault::Status(403));
    let earlier = world.front.calls("POST .*/comments").len();
    gate.open();
    wait_until("two tries", async || world.front.calls("POST .*/comments").len() > earlier + 1)
        .await;

    world.front.mend();
    issue.approve_and_finish().await;
}

#[tokio::test]
async fn a_file_that_gitea_never_takes_holds_nothing_up() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all("POST .*/assets", Fault::Hurried(500));
    let pull = world.approved_issue().await.pull_request().await;
    pull.conversation.next("patches").await.assert_says(&["could not attach", "500"]);
}

#[tokio::test]
async fn a_pull_request_that_gitea_never_takes_is_a_failure_that_keeps_the_work() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all("POST .*/pulls$", Fault::Hurried(500));
    let issue = world.approved_issue().await;
    issue.ends("failed").await.assert_says(&["500", "/retry"]);

    world.front.mend();
    issue.command("/retry").await;
    assert_eq!(issue.pull_request().await.head, "samovar/issue-1");
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn a_pull_request_that_cannot_be_closed_is_not_called_closed() {
    let world = World::with_repo("calculator").await;
    let issue = world.approved_issue().await;
    issue.ends("in-review").await;
    world.front.spoil_all("PATCH .*/pulls/", Fault::Status(412));
    issue.command("/cancel").await;
    issue.ends("cancelled").await.assert_says(&["did not let me close #2"]);
}

#[tokio::test]
async fn a_deleted_issue_is_noticed_without_a_webhook() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    world.bot.stop().await;
    world.repo.owner().call("DELETE", &issue.path(""), Value::Null).await;
    world.bot.start().await;
    wait_until("the task to end", async || world.bot.tasks().await[0]["status"] == "cancelled")
        .await;
}

#[tokio::test]
async fn words_that_a_migration_put_under_a_writers_name_are_untrusted() {
    let world = World::with_repo("calculator").await;
    let backdate = |issue: &mut Value| issue["created_at"] = json!("2020-01-01T00:00:00Z");
    world.front.spoil_all("GET .*/issues/1$", Fault::Altered(backdate));
    world.planned_issue().await;
    assert!(world.agent.run(Phase::Plan, 0).await.prompt.contains("<untrusted>\nTitle: Division"));
}

#[tokio::test]
async fn a_comment_that_never_goes_through_is_attached_instead() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all("POST .*/comments .*### Plan", Fault::Hurried(500));
    let issue = world.labelled_issue().await;
    issue.plan().await.assert_says(&["comment.md", "500"]);
    let asset = issue.bot_comments("plan").await.remove(0).assets.remove(0);
    assert!(issue.person.download(asset["uuid"].as_str().unwrap()).await.starts_with(b"### Plan"));
    issue.command("/approve").await;
}

#[tokio::test]
async fn access_that_is_lost_in_the_middle_of_a_read_is_not_taken_for_a_deleted_issue() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    issue.settle().await;
    world.front.spoil_next("GET .*/issues/1/timeline", Fault::Paused);
    issue.reply("A remark").await;
    wait_until("the read", async || world.front.held() > 0).await;
    world.repo.owner().call("DELETE", "collaborators/samovar-bot", Value::Null).await;
    world.front.release();
    world.telegram.says("out of my sight").await;
}

#[tokio::test]
async fn a_task_carries_on_once_the_bot_can_see_its_repository_again() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    issue.settle().await;
    world.repo.owner().call("DELETE", "collaborators/samovar-bot", Value::Null).await;
    world.bot.restart().await;
    world.telegram.says("out of my sight").await;
    assert_eq!(world.bot.tasks().await[0]["status"], "cancelled");

    world.repo.grant("samovar-bot", "write").await;
    issue.command("/approve").await;
    issue.pull_request().await;
}
