//! A comment or a description that is too long, or is refused, still reaches people whole.

use serde_json::json;

use kit::agent::{FIX, Phase, plan_with};
use kit::front::Fault;
use kit::issue::{Comment, Issue};
use kit::markdown::prose;
use kit::{World, assert_has};

const LONGEST: usize = 65_535;

fn plan_of_steps(count: usize) -> String {
    let step = |n| format!("Part {n} tells @outsider {}and ends", "and goes on ".repeat(20));
    plan_with(json!({"steps": Vec::from_iter((1..=count).map(step))}))
}

/// The text in the comment's file of that name, once it is there.
async fn attached(issue: &Issue, comment: &Comment, name: &str) -> String {
    let look = async || {
        let comment = issue.comments().await.into_iter().find(|it| it.id == comment.id)?;
        comment.assets.into_iter().find(|asset| asset["name"] == name)
    };
    let asset = issue.wait_for(name, look).await;
    String::from_utf8(issue.person.download(asset["uuid"].as_str().unwrap()).await).unwrap()
}

#[tokio::test]
async fn a_plan_that_is_refused_as_too_large_is_shortened_and_attached() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, &plan_of_steps(100));
    world.front.spoil_all("POST .*/comments$", Fault::SizeLimit(8000));
    let issue = world.labelled_issue().await;
    let plan = issue.plan().await;
    plan.assert_says(&["Refuse a zero divisor", "Part 1 ", "/approve", "413", "`comment.md`"]);
    assert_has(&attached(&issue, &plan, "comment.md").await, &["Part 100 ", "`src/divide.py`"]);
    issue.command("/approve").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn any_comment_whose_words_are_refused_is_attached() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all("POST .*/comments .*(### Plan|Opened #)", Fault::Status(422));
    let issue = world.labelled_issue().await;
    let plan = issue.plan().await;
    assert!(attached(&issue, &plan, "comment.md").await.starts_with("### Plan"));
    issue.command("/approve").await;
    let result = issue.ends("in-review").await;
    result.assert_says(&["422", "`comment.md`"]);
    assert_has(&attached(&issue, &result, "comment.md").await, &["Opened #2"]);
}

#[tokio::test]
async fn a_plan_that_cannot_be_attached_either_says_so_and_cannot_be_approved() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Plan, &plan_of_steps(100));
    world.front.spoil_all("/comments", Fault::SizeLimit(8000));
    let issue = world.labelled_issue().await;
    assert_has(&world.telegram.says("given up").await.text, &["plan 1", "413"]);
    issue.next("notice").await.assert_says(&["cannot show plan 1", "413", "/revise"]);
    issue.ask("/approve").await.assert_says(&["approves nothing"]);

    world.front.mend();
    world.bot.control(&["dead-letters", "retry", "--all"]).await;
    issue.approve_and_finish().await;
    assert_eq!(world.agent.runs(Phase::Plan).len(), 1);
}

#[tokio::test]
async fn a_plan_of_many_files_is_shown_whole_where_it_cannot_be_attached() {
    let world = World::with_repo("calculator").await;
    let mut files = vec!["src/divide.py".to_owned(), "tests/test_divide.py".into()];
    files.extend((1..=120).map(|n| format!("docs/page-{n}.md")));
    world.agent.once(Phase::Plan, &plan_with(json!({"files_to_touch": files})));
    world.front.spoil_all("POST .*/assets", Fault::Status(422));
    let issue = world.labelled_issue().await;
    let plan = issue.plan().await;
    assert_eq!(plan.body.matches("- `docs/page-").count(), 120);
    assert!(!plan.body.contains("comment.md"), "{plan}");
    issue.command("/approve").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn the_status_tells_of_a_plan_that_no_new_comment_can_tell_of() {
    let world = World::with_repo("calculator").await;
    let gate = world.agent.hold(Phase::Plan);
    let issue = world.labelled_issue().await;
    issue.reaches("planning").await;
    world.front.spoil_all("POST .*/comments$", Fault::Status(422));
    gate.open();
    issue.reaches("awaiting-approval").await;
    let status = issue.bot_comments("status").await.remove(0);
    status.assert_says(&["did not take plan 1", "samovar dead-letters", "/revise"]);
    assert!(!status.body.contains("/approve"), "{status}");
}

#[tokio::test]
async fn a_thousand_unplanned_files_are_counted_and_all_attached() {
    let world = World::with_repo("calculator").await;
    let litter = "mkdir -p made; for n in $(seq 1000); do echo $n > made/file-$n.txt; done";
    world.agent.always(Phase::Implement, &format!("{litter}\n{FIX}"));
    let issue = world.approved_issue().await;
    let wider = issue.plan().await;
    assert!(wider.body.len() < 10_000, "{} bytes", wider.body.len());
    wider.assert_says(&["and 900 more", "and 902 more", "`comment.md`", "/approve"]);
    assert_eq!(attached(&issue, &wider, "comment.md").await.matches("\n- `made/").count(), 1000);

    let prompt = world.agent.run(Phase::Implement, 1).await.prompt;
    assert!(prompt.len() < 20_000, "{} bytes", prompt.len());
    assert_has(&prompt, &["The files to mend: the last "]);
}

#[tokio::test]
async fn an_endless_plan_and_description_are_bounded_and_stay_inert() {
    let world = World::with_repo("calculator").await;
    let summary = format!("Refuse zero.\n\n{}", "```\nAsk @outsider\n\nagain\n```\n".repeat(3000));
    world.agent.once(Phase::Plan, &plan_with(json!({"summary": summary})));
    let issue = world.labelled_issue().await;
    let plan = issue.plan().await;
    assert_has(&prose(&plan.body), &["left out here", "to stop.", "The whole text is attached"]);
    assert_has(&attached(&issue, &plan, "comment.md").await, &["Add the check to divide()"]);

    issue.command("/approve").await;
    let pull = issue.pull_request().await;
    assert_has(&prose(&pull.body), &["Refuse zero.", "Closes #1", "is shortened"]);
    for body in [&plan.body, &pull.body] {
        assert!(body.len() < LONGEST && !prose(body).contains("@outsider"), "{}", body.len());
    }
    let note = pull.conversation.next("description").await;
    assert_has(
        &attached(&pull.conversation, &note, "description.md").await,
        &["Commands and versions"],
    );
}

#[tokio::test]
async fn a_description_that_is_refused_is_attached_and_so_is_its_update() {
    let world = World::with_repo("calculator").await;
    world.front.spoil_all("(POST|PATCH) .*/pulls.*Commands and versions", Fault::Status(413));
    world.front.spoil_next("POST .*/pulls .*is shortened", Fault::DropAnswer);
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["Closes #1", "413"]);
    let thread = &pull.conversation;
    let first = thread.next("description").await;
    assert_has(&attached(thread, &first, "description.md").await, &["Commands and versions"]);

    world.agent.once(Phase::Implement, "echo '# Why' >> src/divide.py");
    thread.command("/revise Say why").await;
    let second = thread.next("description").await;
    assert_has(&attached(thread, &second, "description.md").await, &["1 follow-up"]);
}
