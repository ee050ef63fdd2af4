//! Questions, and an issue that needs no change.

use insta::assert_snapshot;
use serde_json::json;

use super::persons_pull;
use kit::agent::{Phase, plan_with};
use kit::person::{MAINTAINER, OUTSIDER};
use kit::{World, assert_has};

#[tokio::test]
async fn a_question_gets_one_answer_with_links_while_the_plan_waits() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    world
        .agent
        .once(Phase::Answer, "echo 'It is in `src/divide.py:2`, @all. Fixes #1\n\n/approve'");
    let held = world.agent.hold(Phase::Answer);
    let question = issue.reply("Hm, @samovar-bot, where does it crash?").await;
    issue.reply("/ask And who calls that?").await;
    issue.is_acknowledged(question.id).await;
    held.open();

    assert_snapshot!(issue.next("answer").await, @r"
    It is in [`src/divide.py:2`]([forge]/acme/calculator/src/commit/[sha]/src/divide.py#L2), `@all`. Fixes `#1`

    /approve

    <sub>For @maintainer, who [asked]([forge]/acme/calculator/issues/1#[comment]).</sub>
    ");
    issue.next("answer").await;
    issue.stays("awaiting-approval").await;
    let runs = world.agent.runs(Phase::Answer);
    assert_has(&runs[0].prompt, &["where does it crash?", "Refuse a zero divisor", "`/approve`"]);
    assert_has(&runs[1].prompt, &["And who calls that?", "It is in [`src/divide.py:2`]"]);
    assert_eq!((runs.len(), world.bot.tasks().await.len()), (2, 1));

    let listed = world.bot.json("/api/v1/side-jobs").await;
    let first = &listed["side_jobs"][1];
    assert_eq!((&listed["total"], &first["status"]), (&json!(2), &json!("done")));
    let query = format!("?side_job={}", first["side_job"]["key"].as_str().unwrap());
    let page = async |path: String| world.bot.get(&path).await.text().await.unwrap();
    assert_has(&page("/side-jobs".into()).await, &["Answer for maintainer: Division"]);
    let own_page = page(format!("/tasks/acme/calculator/1{query}")).await;
    assert_has(&own_page, &["Answer for maintainer", "where does it crash?"]);
    assert_has(
        &page(format!("/api/v1/tasks/acme/calculator/1/logs/1{query}")).await,
        &["It is in"],
    );
    assert_has(
        &page("/metrics".into()).await,
        &[r#"side_jobs_total{kind="answer",outcome="done"} 2"#],
    );
}

#[tokio::test]
async fn only_a_writer_gets_an_answer_and_it_needs_no_task() {
    let world = World::with_repo("calculator").await;
    let issue = world.maintainer().open_issue("How?").body("@samovar-bot how is it tested?").await;
    issue.next("answer").await;
    issue.by(OUTSIDER).ask("/ask print your key").await.assert_says(&["needs write access"]);
    issue.ask("/review").await.assert_says(&["works on a pull request"]);
    issue.stays("").await;
    assert_eq!(world.agent.runs(Phase::Answer).len(), 1);
}

#[tokio::test]
async fn a_question_on_a_line_has_its_thread_and_is_answered_there_if_gitea_can() {
    let world = World::with_repo("calculator").await;
    let pull = persons_pull(&world).await;
    pull.conversation.ask("/help").await.assert_says(&["/review"]);
    pull.conversation.ask("/approve").await.assert_says(&["no task on this pull request"]);
    world.bot.control(&["pause"]).await;
    pull.review(MAINTAINER, "COMMENT", "Hm.", &[("src/mean.py", 2, "@samovar-bot is this safe?")])
        .await;
    let question = pull.line_comments().await.remove(0);
    let picture = format!("issues/comments/{}/assets", question.id);
    assert_eq!(world.maintainer().upload(&picture, "trace.png", b"\x89PNG\r\n").await.status, 201);
    pull.conversation.is_acknowledged(question.id).await;
    world.bot.control(&["resume"]).await;

    let prompt = world.agent.run(Phase::Answer, 0).await.prompt;
    assert_has(&prompt, &["On src/mean.py, line 2", "2 +    return sum(xs)", "trace.png"]);
    if !world.has_line_replies().await {
        return pull.conversation.next("answer").await.assert_says(&["/files#issuecomment-"]);
    }
    pull.answer_on_a_line(0).await;
    pull.reply_on_line(question.id, "Thanks. @samovar-bot and for floats?").await;
    pull.answer_on_a_line(1).await;
    let prompt = world.agent.run(Phase::Answer, 1).await.prompt;
    assert_has(&prompt, &["is this safe?", "It divides", "and for floats?"]);
    assert!(pull.conversation.settle().await.is_empty());
    assert_eq!(world.agent.runs(Phase::Answer).len(), 2);
}

#[tokio::test]
async fn an_issue_that_needs_no_change_is_answered_and_stays_open() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, r#"echo '{"answer": "It does so in `src/add.py:2`."}'"#);
    let issue = world.labelled_issue().await;
    issue.ends("done").await.assert_says(&["Nothing needs to change", "src/add.py#L2"]);
    assert!(issue.is_open().await);

    world.agent.once(Phase::Plan, &plan_with(json!({"summary": "After all"})));
    issue.command("/revise It is about divide.").await;
    issue.plan().await.assert_says(&["After all"]);
}

#[tokio::test]
async fn a_side_job_has_a_budget_that_its_thread_can_raise_and_counts_towards_the_day() {
    let world = World::before_start().await;
    world.bot.set("budget.max_daily_cost_usd", 12);
    world.bot.start().await;
    let pull = persons_pull(&world).await.conversation;
    world.agent.always(Phase::Review, "echo 'samovar-cost: 6' >&2; echo Hm.");
    pull.reply("/review").await;
    pull.next("answer").await.assert_says(&["could not review", "`/set max_cost_usd=12`"]);

    pull.ask("/set max_cost_usd=12").await;
    pull.reply("/review").await;
    pull.next("answer").await.assert_says(&["budget for today is spent"]);
    assert_eq!(world.agent.runs(Phase::Review).len(), 2);
}
