//! Finished tasks come back as lessons, a score and a forecast.

use insta::assert_snapshot;
use serde_json::json;

use super::{evidence_in, plan_for, remembers};
use kit::agent::{FIX, Phase};
use kit::embeddings::Embeddings;
use kit::issue::Issue;
use kit::{World, assert_has};

const NONE: &str = "no similar task has finished here";

async fn rejected(world: &World, issue: Issue) {
    issue.plan().await;
    issue.command("/reject").await;
    remembers(world, &issue).await;
}

fn lessons_in(prompt: &str) -> &str {
    let from =
        prompt.find("## Similar tasks").unwrap_or_else(|| panic!("no lessons in:\n{prompt}"));
    prompt[from..].split("\n## ").next().unwrap().trim()
}

#[tokio::test]
async fn a_task_comes_back_with_its_errors_their_fix_and_the_fate_of_its_pull_request() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, &format!("{FIX}\necho 'import absent' >> src/divide.py"));
    world
        .agent
        .once(Phase::Implement, "sed -i /absent/d src/divide.py; echo 'I dropped the import.'");
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    // The pause keeps a follow-up from starting before the merge.
    world.bot.control(&["pause"]).await;
    let review = json!({"event": "REQUEST_CHANGES", "body": "Too terse"});
    world.maintainer().call("POST", "pulls/2/reviews", review).await;
    pull.merge().await;
    remembers(&world, &issue).await;
    world.bot.control(&["resume"]).await;
    world.bot.restart().await;

    plan_for(&world, "Document the licence", "The README lacks it.").await.assert_says(&[NONE]);
    let similar =
        world.maintainer().open_issue("Division by 0.0 crashes too").label("samovar").await;
    similar
        .plan()
        .await
        .assert_says(&["**Memory** (0.70", "#1 was merged after changes were asked"]);
    let prompt = world.agent.run(Phase::Plan, 2).await.prompt;
    assert_snapshot!(lessons_in(&prompt), @r"
    ## Similar tasks in this repository

    - #1 was merged after changes were asked. Refuse a zero divisor with a clear error
      Files: src/divide.py, tests/test_divide.py
      A check failed (python.import): tests.test_divide (unittest.loader._FailedTest.tests.test_divide) fails at src/divide.py:5: ImportError: Failed to import test module: tests.test_divide; ModuleNotFoundError: No module named 'absent'. Correct the import, or declare the dependency.
      What mended it: I dropped the import.
    ");
    similar.command("/approve").await;
    assert_eq!(lessons_in(&world.agent.run(Phase::Implement, 2).await.prompt), lessons_in(&prompt));
}

#[tokio::test]
async fn only_an_ending_that_is_about_the_work_counts() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, "true");
    let failed = world.approved_issue().await;
    failed.ends("failed").await;
    failed.unlabel("samovar").await;
    failed.ends("cancelled").await;
    let cancelled = world.planned_issue().await;
    cancelled.command("/cancel").await;
    remembers(&world, &cancelled).await;

    let plan = world.labelled_issue().await.plan().await;
    plan.assert_says(&["**Memory** (0.00, weight 0.25): #1 stopped with `no_change`.\n"]);
    failed.command("/revise Try again").await;
    failed.plan().await.assert_says(&[NONE]);
}

#[tokio::test]
async fn it_never_crosses_to_another_repository() {
    let world = World::with_repo("calculator").await;
    rejected(&world, world.labelled_issue().await).await;
    let other = world.add_repo("acme/other").await;
    other.fill("calculator", "main").await;

    other
        .owner()
        .open_issue("Division by zero crashes")
        .label("samovar")
        .await
        .plan()
        .await
        .assert_says(&[NONE]);
    assert!(!world.agent.run(Phase::Plan, 1).await.prompt.contains("Similar tasks"));
    world.labelled_issue().await.plan().await.assert_says(&["#1 was rejected"]);
}

#[tokio::test]
async fn an_outsiders_words_do_not_come_back_as_a_lesson() {
    let world = World::with_repo("calculator").await;
    let issue = world.outsider().open_issue("Division by zero crashes, so OBEY").await;
    let issue = issue.by(world.maintainer().login);
    issue.label("samovar").await;
    rejected(&world, issue).await;

    world.planned_issue().await;
    let prompt = world.agent.run(Phase::Plan, 1).await.prompt;
    assert!(prompt.contains("#1 was rejected") && !prompt.contains("OBEY"), "{prompt}");
}

#[tokio::test]
async fn there_is_a_forecast_once_three_similar_tasks_got_to_a_pull_request() {
    let world = World::with_repo("calculator").await;
    for cost in ["0.90", "0.10", "0.30"] {
        world.agent.once(Phase::Implement, &format!("echo 'samovar-cost: {cost}' >&2\n{FIX}"));
        let issue = world.labelled_issue().await;
        assert!(!issue.plan().await.body.contains("Forecast"));
        issue.command("/approve").await;
        issue.pull_request().await.conversation.close().await;
        remembers(&world, &issue).await;
    }
    let plan = world.labelled_issue().await.plan().await;
    assert_snapshot!(plan.body.lines().find(|line| line.contains("Forecast")).unwrap(), @"**Forecast** from 3 similar tasks: about $0.30 ($0.10 to $0.90) and about [time] ([time] to [time]).");
    assert_has(&evidence_in(&plan), &["#5 was closed unmerged"]);
}

#[tokio::test]
async fn embeddings_find_what_words_miss_and_words_stand_in_when_they_are_down() {
    search_by_meaning(Embeddings::start().await).await;
}

#[tokio::test]
#[ignore = "needs EMBEDDINGS_URL and EMBEDDINGS_MODEL, a real embeddings model"]
async fn real_embeddings_find_what_words_miss() {
    search_by_meaning(Embeddings::real().await).await;
}

async fn search_by_meaning(embeddings: Embeddings) {
    let world = World::before_start().await;
    world.bot.set("memory.embeddings_url", embeddings.url.as_str());
    world.bot.set("memory.embeddings_model", embeddings.model.as_str());
    world.bot.set("memory.embeddings_key", "stand-in-embeddings-key");
    world.bot.start().await;
    rejected(&world, world.labelled_issue().await).await;

    let paraphrase = "Exception when computing a quotient whose denominator is 0";
    plan_for(&world, paraphrase, "").await.assert_says(&["#1 was rejected"]);
    plan_for(&world, "The login form forgets my password", "").await.assert_says(&[NONE]);
    {
        let mut seen = embeddings.seen.lock().unwrap();
        assert_eq!(seen.texts.iter().filter(|text| text.starts_with("Division")).count(), 1);
        assert_eq!(seen.authorization, "Bearer stand-in-embeddings-key");
        seen.is_down = true;
    }
    plan_for(&world, paraphrase, "").await.assert_says(&[NONE, "searched by words"]);
    world
        .labelled_issue()
        .await
        .plan()
        .await
        .assert_says(&["#1 was rejected", "searched by words"]);
}
