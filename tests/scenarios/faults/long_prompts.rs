//! However much people write, a prompt stays bounded and the agent can read the rest.

use serde_json::json;

use kit::agent::{Phase, plan_with};
use kit::person::MAINTAINER;
use kit::{World, assert_has};

/// A snippet that tells how many lines have `words`, in the file of that name that the prompt names.
fn count_in(file: &str, words: &str) -> String {
    format!(r#"grep -c '{words}' "$(grep -o '/[^ ]*/{file}' <<< "$prompt")" | tell"#)
}

#[tokio::test]
async fn of_a_long_discussion_the_newest_and_the_trusted_come_first() {
    let world = World::with_repo("calculator").await;
    let issue = world.outsider().open_issue("Division by zero").body("It crashes the till.").await;
    let early = issue.by(MAINTAINER).reply("Raise ValueError.").await;
    for n in 1..=200 {
        issue.reply(&format!("Remark {n}. {}", "Me too. ".repeat(55))).await;
    }
    let late = issue.by(MAINTAINER).reply("See this one.").await;
    let names =
        (0..45).map(|n| (early.id, format!("{n}.txt"))).chain([(late.id, "late.txt".into())]);
    for (comment, name) in names {
        world.maintainer().upload(&format!("issues/comments/{comment}/assets"), &name, b"a").await;
    }
    let count = count_in("issue.md", "^Remark");
    world.agent.once(Phase::Plan, &format!("{count}\n{}", plan_with(json!({}))));

    issue.by(MAINTAINER).label("samovar").await;
    let prompt = world.agent.run(Phase::Plan, 0).await.prompt;
    assert!(prompt.len() < 70_000, "{} bytes", prompt.len());
    assert_has(
        &prompt,
        &["It crashes the till.", "Raise ValueError.", "Remark 200.", "no room here"],
    );
    assert_has(&prompt, &["/late.txt", "6 more are left out"]);
    assert!(!prompt.contains("Remark 1."));
    assert_eq!(world.agent.next_message().await, "200");
}

#[tokio::test]
async fn a_long_note_and_many_review_points_are_cut_and_given_as_a_file() {
    let world = World::with_repo("calculator").await;
    let issue = world.planned_issue().await;
    issue.command(&format!("/approve Begin. {}End.", "Take care. ".repeat(20_000))).await;
    let pull = issue.pull_request().await;
    let prompt = world.agent.run(Phase::Implement, 0).await.prompt;
    assert!(prompt.len() < 40_000, "{} bytes", prompt.len());
    assert_has(&prompt, &["Begin.", "End.", "What the maintainers ask: the middle"]);

    let words = "Explain this line. ".repeat(500);
    world.agent.once(Phase::Implement, &count_in("prompt.md", "^### Point"));
    pull.request_changes("Much to do.", &[("src/divide.py", 3, words.as_str()); 30]).await;
    let prompt = world.agent.run(Phase::Implement, 1).await.prompt;
    assert!(prompt.len() < 100_000, "{} bytes", prompt.len());
    assert_has(&prompt, &["### Point 1,", "The reviewers' points: the last 24"]);
    assert_eq!(world.agent.next_message().await, "31");
}
