//! Retries, circuit breakers and limits.

use std::time::Duration;

use jiff::Timestamp;

use kit::agent::Phase;
use kit::front::Fault;
use kit::person::{BOT, MAINTAINER};
use kit::real_gitea::BOT_SCOPES;
use kit::wait::wait_until;
use kit::{World, assert_has};

#[tokio::test]
async fn a_repository_whose_calls_hang_stalls_no_other() {
    let world = World::before_start().await;
    world.bot.set("gitea.timeout", "1h");
    let sick = world.add_repo("acme/sick").await;
    world.bot.start().await;
    world.front.spoil_all("/repos/acme/sick/", Fault::Hang);
    for _ in 0..40 {
        sick.person(MAINTAINER).open_issue("One of many").label("samovar").await;
    }
    world.approved_issue().await.pull_request().await;
    assert!((1..=6).contains(&world.front.held()), "{} calls hang", world.front.held());
}

#[tokio::test]
async fn no_call_is_made_in_a_wait_that_gitea_asked_for() {
    let world = World::with_repo("calculator").await;
    let earlier = world.front.calls("").len();
    world.front.spoil_next("/issues/search", Fault::Throttled(2));
    wait_until("the refusal", async || !world.front.has_faults_left()).await;
    let refused = world.front.calls("/issues/search").pop().unwrap().at;
    world.planned_issue().await;
    let next = world.front.calls("").into_iter().skip(earlier).find(|call| call.at > refused);
    assert!(next.unwrap().at - refused >= Duration::from_secs(2));
}

#[tokio::test]
async fn a_gitea_that_is_down_gets_few_calls() {
    let world = World::before_start().await;
    world.bot.set("poll_interval", "10ms");
    world.bot.start().await;
    world.front.spoil_all("", Fault::Status(502));
    let earlier = world.front.calls("").len();
    wait_until("many polls", async || world.bot.log().matches("cannot poll").count() >= 100).await;
    let calls = world.front.calls("").len() - earlier;
    assert!(calls < 20, "{calls} calls");

    world.front.mend();
    world.planned_issue().await;
}

#[tokio::test]
async fn a_comment_that_lands_after_its_call_timed_out_is_seen_once() {
    let world = World::before_start().await;
    world.bot.set("gitea.timeout", "3s");
    world.bot.start().await;
    world.front.spoil_next("POST .*/comments .*samovar:plan", Fault::Late);
    let issue = world.labelled_issue().await;
    let plan = issue.plan().await;
    world.front.release();
    wait_until("the removal", async || !world.front.calls("DELETE .*/comments/").is_empty()).await;
    issue.command("/approve").await;
    let plans = Vec::from_iter(issue.bot_comments("plan").await.iter().map(|it| it.id));
    assert_eq!(plans, [plan.id]);
}

#[tokio::test]
async fn a_repository_whose_git_stalls_does_not_keep_the_workers() {
    let world = World::before_start().await;
    world.bot.set("gitea.timeout", "2s");
    world.bot.set("workers", 1);
    let sick = world.add_repo("acme/sick").await;
    sick.fill("calculator", "main").await;
    world.front.spoil_all("/acme/sick.git/", Fault::Hang);
    world.bot.start().await;
    for _ in 0..3 {
        sick.person(MAINTAINER).open_issue("Earlier").label("samovar").await;
    }
    wait_until("all to be put off", async || world.bot.log().matches("postponed").count() >= 3)
        .await;
    assert_eq!(world.bot.log().matches(": started").count(), 1);
    world.planned_issue().await;
}

#[tokio::test]
async fn with_a_revoked_token_all_work_waits_and_the_operator_is_told_once() {
    let world = World::before_start().await;
    let lasting = world.repo.person(BOT).token().to_owned();
    let token = world.bot_token(BOT_SCOPES).await;
    world.bot.set("gitea.token", token.as_str());
    world.bot.set("workers", 1);
    world.bot.start().await;
    let (running, queued) = (world.planned_issue().await, world.planned_issue().await);
    let gate = world.agent.hold(Phase::Implement);
    running.command("/approve").await;
    world.agent.run(Phase::Implement, 0).await;
    queued.command("/approve").await;

    world.revoke(&token).await;
    world.telegram.says("Gitea refuses my token").await;
    gate.open();
    world.bot.logs("postponed").await;
    world.front.sees_again("GET /api/v1/user$").await;
    let ready = world.bot.get("/readyz").await;
    assert_eq!(ready.status(), 503);
    assert_has(&ready.text().await.unwrap(), &["token_refused"]);

    world.bot.stop().await;
    world.bot.set("gitea.token", lasting);
    world.bot.start().await;
    running.pull_request().await;
    queued.pull_request().await;
    world.telegram.says("takes my token again").await;
    let messages = world.telegram.messages();
    let alarms = messages.iter().filter(|message| message.html.contains("401"));
    assert_eq!((alarms.count(), world.agent.runs(Phase::Implement).len()), (1, 2));
}

#[tokio::test]
async fn an_issue_that_cannot_be_read_is_retried_alone_and_across_a_restart() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all("/issues/1/timeline", Fault::Status(500));
    let unreadable = world.maintainer().open_issue("Unreadable").await;
    let updated: Timestamp =
        unreadable.json().await["updated_at"].as_str().unwrap().parse().unwrap();
    let polls_since = || {
        let line = world.front.calls("/issues/search.*since=").pop().unwrap().line;
        let mut query = url::form_urlencoded::parse(line.split_once('?').unwrap().1.as_bytes());
        query.find(|(name, _)| name == "since").unwrap().1.parse::<Timestamp>().unwrap()
    };
    // Each poll reaches a minute back.
    wait_until("the poll to move on", async || polls_since() + Duration::from_secs(57) > updated)
        .await;
    unreadable.label("samovar").await;
    world.front.sees_again("/issues/1/timeline").await;

    // From here on no poll lists it.
    world.bot.stop().await;
    world.front.mend();
    world.front.spoil_all("/issues/search", Fault::Altered(|found| *found = serde_json::json!([])));
    world.bot.start().await;
    unreadable.plan().await;
}

#[tokio::test]
async fn a_502_from_git_is_retried_whatever_the_repository_is_called() {
    let world = World::with_repo("calculator").await;
    world.repo.rename("certificate-manager").await;
    world.front.spoil_next("GET .*service=git-receive-pack", Fault::Status(502));
    world.approved_issue().await.pull_request().await;
    assert!(!world.front.has_faults_left());
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}
