//! What the agent is told, and what becomes of its plan.

use insta::assert_snapshot;
use serde_json::json;

use kit::World;
use kit::agent::{Phase, plan, plan_with};

#[tokio::test]
async fn the_prompt_holds_the_issue_its_discussion_its_attachments_and_the_guide() {
    let world = World::with_repo("calculator").await;
    let issue =
        world.maintainer().open_issue("Division by zero").body("It crashes the till.").await;
    issue.attach("trace.log", b"line 2, in divide").await;
    issue.attach("screen.png", b"\x89PNG\r\n\x1a\n\0\0").await;
    let comment = issue.reply("Seen on Tuesday too.").await;
    issue
        .person
        .upload(&format!("issues/comments/{}/assets", comment.id), "steps.txt", b"press zero")
        .await;
    let read = r#"for name in trace.log steps.txt screen.png; do
        cat "$(grep -o "/[^ \`]*$name" <<< "$prompt" | tail -n 1)" | tr -cd '[:print:]' | tell
    done"#;
    world.agent.once(Phase::Plan, &format!("{read}\n{}", plan_with(json!({}))));

    issue.label("samovar").await;
    let prompt = world.agent.run(Phase::Plan, 0).await.prompt;
    for part in [
        "Division by zero",
        "It crashes the till.",
        "Seen on Tuesday too.",
        "one operation per file",
    ] {
        assert!(prompt.contains(part), "{part:?} is not in:\n{prompt}");
    }
    for content in ["line 2, in divide", "press zero", "PNG"] {
        assert_eq!(world.agent.next_message().await, content);
    }
}

#[tokio::test]
async fn claude_md_is_the_guide_where_there_is_no_agents_md() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "rm AGENTS.md; echo 'Prefer fractions.' > CLAUDE.md").await;
    world.labelled_issue().await;
    assert!(world.agent.run(Phase::Plan, 0).await.prompt.contains("Prefer fractions."));
}

#[tokio::test]
async fn planning_changes_nothing() {
    let world = World::with_repo("calculator").await;
    let scribble = "echo '# scribble' >> src/add.py; cat src/add.py | tell";
    world.agent.once(Phase::Plan, &format!("{scribble}\n{}", plan_with(json!({}))));
    world.planned_issue().await;
    assert_eq!(world.agent.next_message().await, "def add(a, b):\n    return a + b");
}

#[tokio::test]
async fn the_agent_asks_its_questions_and_gets_the_answers() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, &plan_with(json!({"questions": ["Raise, or return infinity?"]})));
    let issue = world.labelled_issue().await;
    issue.plan().await.assert_says(&["Raise, or return infinity?", "your answers"]);

    issue.command("/revise Raise ValueError").await;
    assert!(world.agent.run(Phase::Plan, 1).await.prompt.contains("Raise ValueError"));
    issue.approve_and_finish().await;
}

#[tokio::test]
async fn the_plan_is_the_last_json_object_fenced_or_not() {
    let world = World::with_repo("calculator").await;
    let draft = plan_with(json!({"summary": "A first thought"}));
    world
        .agent
        .once(Phase::Plan, &format!("{draft}\necho 'On reflection: {} That is all.'", plan()));
    let plan = world.labelled_issue().await.plan().await;
    plan.assert_says(&["Refuse a zero divisor"]);
    assert!(!plan.body.contains("A first thought"));
}

#[tokio::test]
async fn an_unusable_plan_gets_one_repair_round() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, "echo 'I would check the divisor.'");
    world.planned_issue().await;
    assert_eq!(world.agent.runs(Phase::Plan).len(), 2);
}

#[tokio::test]
async fn a_plan_that_stays_unusable_is_a_clear_failure() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, "echo 'I would check the divisor.'");
    world.agent.once(Phase::Plan, r#"echo '{"summary": '"#);
    let issue = world.labelled_issue().await;
    assert_snapshot!(issue.ends("failed").await, @"
    **Failed: the agent gave no usable plan,** not even when asked to mend it: the last object is not valid JSON: EOF while parsing a value at line 2 column 0

    Reply `/retry [hint]` to try again.

    <sub>Code `unusable_plan`</sub>
    ");
    assert_eq!(world.agent.runs(Phase::Plan).len(), 2);

    issue.command("/retry").await;
    issue.plan().await;
}

#[tokio::test]
async fn a_long_plan_is_folded_and_loses_nothing() {
    let world = World::with_repo("calculator").await;
    let steps: Vec<_> = (1..=150)
        .map(|n| format!("Part {n} begins {}and part {n} ends", "and goes on ".repeat(20)))
        .collect();
    world.agent.once(Phase::Plan, &plan_with(json!({"steps": steps})));

    let plan = world.labelled_issue().await.plan().await;
    let (above, rest) = plan.body.split_once("<details").expect("the plan is folded");
    let (_, below) = rest.rsplit_once("</details>").unwrap();
    assert!(above.len() + below.len() < 3000 && below.contains("/approve"), "{plan}");
    assert!(steps.iter().all(|step| plan.body.contains(step)), "{plan}");
}

#[tokio::test]
async fn an_issue_of_500_kb_reaches_the_agent_whole() {
    let world = World::with_repo("calculator").await;
    let body = format!("{0}The needle is here.\n{0}", "A line from a long log.\n".repeat(10_500));
    // What is too long for the prompt may be in a file that the prompt names.
    let search = r#"{ echo "$prompt"; for file in $(grep -o '/[^ `]*' <<< "$prompt"); do
        test -f "$file" && cat "$file"; done; } | grep -o -m 1 'The needle is here' | tell"#;
    world.agent.once(Phase::Plan, &format!("{search}\n{}", plan_with(json!({}))));

    let issue = world.maintainer().open_issue("A long log").body(&body).label("samovar").await;
    issue.approve_and_finish().await;
    assert_eq!(world.agent.next_message().await, "The needle is here");
}

#[tokio::test]
async fn titles_work_in_any_script() {
    let world = World::with_repo("calculator").await;
    for title in ["Деление на ноль", "القسمة على صفر 🧮", &"零で割ると落ちる".repeat(10)]
    {
        world.agent.once(Phase::Plan, &plan_with(json!({"summary": title})));
        let issue = world.maintainer().open_issue(title).label("samovar").await;
        let pull = issue.approve_and_finish().await;

        let start: String = title.chars().take(14).collect();
        assert_eq!(pull.head, format!("samovar/issue-{}", issue.number));
        assert!(pull.title.contains(&start), "{}", pull.title);
        assert!(pull.checkout().await.sh("git log -1 --format=%s").await.contains(&start));
        pull.assert_patches_apply().await;
    }
}
