//! An agent whose vendor is down or out of quota, with a fallback and without.

use kit::agent::{FIX, Phase};
use kit::{World, assert_has};

const OVERLOADED: &str = "echo 'API Error: 529 Overloaded' >&2; exit 1";

/// The scripted agent plays both parts, and tells them apart by `$SAMOVAR_MODEL`.
async fn world_with_fallback() -> World {
    let world = World::before_start().await;
    world.bot.set("agents.scripted.fallback", "spare");
    world.bot.set("agents.spare.kind", "command");
    world.bot.set("agents.spare.command", vec![world.agent.program.to_str().unwrap()]);
    world.bot.set("agents.spare.model", "spare-model");
    world.bot.start().await;
    world
}

fn note_in(text: &str) -> String {
    let note = text.lines().skip_while(|line| *line != "> [!NOTE]");
    Vec::from_iter(note.take_while(|line| !line.is_empty())).join("\n")
}

#[tokio::test]
async fn a_fallback_takes_over_and_the_plan_and_the_pull_request_say_why() {
    let world = world_with_fallback().await;
    world.agent.once(Phase::Plan, OVERLOADED);
    let issue = world.labelled_issue().await;
    insta::assert_snapshot!(note_in(&issue.plan().await.body), @r"
    > [!NOTE]
    > The fallback `spare` took over from `scripted`. The agent said: API Error: 529 Overloaded.
    ");

    let broke = "echo samovar-cost: 0.25 >&2; echo 'Credit balance is too low'; exit 1";
    world.agent.once(Phase::Implement, broke);
    let spare = format!("echo $SAMOVAR_MODEL | tell; echo samovar-cost: 0.5 >&2\n{FIX}");
    world.agent.once(Phase::Implement, &spare);
    issue.command("/approve").await;
    let pull = issue.pull_request().await;
    insta::assert_snapshot!(note_in(&pull.body), @r"
    > [!NOTE]
    > The fallback `spare` took over from `scripted`. The agent said: Credit balance is too low. Add credit to the account, or raise its limit.
    ");
    assert_has(&pull.body, &["1 attempt,", "$0.75"]);
    assert_eq!(world.agent.next_message().await, "spare-model");
    assert_has(&world.agent.run(Phase::Implement, 1).await.prompt, &["may have begun this work"]);
}

#[tokio::test]
async fn the_pull_request_names_a_fallback_that_worked_before_a_restart() {
    let world = world_with_fallback().await;
    let issue = world.labelled_issue().await;
    assert_eq!(note_in(&issue.plan().await.body), "");
    world.agent.once(Phase::Implement, OVERLOADED);
    world
        .agent
        .once(Phase::Implement, &format!("{FIX}\nsed -i s/ValueError/KeyError/ src/divide.py"));
    world.agent.once(Phase::Implement, "sleep 300");
    issue.command("/approve").await;
    world.agent.run(Phase::Implement, 2).await;
    world.bot.kill();
    world.bot.start().await;
    assert_has(&issue.pull_request().await.body, &["`spare` took over", "529", "2 attempts"]);
}

#[tokio::test]
async fn without_a_fallback_a_busy_vendor_costs_a_wait_and_no_attempt() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, OVERLOADED);
    let pull = world.approved_issue().await.pull_request().await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2);
    assert_has(&pull.body, &["1 attempt,"]);
    assert_eq!(note_in(&pull.body), "");
}

#[tokio::test]
async fn a_wrong_key_is_reported_and_not_hidden_by_the_fallback() {
    let world = world_with_fallback().await;
    world.agent.once(Phase::Plan, "echo 'Invalid API key' >&2; exit 1");
    let report = world.labelled_issue().await.ends("failed").await;
    report.assert_says(&["Invalid API key", "Check the agent's key"]);
    assert_eq!(world.agent.runs(Phase::Plan).len(), 1);
}
