//! The whole job, wherever the forge is installed.

use serde_json::json;

use kit::World;
use kit::agent::{Phase, plan_with};
use kit::world::Site;

/// Uses all the ways to the forge: REST, an attachment down and up, fetch and push.
async fn does_the_whole_job(world: &World) {
    let read = r#"cat "$(grep -o '/[^ `]*trace.log' <<< "$prompt")" | tell"#;
    world.agent.once(Phase::Plan, &format!("{read}\n{}", plan_with(json!({}))));
    let issue = world.maintainer().open_issue("Division by zero").await;
    issue.attach("trace.log", b"in divide").await;
    issue.label("samovar").await;

    let pull = issue.approve_and_finish().await;
    assert_eq!(world.agent.next_message().await, "in divide");
    pull.assert_patches_apply().await;
    assert!(world.telegram.message(0).await.html.contains(&issue.url));
    assert!(world.telegram.message(1).await.html.contains(&pull.conversation.url));
}

#[tokio::test]
async fn under_a_sub_path() {
    does_the_whole_job(&World::at(Site { sub_path: "/tools/git", ..Site::default() }).await).await;
}

#[tokio::test]
async fn at_another_address_than_its_root_url() {
    does_the_whole_job(&World::at(Site { other_root_url: true, ..Site::default() }).await).await;
}

#[tokio::test]
async fn behind_a_private_ca() {
    does_the_whole_job(&World::at(Site { private_ca: true, ..Site::default() }).await).await;
}

#[tokio::test]
async fn a_private_ca_that_the_bot_was_not_given_is_not_trusted() {
    let world = World::before_start_at(Site { private_ca: true, ..Site::default() }).await;
    let settings = world.bot.settings().replace("ca_file", "# ca_file");
    world.bot.spawn(world.bot.command_with(settings));
    world.bot.logs("ca_file").await;
    assert!(world.front.calls("").is_empty());
}
