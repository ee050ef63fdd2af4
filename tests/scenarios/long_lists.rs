//! Lists longer than a page, also where the admin has made the pages small.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use crate::labels::label_names;
use kit::agent::Phase;
use kit::person::{BOT, MAINTAINER, MEMBER, OUTSIDER, OWNER};
use kit::wait::wait_until;
use kit::world::Site;
use kit::{World, assert_has};

async fn with_pages_of(entries: usize) -> World {
    World::before_start_at(Site { largest_page: Some(entries), ..Site::default() }).await
}

async fn let_seconds_pass(seconds: u64) {
    let then = Timestamp::now() + Duration::from_secs(seconds);
    wait_until("Gitea's clock to move on", async || Timestamp::now() > then).await;
}

#[tokio::test]
async fn more_than_a_page_of_labels_and_issues() {
    let world = World::before_start().await;
    let oldest = world.labelled_issue().await;
    for number in 0..55 {
        let label = json!({"name": format!("area {number}"), "color": "#336699"});
        world.maintainer().call("POST", "labels", label).await;
        world.maintainer().open_issue(&format!("Idea {number}")).await;
    }
    world.bot.start().await;
    oldest.plan().await;

    world.bot.stop().await;
    oldest.reply("/approve").await;
    world.bot.start().await;
    oldest.pull_request().await;
    assert_eq!(label_names(&world).await.iter().filter(|name| *name == "samovar").count(), 1);
}

#[tokio::test]
async fn more_than_a_page_of_discussion_with_a_short_first_page() {
    let world = World::before_start().await;
    let issue = world.maintainer().open_issue("Much discussed").await;
    // The bot may not see this reference, which leaves a gap in the timeline's first page.
    world
        .repo
        .owner()
        .call("POST", "/orgs/acme/repos", json!({"name": "hidden", "private": true}))
        .await;
    let reference = json!({"title": "Hidden", "body": "See acme/calculator#1"});
    world.repo.owner().call("POST", "/repos/acme/hidden/issues", reference).await;
    for number in 0..55 {
        issue.reply(&format!("Remark {number}.")).await;
    }
    world.bot.start().await;

    issue.label("samovar").await;
    issue.approve_and_finish().await;
    let prompt = world.agent.run(Phase::Plan, 0).await.prompt;
    assert!((0..55).all(|number| prompt.contains(&format!("Remark {number}."))), "{prompt}");
}

#[tokio::test]
async fn more_than_a_page_of_repositories() {
    let world = World::before_start().await;
    world.repo.add_team("bots", "write", &[BOT]).await;
    for number in 0..50 {
        world
            .repo
            .owner()
            .call("POST", "/orgs/acme/repos", json!({"name": format!("part-{number}")}))
            .await;
    }
    let last = world.add_repo("acme/zebra").await;
    last.fill("calculator", "main").await;
    world.bot.set("repos", vec!["acme/zebra"]);
    world.bot.start().await;

    let issue = last.person(MAINTAINER).open_issue("Division by zero").await;
    let has_labels = async || (!last.owner().list("labels").await.is_empty()).then_some(());
    issue.wait_for("the bot's labels", has_labels).await;
    issue.label("samovar").await;
    issue.plan().await;
}

#[tokio::test]
async fn every_revision_of_a_long_conversation_is_read() {
    let world = World::with_repo("calculator").await;
    let issue = world.labelled_issue().await;
    for round in 1..=6 {
        issue.plan().await;
        issue.command(&format!("/revise Round {round}")).await;
    }
    issue.approve_and_finish().await.merge().await;
    issue.reaches("done").await;
}

#[tokio::test]
async fn a_long_discussion_is_read_once() {
    // The bot reads no timeline from before its first start.
    let world = World::with_repo("calculator").await;
    world.bot.stop().await;
    let issue = world.maintainer().open_issue("Much discussed").await;
    for number in 0..160 {
        issue.reply(&format!("Remark {number}.")).await;
    }
    // The bot reads the last few seconds again each time.
    let_seconds_pass(6).await;
    issue.label("samovar").await;
    world.bot.start().await;
    issue.approve_and_finish().await.patches().await;
    issue.settle().await;

    assert_eq!(world.front.calls("GET .*/issues/1/timeline.*page=3&").len(), 1);
    // The bot lists them once for the prompt, and once to find its own.
    assert_eq!(world.front.calls(r"GET .*/issues/1/comments\??$").len(), 2);
}

#[tokio::test]
async fn a_review_behind_pages_of_line_comments_is_read() {
    let world = World::with_repo("calculator").await;
    let pull = world.approved_issue().await.pull_request().await;
    world.agent.once(Phase::Implement, "echo '# Checked' >> src/divide.py");
    let lines = [("src/divide.py", 2, "Mind this line"); 110];
    pull.request_changes("Say that it is checked", &lines).await;
    pull.conversation.next("result").await.assert_says(&["Pushed"]);
    assert_has(&world.agent.run(Phase::Implement, 1).await.prompt, &["Say that it is checked"]);
}

#[tokio::test]
async fn the_whole_job_works_with_three_entries_to_a_page() {
    let world = with_pages_of(3).await;
    for name in ["a", "b", "c", "d", "samovar/done"] {
        world.repo.add_org_label(name).await;
    }
    world.bot.start().await;
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    world.agent.always(Phase::Implement, "echo '# Checked' >> src/divide.py");

    world.repo.grant(MEMBER, "read").await;
    // Drafts fill the first page of reviews, and their comments several of the timeline.
    for person in [OWNER, OUTSIDER, MEMBER] {
        pull.review(person, "PENDING", "Not sure yet", &[("src/divide.py", 1, "Hm"); 3]).await;
    }
    pull.request_changes("", &[("src/divide.py", 2, "Say that it is checked")]).await;
    pull.conversation.next("result").await.assert_says(&["Pushed", "`src/divide.py:2`"]);

    // Gitea lists the newest first, and the stand-in goes by name.
    world.bot.stop().await;
    pull.set_status("the last", "failure").await;
    for context in ["a", "b", "c", "d"] {
        pull.set_status(context, "success").await;
    }
    world.bot.start().await;
    pull.conversation.next("result").await.assert_says(&["Pushed", "`the last`"]);

    pull.merge().await;
    issue.reaches("done").await;
    let names = label_names(&world).await;
    assert_eq!(names.len(), 12, "{names:?}");
}

#[tokio::test]
async fn a_label_behind_pages_of_private_references_is_seen() {
    let world = with_pages_of(3).await;
    let issue = world.maintainer().open_issue("Much referred to").await;
    let owner = world.repo.owner();
    owner.call("POST", "/orgs/acme/repos", json!({"name": "hidden", "private": true})).await;
    for _ in 0..10 {
        let reference = json!({"title": "Hidden", "body": "See acme/calculator#1"});
        owner.call("POST", "/repos/acme/hidden/issues", reference).await;
    }
    let_seconds_pass(1).await;
    issue.label("samovar").await;
    world.bot.start().await;
    issue.plan().await;
}
