//! `/set`, `/spec` and blockers.

use insta::assert_snapshot;
use serde_json::json;

use kit::agent::{FIX, Phase};
use kit::{World, assert_has};

#[tokio::test]
async fn set_picks_the_agent_its_model_and_the_base() {
    let world = World::before_start().await;
    world.bot.set("agents.other.kind", "command");
    world.bot.set("agents.other.command", vec![world.agent.program.to_str().unwrap()]);
    world.bot.set("agents.other.env.WHO", "other");
    world.repo.push("Release", "echo old > VERSION").await;
    world.bot.start().await;
    let issue = world.planned_issue().await;
    issue
        .ask("/set agent=other model=Small-1 base_branch=Release max_turns=7")
        .await
        .assert_says(&["that holds"]);

    world.agent.once(
        Phase::Implement,
        &format!("echo $WHO $SAMOVAR_MODEL $SAMOVAR_MAX_TURNS $(cat VERSION) | tell\n{FIX}"),
    );
    issue.command("/approve").await;
    assert_eq!(world.agent.next_message().await, "other Small-1 7 old");
    assert_eq!(issue.pull_request().await.base, "Release");
    issue.ask("/set flow=patch").await.assert_says(&["pull request is open"]);
}

#[tokio::test]
async fn set_stays_within_what_the_server_and_the_repository_allow() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    let mut answers = Vec::new();
    for setting in ["agent=nobody", "max_turns=9999", "flow=direct", "priorty=high"] {
        answers.push(issue.ask(&format!("/set verify=off {setting}")).await.to_string());
    }
    assert_snapshot!(answers.join("\n"), @r#"
    @maintainer this server has no such agent, so I changed nothing. It has `scripted`.
    @maintainer that is above this server's ceiling, so I changed nothing. The most is `/set max_cost_usd=25 max_wall_time=4h max_attempts=10 max_turns=500`.
    @maintainer I push straight to the base only where the repository's settings say `flow = "direct"`, so I changed nothing.
    @maintainer I cannot use `priorty=high`, and changed nothing. Did you mean `priority`? Send any of these: `/set max_cost_usd=10 max_wall_time=2h max_attempts=5 max_turns=50 agent=<name> model=<name> flow=pr|patch|direct base_branch=<name> priority=critical|high|medium|low verify=on|off`.
    "#);
    issue.command("/approve").await;
    assert_has(&issue.pull_request().await.body, &["passed"]);
}

#[tokio::test]
async fn a_skipped_verification_is_stated_and_the_guards_still_run() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    issue.ask("/set verify=off").await;
    world.agent.once(Phase::Implement, "echo 'password = \"SuperSecret123\"' >> src/divide.py");
    issue.command("/approve").await;
    issue.ends("blocked").await;

    world.agent.once(Phase::Implement, "echo broken >> src/divide.py");
    issue.command("/retry").await;
    let body = issue.pull_request().await.body;
    assert!(
        body.starts_with("> [!WARNING]\n> **Not verified.** The checks were skipped")
            && !body.contains("passed"),
        "{body}"
    );
    world.telegram.says("not verified").await;
}

#[tokio::test]
async fn set_priority_reorders_the_queue() {
    let world = World::before_start().await;
    world.bot.set("workers", 1);
    world.bot.start().await;
    let gate = world.agent.hold(Phase::Plan);
    world.labelled_issue().await.reaches("planning").await;
    world.labelled_issue().await.reaches("queued").await;
    world.labelled_issue().await.ask("/set priority=critical").await;
    gate.open();
    assert_eq!(world.agent.run(Phase::Plan, 1).await.issue, 3);
}

#[tokio::test]
async fn spec_describes_an_unlabelled_idea_and_the_later_plan_uses_it() {
    let world = World::with_repo("calculator").await;
    let spec = "! touch written || exit 1; printf '`divide()` crashes, @owner.\n\n**Acceptance criteria**\n- It raises ValueError <!-- HIDDEN -->\n'";
    world.agent.once(Phase::Spec, spec);
    let idea = world.maintainer().open_issue("Safer division").await;
    idea.command("/spec Think of zero").await;
    assert_snapshot!(idea.next("spec").await, @"
    ### Proposed description

    `divide()` crashes, `@owner`.

    **Acceptance criteria**
    - It raises ValueError

    ---

    Later plans use this. Put the label `samovar` on to get one, or reply `/spec <what to change>`.
    ");
    assert_has(
        &world.agent.run(Phase::Spec, 0).await.prompt,
        &["Safer division", "Think of zero", "def divide(a, b)"],
    );
    idea.stays("").await;
    assert!(
        idea.bot_comments("status").await.is_empty() && world.agent.runs(Phase::Plan).is_empty()
    );

    idea.label("samovar").await;
    idea.plan().await;
    let prompt = world.agent.run(Phase::Plan, 0).await.prompt;
    assert!(prompt.contains("- It raises ValueError") && !prompt.contains("HIDDEN"), "{prompt}");

    world.agent.once(Phase::Spec, "echo 'It returns None.'");
    idea.command("/spec No exceptions").await;
    idea.plan().await;
    assert_has(&world.agent.run(Phase::Plan, 1).await.prompt, &["It returns None."]);
}

#[tokio::test]
async fn an_issue_waits_for_its_open_blockers_and_says_so() {
    let world = World::with_repo("calculator").await;
    let blockers = [
        world.maintainer().open_issue("First").await,
        world.maintainer().open_issue("Second").await,
    ];
    let issue = world.maintainer().open_issue("Division by zero").await;
    for blocker in &blockers {
        let dependency = json!({"owner": "acme", "repo": "calculator", "index": blocker.number});
        issue.person.call("POST", &issue.path("/dependencies"), dependency).await;
    }
    issue.label("samovar").await;
    issue.next("notice").await.assert_says(&["Waiting for", "#1", "#2", "by myself"]);

    blockers[0].close().await;
    world.bot.restart().await;
    world.front.sees_again("/dependencies").await;
    issue.stays("queued").await;
    assert!(world.agent.runs(Phase::Plan).is_empty());
    blockers[1].close().await;
    issue.plan().await;
}
