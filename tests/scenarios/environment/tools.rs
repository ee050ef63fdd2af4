//! The versions of tools that a repository pins.

use kit::agent::{FIX, Phase};
use kit::{World, assert_has};

#[tokio::test]
async fn a_pin_that_cannot_be_met_is_said_in_the_plan_and_the_pull_request() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "printf '3.99\\r\\n' > .python-version").await;
    let issue = world.labelled_issue().await;
    let said = ["`.python-version` asks for `3.99`"];
    issue.plan().await.assert_says(&said);
    issue.command("/approve").await;
    assert_has(&issue.pull_request().await.body, &[said[0], "| passed |", "Run with python 3."]);
}

#[tokio::test]
#[ignore = "needs micromamba, and downloads Node from conda-forge"]
async fn a_pinned_node_is_installed_for_the_agent_and_the_checks_alike() {
    let world = World::before_start().await;
    world.bot.set("tools.install", true);
    world.repo.push("main", "echo v18 > .nvmrc").await;
    world.repo.configure("[verify]\ntest = 'node --version | grep ^v18'").await;
    let tamper = "touch $(realpath $(which node)) 2>/dev/null && echo writable";
    world.agent.always(Phase::Implement, &format!("(node --version; {tamper}) | tell\n{FIX}"));
    let mut bot = world.bot.command_with(world.bot.settings());
    bot.envs(
        std::env::vars()
            .filter(|(name, _)| name.starts_with("SSL_CERT_") || name.ends_with("_CA_BUNDLE")),
    );
    world.bot.start_as(bot).await;

    let body = world.approved_issue().await.pull_request().await.body;
    let version = world.agent.next_message().await;
    assert!(version.starts_with("v18.") && !version.contains("writable"), "{version}");
    assert_has(&body, &["| passed |", &format!("nodejs {}", &version[1..])]);
}
