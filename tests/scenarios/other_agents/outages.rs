//! Each of the four CLIs keeps its conversation while the model's API is busy.

use super::cli::{CLAUDE, CODEX, Cli, GEMINI, OPENCODE};
use kit::agent::FIX;
use kit::model::{Model, Turn};
use kit::wait::wait_until;
use kit::{World, assert_has};

fn postponements(world: &World) -> usize {
    world.bot.log().matches("postponed by").count()
}

fn last_call(model: &Model) -> String {
    model.calls().pop().unwrap().body.to_string()
}

async fn pays_for_no_call_twice(cli: Cli) {
    let (world, model) = cli.world(&[]).await;
    world.repo.push("main", "echo first finding >a.txt; echo second finding >b.txt").await;
    model.after_script(Turn::outage());

    // More errors in a row than a CLI gets over by itself.
    let busy = |status| Turn::error(status, "Busy").header("retry-after", "1");
    model.script([cli.show("a.txt"), Turn::overloaded_stream(), busy(529), busy(503), busy(429)]);
    model.script([cli.show("b.txt")]);
    let issue = world.labelled_issue().await;
    wait_until("the plan to be postponed", async || postponements(&world) > 0).await;
    assert_has(&last_call(&model), &["first finding", "second finding"]);
    model.script([cli.plan()]);
    issue.plan().await;
    assert_has(&last_call(&model), &["first finding", "second finding", "You were interrupted"]);

    let before = postponements(&world);
    model.script([cli.sh(FIX)]);
    issue.command("/approve").await;
    wait_until("the work to be postponed", async || postponements(&world) > before).await;
    model.script([Turn::text("It raises ValueError now.")]);
    assert_has(&issue.pull_request().await.body, &["1 attempt,"]);
    assert_has(&last_call(&model), &["and a test covers it", "You were interrupted"]);
    // Five answers at $0.006.
    assert_eq!(world.bot.tasks().await[0]["cost_usd"], 0.03);
}

#[tokio::test]
#[ignore = "needs CLAUDE_BIN"]
async fn claude_code() {
    pays_for_no_call_twice(CLAUDE).await;
}

#[tokio::test]
#[ignore = "needs CODEX_BIN"]
async fn codex() {
    pays_for_no_call_twice(CODEX).await;
}

#[tokio::test]
#[ignore = "needs GEMINI_BIN"]
async fn gemini() {
    pays_for_no_call_twice(GEMINI).await;
}

#[tokio::test]
#[ignore = "needs OPENCODE_BIN"]
async fn opencode() {
    pays_for_no_call_twice(OPENCODE).await;
}
