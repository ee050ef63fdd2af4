//! Labels wherever they are defined and whenever they are set.

use serde_json::Value;

use kit::World;
use kit::agent::Phase;
use kit::person::OUTSIDER;

pub async fn label_names(world: &World) -> Vec<Value> {
    world.maintainer().list_all("labels").await.iter().map(|label| label["name"].clone()).collect()
}

#[tokio::test]
async fn the_bot_creates_its_labels_once() {
    let world = World::with_repo("calculator").await;
    world.planned_issue().await;
    world.bot.restart().await;
    world.planned_issue().await;

    let names = label_names(&world).await;
    for name in ["samovar", "samovar-auto", "samovar/queued", "samovar/done"] {
        assert_eq!(names.iter().filter(|other| *other == name).count(), 1, "{name} in {names:?}");
    }
}

#[tokio::test]
async fn labels_of_the_organisation_are_used_and_not_doubled() {
    let world = World::before_start().await;
    let shared = ["samovar", "samovar/awaiting-approval"];
    for name in shared {
        world.repo.add_org_label(name).await;
    }
    world.bot.start().await;

    let issue = world.approved_issue().await;
    issue.pull_request().await;
    assert_eq!(issue.labels().await, ["samovar", "samovar/in-review"]);
    assert!(
        !label_names(&world).await.iter().any(|name| shared.iter().any(|shared| name == shared))
    );
}

#[tokio::test]
async fn other_labels_come_and_go_without_effect() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.planned_issue().await;
    issue.label("bug").await;
    issue.label("samovar").await;
    issue.stays("awaiting-approval").await;

    issue.command("/approve").await;
    issue.reaches("running").await;
    issue.unlabel("bug").await;
    issue.label("samovars").await;
    issue.stays("running").await;
    gate.open();
    issue.pull_request().await;
    assert_eq!(issue.labels().await, ["samovar", "samovar/in-review", "samovars"]);
    assert_eq!([Phase::Plan, Phase::Implement].map(|phase| world.agent.runs(phase).len()), [1, 1]);
}

#[tokio::test]
async fn a_label_from_before_the_bots_first_start_counts() {
    let world = World::before_start().await;
    let (open, closed) = (world.labelled_issue().await, world.labelled_issue().await);
    closed.close().await;
    world.bot.start().await;

    open.plan().await;
    closed.stays("").await;
}

#[tokio::test]
async fn a_label_on_a_closed_issue_counts_once_it_is_reopened() {
    let world = World::with_repo("calculator").await;
    let issue = world.maintainer().open_issue("Division by zero").await;
    issue.close().await;
    issue.label("samovar").await;
    issue.stays("").await;
    issue.edit(serde_json::json!({"state": "open"})).await;
    issue.plan().await;
}

#[tokio::test]
async fn one_label_for_another_as_the_sidebar_does_it_keeps_the_pull_request() {
    let world = World::with_repo("calculator").await;
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    issue.next("result").await;

    issue.unlabel("samovar").await;
    issue.stays("in-review").await;
    issue.label("samovar-night").await;
    issue.stays("in-review").await;

    // Here the bot meets both changes at once.
    world.bot.stop().await;
    issue.unlabel("samovar-night").await;
    issue.label("samovar").await;
    world.bot.start().await;
    issue.stays("in-review").await;
    assert!(pull.conversation.is_open().await);

    issue.unlabel("samovar").await;
    issue.ends("cancelled").await.assert_says(&["label"]);
}

#[tokio::test]
async fn a_label_that_the_wrong_person_puts_back_keeps_nothing_going() {
    let world = World::before_start().await;
    world.repo.grant(OUTSIDER, "write").await;
    world.repo.configure("approvers = ['maintainer']").await;
    world.bot.start().await;
    let issue = world.planned_issue().await;
    issue.unlabel("samovar").await;
    issue.by(OUTSIDER).label("samovar").await;
    issue.ends("cancelled").await;
}

#[tokio::test]
async fn a_new_label_counts_before_the_timeline_shows_it() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    let hide_it = |page: &mut serde_json::Value| {
        let entries = page.as_array_mut().into_iter();
        entries.for_each(|all| all.retain(|it| it["label"]["name"] != "samovar-night"));
    };
    world.front.spoil_all("/timeline", kit::front::Fault::Altered(hide_it));
    issue.unlabel("samovar").await;
    issue.label("samovar-night").await;
    world.front.sees_again("/issues/search").await;
    world.front.sees_again("/issues/search").await;
    world.front.mend();
    issue.stays("awaiting-approval").await;
}

#[tokio::test]
async fn taking_samovar_auto_off_ends_its_approval_at_once() {
    let world = World::before_start().await;
    world.repo.configure("allow_auto = true").await;
    world.bot.start().await;
    let gate = world.agent.hold(Phase::Plan);
    let issue = world.maintainer().open_issue("Division by zero").await;
    issue.label("samovar-auto").await;
    world.agent.run(Phase::Plan, 0).await;
    issue.unlabel("samovar-auto").await;
    issue.settle().await;
    gate.open();
    issue.next("plan").await.assert_says(&["/approve"]);
    assert!(world.agent.runs(Phase::Implement).is_empty());
}
