//! The real Claude Code, from `CLAUDE_BIN`, with a dummy key and a scripted model.

use serde_json::json;

use kit::World;
use kit::agent::{FIX, plan};
use kit::model::{Model, Turn};

const KEY: &str = "stand-in-model-key";

async fn world_with_claude() -> (World, Model) {
    let program = std::env::var("CLAUDE_BIN")
        .expect("CLAUDE_BIN names a Claude Code installed for the tests");
    let (world, model) = (World::before_start().await, Model::start().await);
    world.bot.set("sandbox.network", "confined");
    world.agent.let_through(&world.bot);
    world.bot.set("agent", "claude");
    world.bot.set("agents.claude.self_review", false);
    world.bot.set("agents.claude.command", vec![program]);
    world.bot.set("agents.claude.model", "claude-sonnet-4-5");
    let mut command = world.bot.command_with(world.bot.settings());
    command.env("ANTHROPIC_API_KEY", KEY).env("ANTHROPIC_BASE_URL", &model.url);
    world.bot.start_as(command).await;
    (world, model)
}

fn bash(command: &str) -> Turn {
    Turn::tool("Bash", json!({"command": command}))
}

#[tokio::test]
#[ignore = "needs CLAUDE_BIN"]
async fn it_plans_edits_resumes_and_a_pull_request_opens() {
    let (world, model) = world_with_claude().await;
    model.script([
        Turn::tool("Grep", json!({"pattern": "def divide"})),
        Turn::tool("StructuredOutput", plan()),
    ]);
    let issue = world.labelled_issue().await;
    issue.plan().await.assert_says(&["Refuse a zero divisor"]);
    let planning = model.calls();
    let tools = planning[0].body["tools"]
        .as_array()
        .unwrap()
        .iter()
        .map(|tool| tool["name"].as_str().unwrap());
    assert_eq!(Vec::from_iter(tools), ["Glob", "Grep", "Read", "StructuredOutput"]);
    assert_eq!(planning[0].uri.path(), "/v1/messages");
    assert!(planning[1].body.to_string().contains("src/divide.py"));

    model.script([
        bash(&format!("{FIX}\nsed -i s/ValueError/KeyError/ src/divide.py; env")),
        Turn::text("A first try."),
        bash("sed -i s/KeyError/ValueError/ src/divide.py"),
        Turn::text("It raises ValueError now."),
    ]);
    issue.command("/approve").await;
    let pull = issue.pull_request().await;
    pull.checkout().await.sh("python3 -m unittest").await;
    pull.assert_patches_apply().await;

    let calls = model.calls();
    let resumed = calls[4].body["messages"].to_string();
    assert!(
        resumed.contains("A first try.") && resumed.contains("Hint: test_refuses_zero"),
        "{resumed}"
    );
    assert!(
        calls
            .iter()
            .all(|call| call.headers["x-api-key"] == KEY && !call.body.to_string().contains(KEY))
    );
    // Six calls at $0.006. Claude Code's own totals run on across a resume, and would sum to more.
    assert_eq!(world.bot.tasks().await[0]["cost_usd"], 0.036);
}

#[tokio::test]
#[ignore = "needs CLAUDE_BIN"]
async fn it_is_steered_in_the_same_conversation_and_reviews_its_pull_request() {
    let (world, model) = world_with_claude().await;
    let sleep = kit::shell::unique_sleep();
    model.script([Turn::tool("StructuredOutput", plan()), bash(FIX), bash(&sleep)]);
    let issue = world.approved_issue().await;
    kit::wait::wait_until("the agent", async || !kit::shell::processes_with(&sleep).is_empty())
        .await;
    model.script([Turn::text("As asked.")]);
    issue.command("/revise Keep the message short").await;
    let pull = issue.pull_request().await;
    let resumed = model.calls().pop().unwrap().body["messages"].to_string();
    kit::assert_has(&resumed, &[&sleep, "Keep the message short"]);

    let finding = json!({"path": "src/divide.py", "line": 2, "severity": "low", "body": "Floats."});
    model.script([Turn::tool(
        "StructuredOutput",
        json!({"summary": "One.", "findings": [finding]}),
    )]);
    pull.conversation.reply("/review").await;
    pull.bots_review(0).await.1[0].assert_says(&["Floats."]);
}

#[tokio::test]
#[ignore = "needs CLAUDE_BIN"]
async fn it_is_stopped_at_the_budget() {
    let (world, model) = world_with_claude().await;
    model.script([
        Turn::tool("StructuredOutput", plan()),
        bash(FIX),
        bash("true").output_tokens(400_000),
        bash("true"),
    ]);
    world.approved_issue().await.ends("blocked").await.assert_says(&[
        "$5.00",
        "attached",
        "/set max_cost_usd",
    ]);
    assert_eq!(model.calls().len(), 3);
}
