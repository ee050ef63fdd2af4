//! Endings that a CLI reports wrongly: after a full context, and after a loop.

use super::cli::{GEMINI, OPENCODE};
use kit::assert_has;
use kit::model::Turn;

#[tokio::test]
#[ignore = "needs OPENCODE_BIN"]
async fn opencode_keeps_to_its_context_and_gets_over_an_overflow() {
    let (world, model) = OPENCODE.world(&[("context_tokens", 32768.into())]).await;
    let overflow = Turn::error(400, "This model's maximum context length is 32768 tokens.");
    model.script([
        OPENCODE.show("src/divide.py").output_tokens(30_000),
        Turn::text("The first summary."),
        overflow.code("context_length_exceeded"),
        Turn::text("The second summary."),
        OPENCODE.plan(),
    ]);
    world.labelled_issue().await.plan().await.assert_says(&["Refuse a zero divisor"]);
    let calls = model.calls();
    assert_eq!((calls.len(), &calls[0].body["max_tokens"]), (5, &8192.into()));
    assert_has(&calls[2].body.to_string(), &["The first summary."]);
}

#[tokio::test]
#[ignore = "needs GEMINI_BIN"]
async fn gemini_cli_in_a_loop_opens_no_pull_request() {
    let (world, model) = GEMINI.world(&[]).await;
    model.script([GEMINI.plan(), GEMINI.sh("echo '# half done' >>src/divide.py")]);
    model.after_script(GEMINI.show("src/divide.py"));
    world.approved_issue().await.ends("failed").await.assert_says(&["Loop detected"]);
    assert!(world.repo.pulls().await.is_empty());
}
