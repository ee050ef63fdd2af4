//! What lets the bot be left alone overnight.

mod base_failures;
mod budget;
mod detection;
mod fairness;
mod kept_work;
mod key_proxy;
mod planned_files;
mod preflight;
mod proof;
mod retries;
mod sandbox;

use serde_json::json;

use kit::agent::{Phase, plan_with};
use kit::issue::{Comment, Issue};
use kit::{World, assert_has};

/// An approved issue whose plan names `files`, and whose agent always runs `work`.
async fn approved_work(world: &World, files: &[&str], work: &str) -> Issue {
    world.agent.always(Phase::Plan, &plan_with(json!({"files_to_touch": files})));
    world.agent.always(Phase::Implement, work);
    world.approved_issue().await
}

/// The text of the patch that is attached to `comment`, if one is.
async fn attached_patch(issue: &Issue, comment: &Comment) -> Option<String> {
    let comment = issue.comments().await.into_iter().find(|it| it.id == comment.id).unwrap();
    let uuid = comment.assets.first()?["uuid"].as_str().unwrap();
    Some(String::from_utf8(issue.person.download(uuid).await).unwrap())
}
