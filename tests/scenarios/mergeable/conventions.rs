//! The title and the commits follow the repository.

use serde_json::json;

use super::{answering, fix_with};
use kit::agent::Phase;
use kit::pull::Pull;
use kit::{World, assert_has};

const RULE: &str = r"[commits]
subject = '^(feat|fix)(\(.+\))?: '";

async fn last_message(pull: &Pull) -> String {
    pull.checkout().await.sh("git log -1 --format=%B").await
}

#[tokio::test]
async fn the_agent_is_shown_the_conventions_and_its_words_are_used() {
    let world = World::with_repo("calculator").await;
    let files = "mkdir -p .gitea docs other
        printf '## Why\\r\\n<!-- Say why -->\\r\\n' > .gitea/pull_request_template.md
        echo 'Be kind to CALLERS.' > docs/CONTRIBUTING.rst
        echo 'See @docs/style.md and @../outside.md' > AGENTS.md
        echo 'Raise no BARE errors. @../AGENTS.md' > docs/style.md
        echo 'Keep src PURE.' > docs/src.md; ln -s ../docs/src.md src/AGENTS.md
        echo 'UNRELATED' > other/AGENTS.md
        git add -A; git commit -qsm 'docs: add guides'
        for n in $(seq 12); do git commit -qs --allow-empty -m \"chore(deps): bump $n\"; done
        touch last";
    world.repo.push("main", files).await;
    let message = "fix(@calc/core): refuse zero\n\nIt crashed.\n\nFixes #1\nSigned-off-by: Somebody <a@b.example>";
    let write_up = json!({"title": "fix: refuse a zero divisor", "commit_message": message});
    world.agent.once(Phase::Implement, &fix_with(write_up));
    let pull = world.approved_issue().await.pull_request().await;

    let prompt = world.agent.run(Phase::Implement, 0).await.prompt;
    assert_has(
        &prompt,
        &["chore(deps): bump 12", "<!-- Say why -->", "CALLERS", "PURE", "No set-up has run"],
    );
    assert!(prompt.matches("BARE").count() == 1 && !prompt.contains("UNRELATED"), "{prompt}");
    assert_has(&world.agent.run(Phase::Plan, 0).await.prompt, &["CALLERS", "BARE"]);
    assert_eq!(pull.title, "fix: refuse a zero divisor");
    let bot = pull.checkout().await.sh("git log -1 --format='%an <%ae>'").await;
    assert_eq!(
        last_message(&pull).await,
        format!("fix(@calc/core): refuse zero\n\nIt crashed.\n\nRefs #1\n\nSigned-off-by: {bot}")
    );
    pull.assert_patches_apply().await;

    // The history alone has a follow-up signed off.
    let write_up = answering(json!({"commit_message": "docs: explain the guard"}));
    world.agent.once(
        Phase::Implement,
        &format!("echo '# Why' >> src/divide.py; echo '1. Done.'; {write_up}"),
    );
    pull.conversation.reply("/revise explain it").await;
    let answer = pull.conversation.next("result").await;
    assert!(answer.body.contains("→ Done.") && !answer.body.contains("commit_message"), "{answer}");
    assert_eq!(
        last_message(&pull).await,
        format!("docs: explain the guard\n\nRefs #1\n\nSigned-off-by: {bot}")
    );
    assert_eq!(pull.conversation.json().await["title"], "fix: refuse a zero divisor");
}

#[tokio::test]
async fn a_subject_that_breaks_the_rule_goes_back_before_the_checks_run() {
    let world = World::with_repo("calculator").await;
    let count = "if grep -q ValueError src/divide.py; then echo ON-THE-WORK; fi";
    let verify = format!("[verify]\nsetup = '{count}'\ntest = 'python3 -m unittest'");
    world.repo.configure(&format!("{RULE}\nsign_off = true\n{verify}")).await;
    let write_up = json!({"title": "Refuse zero", "commit_message": "fix: refuse zero", "description": "Why."});
    world.agent.once(Phase::Implement, &fix_with(write_up));
    world.agent.once(Phase::Implement, &answering(json!({"title": "fix: refuse a zero divisor"})));
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;

    assert_has(
        &world.agent.run(Phase::Implement, 0).await.prompt,
        &["^(feat|fix)", "The set-up has run"],
    );
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["The title breaks", "\"Refuse zero\""],
    );
    assert_eq!(pull.title, "fix: refuse a zero divisor");
    assert_has(&pull.body, &["Why.", "1 attempt,"]);
    assert_has(&last_message(&pull).await, &["fix: refuse zero\n", "\nSigned-off-by: "]);
    let log = world.bot.get("/api/v1/tasks/acme/calculator/1/logs/2").await.text().await.unwrap();
    assert_eq!(log.lines().filter(|it| it.trim_end().ends_with("ON-THE-WORK")).count(), 1, "{log}");
}

#[tokio::test]
async fn an_agent_that_never_keeps_the_rule_stops_with_its_work_kept() {
    let world = World::with_repo("calculator").await;
    world.repo.configure(&format!("{RULE}\n[verify]\ntest = 'python3 -m unittest'")).await;
    let issue = world.approved_issue().await;
    issue.ends("failed").await.assert_says(&[
        "commits.subject",
        "Refuse a zero divisor",
        "^(feat|fix)",
    ]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 3);

    world.agent.once(Phase::Implement, &answering(json!({"title": "fix: refuse zero"})));
    issue.command("/retry").await;
    let pull = issue.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_eq!(
        last_message(&pull).await,
        "fix: refuse zero\n\nRefuse a zero divisor with a clear error\n\nRefs #1"
    );
}

#[tokio::test]
async fn a_bad_rule_is_reported_with_its_key() {
    let world = World::with_repo("calculator").await;
    world.repo.configure("[commits]\nsubject = '^(feat'").await;
    let issue = world.labelled_issue().await;
    issue.ends("failed").await.assert_says(&[
        "commits.subject",
        "regular expression",
        "unclosed group",
    ]);
}
