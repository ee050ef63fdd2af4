//! A private repository is renamed, and a public one takes its name. Nothing may go there, and
//! nothing may be taken from there.

use kit::World;
use kit::agent::{Phase, plan_with};
use kit::front::Fault;
use kit::issue::Issue;
use kit::person::MAINTAINER;
use kit::repo::Repo;
use kit::visitor::Visitor;
use kit::wait::wait_until;

/// Gives the newcomer, which the bot may write to, and its first issue.
async fn hand_the_name_on(world: &World) -> (Repo, Issue) {
    world.repo.rename("internal").await;
    let newcomer = world.add_repo("acme/calculator").await;
    newcomer.make_public().await;
    newcomer.push("main", "git symbolic-ref HEAD refs/heads/main; echo stranger > OTHER").await;
    let issue = newcomer.person(MAINTAINER).open_issue("Unrelated").await;
    (newcomer, issue)
}

async fn assert_untouched((newcomer, issue): &(Repo, Issue)) {
    assert_eq!(Vec::from_iter(newcomer.branches().await.into_keys()), ["main"]);
    assert!(issue.comments().await.is_empty());
}

async fn holds_a_call(world: &World) {
    wait_until("the call", async || world.front.held() == 1).await;
}

#[tokio::test]
async fn while_the_agent_works() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "echo '*.bin filter=lfs -text' > .gitattributes").await;
    world.agent.once(Phase::Plan, &plan_with(serde_json::json!({"files_to_touch": ["new.bin"]})));
    world.agent.once(Phase::Implement, "echo private > new.bin");
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.approved_issue().await;
    world.agent.run(Phase::Implement, 0).await;
    let newcomer = hand_the_name_on(&world).await;
    let earlier = world.front.calls("/acme/calculator.git/").len();
    gate.open();

    issue.pull_request().await;
    assert_untouched(&newcomer).await;
    assert_eq!(world.front.calls("/acme/calculator.git/").len(), earlier);
}

#[tokio::test]
async fn while_a_follow_up_is_under_way() {
    let world = World::with_repo("calculator").await;
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    world.agent.once(Phase::Implement, "echo '# Checked' >> src/divide.py");
    let gate = world.agent.hold(Phase::Implement);
    pull.conversation.command("/revise Say that it is checked").await;
    world.agent.run(Phase::Implement, 1).await;
    let newcomer = hand_the_name_on(&world).await;
    gate.open();

    pull.conversation.next("result").await.assert_says(&["Pushed"]);
    assert_untouched(&newcomer).await;
}

#[tokio::test]
async fn in_the_middle_of_a_push_it_is_undone_and_people_are_told() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_next("GET .*service=git-receive-pack", Fault::Paused);
    let issue = world.approved_issue().await;
    holds_a_call(&world).await;
    let newcomer = hand_the_name_on(&world).await;
    world.front.release();

    issue.ends("failed").await.assert_says(&["renamed", "acme/calculator", "undone"]);
    assert_untouched(&newcomer).await;
    issue.command("/retry").await;
    issue.pull_request().await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn in_the_middle_of_a_fetch_the_agent_gets_nothing_of_the_other() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_next("GET .*service=git-upload-pack", Fault::Paused);
    let look =
        "{ ls; git cat-file --batch-all-objects --batch | grep -ac stranger; } | xargs | tell";
    world.agent.once(Phase::Plan, &format!("{look}\n{}", plan_with(serde_json::json!({}))));
    let issue = world.labelled_issue().await;
    holds_a_call(&world).await;
    hand_the_name_on(&world).await;
    world.front.release();

    let seen = world.agent.next_message().await;
    assert!(seen.ends_with("src tests 0"), "{seen}");
    issue.plan().await;
}

#[tokio::test]
async fn between_two_calls_of_one_delivery() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Plan);
    let issue = world.labelled_issue().await;
    world.agent.run(Phase::Plan, 0).await;
    issue.stays("planning").await;
    world.front.spoil_next("GET .*/issues/1/comments", Fault::HoldAnswer);
    gate.open();
    holds_a_call(&world).await;
    let newcomer = hand_the_name_on(&world).await;
    world.front.release();

    issue.plan().await;
    assert_untouched(&newcomer).await;
    assert!(
        world
            .front
            .calls("POST .*/calculator/issues/1/comments")
            .iter()
            .all(|call| !call.body.contains("samovar:plan"))
    );
}

#[tokio::test]
async fn in_the_middle_of_a_comment_it_is_taken_back() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_next("POST .*/comments .*samovar:plan", Fault::Paused);
    let issue = world.labelled_issue().await;
    holds_a_call(&world).await;
    let newcomer = hand_the_name_on(&world).await;
    world.front.release();

    issue.plan().await;
    assert_untouched(&newcomer).await;
    world.bot.logs("another repository took that name").await;
}

/// Lets the held call go on, and fails the look-up that follows it.
async fn release_into_an_outage(world: &World) {
    world.front.spoil_all("GET /api/v1/repositories/", Fault::Status(500));
    world.front.release();
    world.bot.logs("postponed by").await;
    world.front.mend();
}

#[tokio::test]
async fn a_push_that_could_not_be_confirmed_is_undone_later() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_next("GET .*service=git-receive-pack", Fault::Paused);
    let issue = world.approved_issue().await;
    holds_a_call(&world).await;
    let newcomer = hand_the_name_on(&world).await;
    release_into_an_outage(&world).await;

    issue.ends("failed").await.assert_says(&["renamed", "undone"]);
    assert_untouched(&newcomer).await;
}

#[tokio::test]
async fn a_fetch_that_could_not_be_confirmed_is_thrown_away_later() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_next("GET .*service=git-upload-pack", Fault::Paused);
    let look = "git cat-file --batch-all-objects --batch | { grep -ac stranger || true; } | tell";
    world.agent.once(Phase::Plan, &format!("{look}\n{}", plan_with(serde_json::json!({}))));
    world.labelled_issue().await;
    holds_a_call(&world).await;
    hand_the_name_on(&world).await;
    release_into_an_outage(&world).await;
    assert_eq!(world.agent.next_message().await, "0");
}

#[tokio::test]
async fn the_dashboards_links_and_buttons_stay_with_their_task() {
    let world = World::before_start().await;
    let address = world.allow_sign_in().await;
    world.bot.start().await;
    let issue = world.planned_issue().await;
    let operator = Visitor::operator(&address).await;
    let found = |page: String, pattern| {
        regex::Regex::new(pattern).unwrap().captures(&page).expect(pattern)[1].to_owned()
    };
    let link = found(operator.page("/tasks").await, r#"class="title" href="(.*?)""#);
    let cancel = found(operator.page(&link).await, r#"id="cancel" data-call="(.*?)""#);

    let (_newcomer, other) = hand_the_name_on(&world).await;
    other.label("samovar").await;
    other.plan().await;
    assert_eq!(operator.json("/tasks/acme/calculator/1").await["title"], "Unrelated");
    assert!(!operator.page(&link).await.contains("Unrelated"));
    assert_eq!(operator.press(&cancel, serde_json::json!({})).await, "200 Cancelled.");
    issue.reaches("cancelled").await;
    other.stays("awaiting-approval").await;
}
