//! The bot reviews its own change before it offers it.

use serde_json::{Value, json};

use super::{answering, fix_with};
use kit::agent::{FIX, Phase, plan_with};
use kit::front::Fault;
use kit::{World, assert_has};

const CHECKS: &str = "[verify]\ntest = 'python3 -m unittest'";
const LEAVE_DEBRIS: &str = "echo 'print(\"debug\")' >> src/divide.py";
const NO_DEBRIS: &str =
    "test -z \"$(python3 -c 'import src.divide')\" || { echo 'It prints.'; exit 1; }";

async fn reviewing_world() -> World {
    let world = World::before_start().await;
    world.repo.configure(CHECKS).await;
    world.bot.set("agents.scripted.self_review", true);
    world.bot.start().await;
    world
}

fn finding(severity: &str, body: &str, proof: Option<&str>) -> Value {
    json!({"path": "src/divide.py", "line": 5, "severity": severity, "body": body, "proof": proof})
}

fn critique(findings: &[Value]) -> String {
    answering(json!({"summary": "Faults.", "findings": findings}))
}

fn runs(world: &World) -> [usize; 2] {
    [Phase::Implement, Phase::Critique].map(|phase| world.agent.runs(phase).len())
}

#[tokio::test]
async fn serious_findings_go_back_once_and_what_remains_is_listed() {
    let world = reviewing_world().await;
    let first = fix_with(
        json!({"commit_message": "Fix it\n\nMy REASONING", "description": "My REASONING"}),
    );
    world
        .agent
        .once(Phase::Implement, &format!("{first}\n{LEAVE_DEBRIS}; echo REASONING > ~/notes"));
    let findings = [
        finding("medium", "A debug print is left.", Some(NO_DEBRIS)),
        finding("high", "A false alarm.", Some("true")),
        finding("low", "The message could name b.", None),
    ];
    let look =
        "{ git log; cat ~/notes; touch src/x && echo WROTE; git diff HEAD^ --stat; } 2>&1 | tell";
    world.agent.once(Phase::Critique, &format!("{look}\n{}", critique(&findings)));
    world
        .agent
        .once(Phase::Critique, &critique(&[finding("high", "Floats are not covered.", None)]));
    let pull = world.approved_issue().await.pull_request().await;

    assert_eq!(runs(&world), [2, 2]);
    let (prompt, seen) =
        (world.agent.run(Phase::Critique, 0).await.prompt, world.agent.next_message().await);
    assert_has(
        &prompt,
        &["should say what is wrong", "Add the check to divide()", "+print(\"debug\")"],
    );
    assert_eq!(prompt.matches("- test: `python3 -m unittest`").count(), 1, "{prompt}");
    assert!(seen.contains("2 files changed") && !seen.contains("WROTE"), "{seen}");
    assert!(!prompt.contains("REASONING") && !seen.contains("REASONING"), "{prompt}{seen}");
    let feedback = world.agent.run(Phase::Implement, 1).await.prompt;
    assert_has(&feedback, &["A debug print is left.", "It prints."]);
    assert!(!feedback.contains("false alarm") && !feedback.contains("could name b"), "{feedback}");
    assert_has(&world.agent.run(Phase::Critique, 1).await.prompt, &["could name b"]);
    assert_has(
        &pull.body,
        &["leaves 1 finding**, after 1 went back", "**High.** Floats", "1 attempt,"],
    );
    pull.checkout().await.sh(NO_DEBRIS).await;
}

#[tokio::test]
async fn a_proved_finding_outlasts_follow_ups_until_its_proof_passes() {
    let world = reviewing_world().await;
    world.agent.once(Phase::Implement, &format!("{FIX}\n{LEAVE_DEBRIS}"));
    world.agent.once(Phase::Implement, "echo 'It is wanted.'");
    let found = finding("medium", "A debug print is left.", Some(NO_DEBRIS));
    world.agent.once(Phase::Critique, &critique(&[found]));
    world.agent.always(Phase::Critique, &critique(&[]));
    let issue = world.approved_issue().await;
    let pull = issue.pull_request().await;
    assert_has(&pull.body, &["[!WARNING]", "Read my findings", "A debug print is left."]);

    let changes = ["echo '# More' >> src/divide.py", "sed -i /debug/d src/divide.py"];
    for (change, (count, remains)) in
        changes.iter().zip([("1 follow-up", true), ("2 follow-ups", false)])
    {
        world.agent.once(Phase::Implement, change);
        pull.conversation.command("/revise Once more").await;
        let rewritten =
            async || Some(issue.pull_request().await.body).filter(|it| it.contains(count));
        let body = issue.wait_for(count, rewritten).await;
        assert_eq!(body.contains("A debug print is left."), remains, "{body}");
    }
    assert_eq!(runs(&world), [4, 3]);
    assert_has(&world.agent.run(Phase::Implement, 3).await.prompt, &["A debug print is left."]);
}

#[tokio::test]
async fn a_repair_that_goes_wrong_leaves_the_verified_change() {
    let world = reviewing_world().await;
    world.agent.once(Phase::Implement, &fix_with(json!({"title": "The sound one"})));
    let broken = answering(json!({"title": "The broken one"}));
    world.agent.always(Phase::Implement, &format!("echo 'def (' >> src/divide.py; {broken}"));
    world
        .agent
        .always(Phase::Critique, &critique(&[finding("high", "Floats are not covered.", None)]));
    let pull = world.approved_issue().await.pull_request().await;

    assert_eq!(pull.title, "The sound one");
    assert_has(
        &pull.body,
        &["Floats are not covered.", "did not work. A check fails.", "3 attempts,"],
    );
    pull.checkout().await.sh("python3 -m unittest").await;
}

#[tokio::test]
async fn a_finding_that_the_agent_rejects_keeps_the_change_off_the_base() {
    let world = reviewing_world().await;
    world.repo.configure(&format!("flow = 'direct'\n{CHECKS}")).await;
    world
        .agent
        .always(Phase::Critique, &critique(&[finding("high", "Floats are not covered.", None)]));
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["Floats are not covered.", "no direct push, because my own review"]);
    // The files are as they were, so a second review would only cost money.
    assert_eq!(runs(&world), [2, 1]);
}

#[tokio::test]
async fn a_review_that_cannot_run_holds_nothing_up() {
    let world = reviewing_world().await;
    for (critic, why) in [("exit 3", "did not finish"), ("echo 'Looks fine.'", "no usable review")]
    {
        world.agent.always(Phase::Critique, critic);
        let pull = world.approved_issue().await.pull_request().await;
        assert_has(&pull.body, &["**I could not review it myself:**", why, "The checks pass"]);
    }
    world.front.spoil_next("POST .*/pulls ", Fault::Status(413));
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["is shortened", "I could not review it myself"]);

    world.repo.configure("[budget]\nmax_wall_time = '20s'\n[verify]\ntest = 'true'").await;
    world.agent.always(Phase::Critique, "sleep 600");
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["**I could not review it myself:** the budget"]);
}

#[tokio::test]
async fn findings_outlast_a_second_review_that_cannot_run() {
    let world = reviewing_world().await;
    world.repo.configure(&format!("flow = 'direct'\n{CHECKS}")).await;
    world.agent.once(Phase::Implement, FIX);
    world.agent.once(Phase::Implement, "echo '# Floats too' >> src/divide.py");
    world.agent.once(Phase::Critique, &critique(&[finding("high", "Floats fail.", None)]));
    world.agent.always(Phase::Critique, "exit 3");
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(
        &pull.body,
        &["not checked that it is mended", "Floats fail.", "push, because I could not review it"],
    );
}

#[tokio::test]
async fn a_restart_pays_for_no_review_twice() {
    let world = reviewing_world().await;
    world
        .agent
        .always(Phase::Critique, &critique(&[finding("high", "Floats are not covered.", None)]));
    world.agent.once(Phase::Implement, FIX);
    world.agent.once(Phase::Implement, "sleep 600");
    let issue = world.approved_issue().await;
    world.agent.run(Phase::Implement, 1).await;
    world.bot.kill();
    world.bot.start().await;

    assert_has(&issue.pull_request().await.body, &["leaves 1 finding**, after 1 went back"]);
    assert_has(&world.agent.run(Phase::Implement, 2).await.prompt, &["Floats are not covered."]);
    assert_eq!(runs(&world), [3, 1]);
}

#[tokio::test]
async fn a_promised_test_that_passes_on_the_old_code_goes_back_once() {
    let world = World::with_repo("calculator").await;
    world.agent.always(
        Phase::Plan,
        &plan_with(json!({"acceptance": "A new test fails today, and passes after."})),
    );
    let weak = "echo '# Guarded' >> src/divide.py; printf '\\n    def test_one(self):\\n        divide(1, 1)\\n' >> tests/test_divide.py";
    world.agent.once(Phase::Implement, weak);
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["Your tests pass on the old code too"],
    );
    assert_has(&pull.body, &["fails before, passes after", "1 attempt,"]);

    world.agent.always(Phase::Implement, weak);
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["Its tests pass either way"]);
    // A `command` agent reviews nothing unless it is told to.
    assert!(runs(&world) == [4, 0] && !pull.body.contains("own review"));
}

#[tokio::test]
async fn a_promised_test_that_is_not_written_goes_back_once() {
    let world = World::with_repo("calculator").await;
    world
        .agent
        .always(Phase::Plan, &plan_with(json!({"acceptance": "A regression test covers it."})));
    world.agent.always(Phase::Implement, "echo '# Guarded' >> src/divide.py");
    world.approved_issue().await.pull_request().await;
    assert_has(&world.agent.run(Phase::Implement, 1).await.prompt, &["promised test is missing"]);
    assert_eq!(runs(&world), [2, 0]);
}
