//! The model key stays outside the sandbox, and calls are metered on their way out.

use super::assert_has;
use kit::World;
use kit::agent::{FIX, Phase};
use kit::model::{Model, Turn};

const KEY: &str = "stand-in-model-key";
/// Prints the status of one call to the model.
const CALL: &str = r#"curl -s --noproxy '*' -o /dev/null -w '%{http_code}' "$ANTHROPIC_BASE_URL/v1/messages" \
    -H "x-api-key: $ANTHROPIC_API_KEY" -H "authorization: Bearer $CLAUDE_CODE_OAUTH_TOKEN" \
    -H 'content-type: application/json' -d '{"model": "claude-sonnet-4-5", "max_tokens": 9, "messages": []}'"#;

async fn world_with(variable: &str) -> (World, Model) {
    let (world, model) = (World::before_start().await, Model::start().await);
    world.bot.set(&format!("agents.scripted.env.{variable}"), KEY);
    world.bot.set("agents.scripted.env.ANTHROPIC_BASE_URL", model.url.as_str());
    world.bot.start().await;
    (world, model)
}

#[tokio::test]
async fn the_agent_has_a_dummy_key_for_each_run_and_the_checks_have_none() {
    let (world, model) = world_with("ANTHROPIC_API_KEY").await;
    world.repo.configure("[verify]\ntest = 'test -z \"$(env | grep ANTHROPIC)\"'").await;
    model.script([Turn::text("a"), Turn::text("b")]);
    let call = format!("{CALL} >/dev/null; echo \"$ANTHROPIC_API_KEY $(env)\" | tell");
    world
        .agent
        .once(Phase::Plan, &format!("{call}\n{}", kit::agent::plan_with(serde_json::json!({}))));
    world.agent.once(Phase::Implement, &format!("{call}\n{FIX}"));

    assert_has(&world.approved_issue().await.pull_request().await.body, &["$0.01"]);
    let seen = [world.agent.next_message().await, world.agent.next_message().await];
    assert!(!seen.concat().contains(KEY));
    assert_ne!(seen[0].split(' ').next(), seen[1].split(' ').next());
    assert_eq!(
        Vec::from_iter(model.calls().iter().map(|call| call.headers["x-api-key"].clone())),
        [KEY; 2]
    );
}

#[tokio::test]
async fn the_proxy_answers_402_once_the_budget_is_spent() {
    let (world, model) = world_with("ANTHROPIC_API_KEY").await;
    world.repo.configure("[budget]\nmax_cost_usd = 1").await;
    model.script([Turn::text("dear").output_tokens(100_000), Turn::text("never sent")]);
    world.agent.once(Phase::Plan, &format!("trap '' INT; echo \"$({CALL}) $({CALL})\" | tell"));

    world.labelled_issue().await.ends("blocked").await.assert_says(&["$1.00", "$1.50"]);
    assert_eq!(world.agent.next_message().await, "200 402");
    assert_eq!(model.calls().len(), 1);
}

#[tokio::test]
async fn a_price_that_is_guessed_is_said_on_the_issue() {
    let (world, model) = world_with("ANTHROPIC_API_KEY").await;
    model.script([Turn::text("a")]);
    let call = CALL.replace("claude-sonnet-4-5", "brand-new");
    let plan = kit::agent::plan_with(serde_json::json!({}));
    world.agent.once(Phase::Plan, &format!("{call} >/dev/null\n{plan}"));

    let issue = world.planned_issue().await;
    issue.reaches("awaiting-approval").await;
    issue.ask("/status").await.assert_says(&["is a guess", "`brand-new`", "$15", "$75"]);
}

#[tokio::test]
async fn a_subscription_has_no_cost_ceiling_and_the_status_says_so() {
    let (world, model) = world_with("CLAUDE_CODE_OAUTH_TOKEN").await;
    model.script([Turn::text("dear").output_tokens(1_000_000)]);
    world.agent.once(Phase::Implement, &format!("{CALL} | tell\n{FIX}"));
    let issue = world.approved_issue().await;
    issue.pull_request().await;
    assert_eq!(world.agent.next_message().await, "200");
    assert_eq!(model.calls()[0].headers["authorization"], format!("Bearer {KEY}"));
    issue.ask("/status").await.assert_says(&["subscription", "no cost ceiling"]);
}

#[tokio::test]
async fn a_rate_limit_frees_the_worker_honours_retry_after_and_costs_no_attempt() {
    let (world, model) = (World::before_start().await, Model::start().await);
    world.bot.set("workers", 1);
    world.bot.set("agents.scripted.env.ANTHROPIC_API_KEY", KEY);
    world.bot.set("agents.scripted.env.ANTHROPIC_BASE_URL", model.url.as_str());
    world.bot.start().await;
    world
        .repo
        .configure("[verify]\ntest = 'python3 -m unittest'\n[budget]\nmax_attempts = 1")
        .await;

    model.script([Turn::error(429, "slow down").header("retry-after", "3600")]);
    world.agent.once(Phase::Implement, &format!("{CALL}; exit 1"));
    let limited = world.approved_issue().await;
    let waits = async || {
        limited.bot_comments("status").await.pop().filter(|it| it.body.contains("Waiting"))
    };
    limited.wait_for("the wait to show", waits).await.assert_says(&["no attempt used", "429"]);

    // The one worker takes another task, which is overloaded briefly and keeps its half of the work.
    model.script([Turn::error(529, "overloaded")]);
    world.agent.once(Phase::Implement, &format!("{FIX}\n{CALL}; exit 1"));
    world.agent.once(Phase::Implement, "git status --short | tell");
    assert_has(&world.approved_issue().await.pull_request().await.body, &["1 attempt,"]);
    assert_has(&world.agent.next_message().await, &["src/divide.py"]);
    limited.stays("queued").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 3);
}

#[tokio::test]
async fn a_bad_key_stops_the_task_at_once() {
    let (world, model) = world_with("ANTHROPIC_API_KEY").await;
    model.script([Turn::error(401, "invalid x-api-key")]);
    world.agent.always(Phase::Implement, &format!("{FIX}\n{CALL}"));
    world.approved_issue().await.ends("failed").await.assert_says(&["401", "operator", "/retry"]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn an_overload_in_mid_run_is_waited_for_and_a_cancel_ends_the_wait() {
    let (world, model) = world_with("ANTHROPIC_API_KEY").await;
    let busy = |seconds| Turn::error(529, "Overloaded").header("retry-after", seconds);
    model.script([Turn::text("a"), busy("1"), Turn::text("b"), busy("200")]);
    world.agent.once(Phase::Plan, &format!("{CALL}; {CALL} | tell; {CALL}"));
    let issue = world.labelled_issue().await;
    assert_eq!(world.agent.next_message().await, "200");
    world.bot.logs("529: Overloaded. Trying again in 200s.").await;

    issue.command("/cancel").await;
    world.bot.logs("the agent has ended").await;
    assert_eq!((model.calls().len(), world.agent.runs(Phase::Plan).len()), (4, 1));
}

#[tokio::test]
async fn a_monthly_cap_stops_the_task_by_name_and_keeps_the_work() {
    let (world, model) = world_with("ANTHROPIC_API_KEY").await;
    model.script([Turn::error(429, "Not this month").code("enforced_spend_limit_reached")]);
    world.agent.once(Phase::Implement, &format!("{FIX}\n{CALL}; exit 1"));
    world.agent.once(Phase::Implement, "git status --short | tell");
    let issue = world.approved_issue().await;
    issue.ends("failed").await.assert_says(&["429", "monthly spending cap", "/retry"]);

    issue.command("/retry").await;
    issue.pull_request().await;
    assert_has(&world.agent.next_message().await, &["src/divide.py"]);
}
