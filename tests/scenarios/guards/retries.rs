//! Which failures are worth another attempt, and what the next one is told.

use super::{approved_work, assert_has, attached_patch};
use kit::World;
use kit::agent::{FIX, Phase};
use kit::shell::unique_sleep;

#[tokio::test]
async fn a_hard_failure_stops_at_once() {
    let world = World::with_repo("calculator").await;
    world.repo.configure("[verify]\ntest = 'no-such-tool --all'").await;
    let issue = world.approved_issue().await;
    issue.ends("failed").await.assert_says(&["cannot run", "no-such-tool", "samovar.toml"]);
    assert!(world.agent.runs(Phase::Implement).is_empty());

    issue.command("/retry The change brings that tool").await;
    let failed = issue.ends("failed").await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
    assert_has(&attached_patch(&issue, &failed).await.unwrap(), &["raise ValueError"]);
}

#[tokio::test]
async fn hard_words_in_a_tests_own_output_are_not_hard() {
    let world = World::with_repo("calculator").await;
    let wrong = "sed -i 's/raise ValueError.*/raise KeyError(\"sh: x: command not found: Permission denied\")/' src/divide.py";
    world.agent.once(Phase::Implement, &format!("{FIX}\n{wrong}"));
    assert_has(&world.approved_issue().await.pull_request().await.body, &["2 attempts"]);
}

#[tokio::test]
async fn fewer_errors_of_one_class_are_progress() {
    let world = World::with_repo("calculator").await;
    world.agent.once(Phase::Implement, "sed -i 's/return .*/return 0/' src/add.py src/divide.py");
    world.agent.once(Phase::Implement, "git checkout -q src/add.py");
    let pull = approved_work(&world, &["src/", "tests/"], FIX).await.pull_request().await;
    assert_has(&pull.body, &["3 attempts"]);
}

#[tokio::test]
async fn the_next_attempt_gets_the_error_from_the_middle_of_a_long_log() {
    let world = World::with_repo("calculator").await;
    let noisy =
        "seq -f \"step %g\" 20000; python3 -m unittest || { seq -f \"cleaning %g\" 20000; false; }";
    world.repo.configure(&format!("[verify]\ntest = '{noisy}'")).await;
    world.agent.once(Phase::Implement, "echo 'import absent' >> src/divide.py");
    world.approved_issue().await.pull_request().await;
    let prompt = world.agent.run(Phase::Implement, 1).await.prompt;
    assert_has(&prompt, &["Hint: ", "src/divide.py", "No module named 'absent'"]);
    assert!(prompt.len() < 20_000, "{} bytes", prompt.len());
}

#[tokio::test]
async fn a_check_that_times_out_has_failed() {
    let world = World::with_repo("calculator").await;
    let hang = format!("! grep -q ValueError src/divide.py || {}", unique_sleep());
    world
        .repo
        .configure(&format!(
            "[verify]\ntest = '{hang}'\ntimeout = '2s'\n[budget]\nmax_attempts = 1"
        ))
        .await;
    world.approved_issue().await.ends("failed").await.assert_says(&["timed out after 2s"]);
}

#[tokio::test]
async fn a_server_that_the_checks_cannot_reach_is_waited_for() {
    let world = World::with_repo("calculator").await;
    let offline = "echo \"fatal: Could not resolve host: packages.example\"; false";
    for (check, agent_runs) in [("setup", 1), ("build", 2)] {
        world
            .repo
            .configure(&format!(
                "[verify]\n{check} = 'test -e online || {{ {offline}; }}'\ntest = 'true'"
            ))
            .await;
        let issue = world.approved_issue().await;
        let waits = async || {
            issue.bot_comments("status").await.pop().filter(|it| it.body.contains("Waiting"))
        };
        issue
            .wait_for("the wait", waits)
            .await
            .assert_says(&["no attempt used", "could not be reached"]);

        world.repo.push("main", "touch online").await;
        assert_has(&issue.pull_request().await.body, &["1 attempt,"]);
        assert_eq!(world.agent.runs(Phase::Implement).len(), agent_runs);
        world.repo.push("main", "rm online").await;
    }
}

#[tokio::test]
async fn the_next_attempt_has_the_agents_own_set_up_again() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "echo installed >> .gitignore").await;
    world
        .repo
        .configure("[verify]\nsetup = 'echo $HOME > installed'\ntest = 'python3 -m unittest'")
        .await;
    world.agent.once(Phase::Implement, "echo 'import absent' >> src/divide.py");
    world.agent.once(Phase::Implement, &format!("grep -qx $HOME installed || exit 1\n{FIX}"));
    world.approved_issue().await.pull_request().await;
}
