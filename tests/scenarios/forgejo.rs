//! The main job against the stand-in with Forgejo's differences. `follow_ups` has the rest.

use serde_json::json;

use kit::agent::{Phase, plan_with};
use kit::world::{Make, Site};
use kit::{World, assert_has};

async fn forgejo() -> World {
    World::before_start_at(Site { make: Make::ForgejoStandIn, ..Site::default() }).await
}

#[tokio::test]
async fn webhooks_do_the_whole_job_with_its_folder_and_an_organisations_labels() {
    let world = forgejo().await;
    for label in ["samovar", "samovar/awaiting-approval", "samovar/in-review", "samovar/done"] {
        world.repo.add_org_label(label).await;
    }
    world.repo.push("main", "mv .gitea .forgejo").await;
    world.add_webhook("json").await;
    world.bot.set("poll_interval", "1h");
    world.bot.start().await;
    assert_has(&world.bot.control(&["doctor"]).await, &["9.0.0+gitea-1.22.0"]);

    let issue = world.planned_issue().await;
    issue.command("/revise Say more").await;
    let pull = issue.approve_and_finish().await;
    pull.assert_patches_apply().await;
    pull.merge().await;
    issue.reaches("done").await;
}

#[tokio::test]
async fn a_patch_beyond_the_quota_is_left_out_and_named() {
    let world = forgejo().await;
    world.agent.once(Phase::Plan, &plan_with(json!({"files_to_touch": ["numbers.txt"]})));
    world.agent.once(Phase::Implement, "seq 20000 > numbers.txt");
    world.bot.start().await;
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    let explained = async || {
        let comment = pull.conversation.bot_comments("patches").await.pop();
        comment.filter(|it| it.body.contains("quota exceeded"))
    };
    assert!(issue.wait_for("a word on the quota", explained).await.assets.is_empty());
    assert_eq!(issue.status().await, "in-review");
}
