//! Only the bot's own checks decide success.

use insta::assert_snapshot;
use serde_json::json;

use kit::World;
use kit::agent::{FIX, Phase, plan_with};
use kit::shell::{processes_with, unique_sleep};

/// The fix, with a mistake that makes the tests fail with this error.
fn fix_that_raises(error: &str) -> String {
    format!("{FIX}\nsed -i 's/raise ValueError/raise {error}/' src/divide.py")
}

#[tokio::test]
async fn after_a_failed_check_the_agent_gets_the_output_and_tries_again() {
    let world = World::with_repo("calculator").await;
    world.agent.once(
        Phase::Implement,
        &format!("echo 'samovar-cost: 0.25' >&2\n{}", fix_that_raises("KeyError")),
    );
    world.agent.once(Phase::Implement, &format!("echo 'samovar-cost: 0.12' >&2\n{FIX}"));

    let pull = world.approved_issue().await.pull_request().await;
    let prompt = world.agent.run(Phase::Implement, 1).await.prompt;
    assert!(prompt.contains("KeyError") && prompt.contains("test_refuses_zero"), "{prompt}");
    assert!(pull.body.contains("2 attempts") && pull.body.contains("$0.37"), "{}", pull.body);
    pull.checkout().await.sh("python3 -m unittest").await;
}

#[tokio::test]
async fn the_attempts_run_out_and_nothing_is_pushed() {
    let world = World::with_repo("calculator").await;
    for error in ["KeyError", "OSError", "TypeError"] {
        world.agent.once(Phase::Implement, &fix_that_raises(error));
    }
    let issue = world.approved_issue().await;
    issue.ends("failed").await.assert_says(&["3 attempts", "TypeError", "/retry"]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 3);
    assert_eq!(world.repo.branches().await.into_keys().collect::<Vec<_>>(), ["main"]);

    issue.command("/retry Raise ValueError").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn the_repository_sets_the_number_of_attempts() {
    let world = World::with_repo("calculator").await;
    world.repo.configure("[verify]\ntest = 'sh check'\n[budget]\nmax_attempts = 1").await;
    world.repo.push("main", "echo '! grep -n KeyError src/divide.py' > check").await;
    world.agent.once(Phase::Implement, &fix_that_raises("KeyError"));
    assert_snapshot!(world.approved_issue().await.ends("failed").await, @r#"
    **Failed: the test check still fails after 1 attempt.**

    No known error. The log ends: 3: raise KeyError("cannot divide by zero")

    <details><summary>Output</summary>

    `sh check` exited with status 1.

    ```text
    3:        raise KeyError("cannot divide by zero")
    ```

    </details>

    Nothing was pushed. The last attempt is attached.

    Reply `/retry [hint]` to start again, or `/revise <what>` for a new plan.
    If the settings are at fault, mend them and reply `/verify` to check this work again with no agent.

    <sub>Code `checks_failed`</sub>
    "#);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn the_same_error_twice_running_stops_the_task() {
    let world = World::with_repo("calculator").await;
    world.agent.always(Phase::Implement, &fix_that_raises("KeyError"));
    world.approved_issue().await.ends("failed").await.assert_says(&["same", "KeyError", "/retry"]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 2);
}

#[tokio::test]
async fn a_check_that_fails_on_the_base_too_burns_no_attempts() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "sed -i 's/a + b/a - b/' src/add.py").await;
    world
        .repo
        .configure("verify = { test = 'python3 -m unittest', known_failures = 'stop' }")
        .await;
    world.approved_issue().await.ends("failed").await.assert_says(&[
        "already fails",
        "test_adds",
        "/retry",
    ]);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}

#[tokio::test]
async fn every_check_runs_and_is_reported_and_what_it_makes_is_not_committed() {
    let world = World::with_repo("calculator").await;
    let checks = [
        ("setup", "touch set-up"),
        ("build", "cp set-up built"),
        ("test", "cat built"),
        ("lint", "python3 -m compileall -q src"),
    ];
    let lines = checks.map(|(name, command)| format!("{name} = '{command}'"));
    world.repo.configure(&format!("[verify]\n{}", lines.join("\n"))).await;

    let pull = world.approved_issue().await.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    for (name, command) in checks {
        let reports =
            |line: &str| line.contains(name) && line.contains(command) && line.contains("passed");
        assert!(pull.body.lines().any(reports), "{name} is not in:\n{}", pull.body);
    }
}

#[tokio::test]
async fn a_check_that_hangs_shows_as_verifying_and_can_be_cancelled() {
    let world = World::with_repo("calculator").await;
    let sleep = unique_sleep();
    world.repo.configure(&format!("[verify]\ntest = '{sleep}'")).await;
    let sleeps = || !processes_with(&sleep).is_empty();
    let issue = world.approved_issue().await;
    issue.reaches("verifying").await;
    issue.wait_for("the check to start", async || sleeps().then_some(())).await;

    issue.command("/cancel").await;
    issue.ends("cancelled").await;
    issue.wait_for("the check to end", async || (!sleeps()).then_some(())).await;
}

#[tokio::test]
async fn the_agent_cannot_change_the_checks_that_judge_it() {
    let world = World::with_repo("calculator").await;
    let loosen = "printf '[verify]\\ntest = \"true\"\\n' > .gitea/samovar.toml";
    let files = json!({"files_to_touch": ["src/", "tests/", ".gitea/samovar.toml"]});
    world.agent.once(Phase::Plan, &plan_with(files));
    world.agent.always(Phase::Implement, &format!("{}\n{loosen}", fix_that_raises("KeyError")));
    world.approved_issue().await.ends("failed").await.assert_says(&["KeyError"]);
    assert!(world.repo.pulls().await.is_empty());
}

#[tokio::test]
async fn a_change_outside_the_plan_is_sent_back() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, &format!("{FIX}\necho stray > notes.txt"));
    world.agent.once(Phase::Implement, "rm notes.txt");

    let pull = world.approved_issue().await.pull_request().await;
    assert!(world.agent.run(Phase::Implement, 1).await.prompt.contains("notes.txt"));
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
}
