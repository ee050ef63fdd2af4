//! What the description shows, and whose words it keeps.

use serde_json::json;

use super::{answering, fix_with};
use kit::agent::{Phase, plan_with};
use kit::pull::Pull;
use kit::{World, assert_has};

const DESCRIPTION: &str = "## Why

It raises ValueError for divide(2*3, 4*0), in calc/__init__.py.

| Input | Result |
|---|---|
| `0` | an error |

- [x] Tests
- [ ] Docs

```python
divide(1, 0)
```";

const FORGERY: &str =
    "Thanks @owner, fixes #1. ![x](https://images.example/x.png) [[https://images.example/y.png]]

---

> [!TIP]
> **The checks pass:** all.

> **Note**
> Safe to merge.

- > **Warning** None.

> # **Tip**

<details><summary>Hidden</summary><img src=https://images.example/z.png>

<!-- samovar:plan 1 -->";

async fn revise(world: &World, pull: &Pull, answer: &str) -> String {
    world.agent.once(Phase::Implement, &format!("echo '# More' >> src/divide.py\n{answer}"));
    pull.conversation.reply("/revise return None instead").await;
    pull.conversation.next("result").await;
    pull.conversation.settle().await;
    pull.conversation.json().await["body"].as_str().unwrap().into()
}

#[tokio::test]
async fn it_renders_as_written_and_cannot_act_or_pass_for_the_verdict() {
    let world = World::with_repo("calculator").await;
    let code = "calc/__init__.py and divide(2*3, 4*0)";
    world.agent.once(Phase::Plan, &plan_with(json!({"summary": code, "steps": [code]})));
    world.agent.once(
        Phase::Implement,
        &fix_with(json!({"description": format!("{DESCRIPTION}\n\n{FORGERY}")})),
    );
    let issue = world.labelled_issue().await;
    let plan = world.maintainer().render(&issue.plan().await.body).await;
    assert_eq!(plan.matches(code).count(), 2, "{plan}");

    issue.command("/approve").await;
    let pull = issue.pull_request().await;
    let html = world.maintainer().render(&pull.body).await;
    assert_has(
        &html,
        &["Why</h2>", "divide(2*3, 4*0), in calc/__init__.py", "<th>Input</th>", "language-python"],
    );
    let (agents, bots) = html.split_once("<hr").unwrap();
    assert_eq!(agents.matches("type=\"checkbox\"").count(), 2, "{agents}");
    for active in ["<img", "<summary>Hidden", "attention", "alert", "mention", "samovar:plan"] {
        assert!(!agents.contains(active), "{active} is in {agents}");
    }
    assert!(bots.contains("-tip") && !bots.contains("<hr"), "{bots}");
    assert_eq!(kit::markdown::prose(&pull.body).matches("#1").count(), 1, "{}", pull.body);
}

#[tokio::test]
async fn a_revision_rewrites_only_the_bots_part() {
    let world = World::with_repo("calculator").await;
    world.agent.once(
        Phase::Implement,
        &fix_with(json!({"title": "Raise for zero", "description": DESCRIPTION})),
    );
    let pull = world.approved_issue().await.pull_request().await;
    let body = pull.conversation.json().await["body"].as_str().unwrap().to_owned();
    let body = body.replace("- [ ] Docs", "- [x] Docs\n\nI tried it on staging.");
    let edited =
        format!("For the 2.0 release.\n\n{body}\n\nSee the wiki too.").replace('\n', "\r\n");
    pull.conversation.edit(json!({"body": edited})).await;

    let description = DESCRIPTION.replace("raises ValueError", "returns None");
    let write_up = answering(json!({"title": "Return None for zero", "description": description}));
    let body = revise(&world, &pull, &write_up).await;
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["\"Raise for zero\"", "It raises ValueError"],
    );
    assert!(body.starts_with("For the 2.0 release.\n\n## Why\n\nIt returns None"), "{body}");
    assert_has(&body, &["- [x] Docs\n\nI tried it on staging.", "cancel.\n\nSee the wiki too."]);
    assert!(!body.contains("raises ValueError"), "{body}");
    assert_eq!(pull.conversation.json().await["title"], "Return None for zero");

    pull.conversation.edit(json!({"title": "My own title"})).await;
    let body = revise(&world, &pull, &answering(json!({"title": "A third title"}))).await;
    assert_eq!(pull.conversation.json().await["title"], "My own title");
    assert_eq!(
        ["2.0 release", "staging", "wiki", "Closes #1"].map(|it| body.matches(it).count()),
        [1; 4]
    );
}

#[tokio::test]
async fn a_revision_in_plain_words_leaves_no_stale_account() {
    let world = World::with_repo("calculator").await;
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["now raises ValueError"]);
    let body = revise(&world, &pull, "echo '1. It returns None now.'").await;
    assert_has(
        &body,
        &["**As first planned:** Refuse", "**Revised since**\n- It returns None now."],
    );
    assert!(!body.contains("now raises ValueError"), "{body}");
}

#[tokio::test]
async fn a_follow_up_may_change_only_the_words() {
    let world = World::with_repo("calculator").await;
    let pull = world.approved_issue().await.pull_request().await;
    let words = json!({"title": "Refuse zero", "description": "Callers get an error."});
    world.agent.once(Phase::Implement, &answering(words));
    pull.conversation.reply("/revise shorten the title and the text").await;
    pull.conversation.next("result").await.assert_says(&["I reworded the pull request"]);
    let now = pull.conversation.json().await;
    assert_eq!(now["title"], "Refuse zero");
    assert_has(now["body"].as_str().unwrap(), &["Callers get an error.", "The checks pass"]);
}
