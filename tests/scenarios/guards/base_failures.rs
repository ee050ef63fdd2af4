//! A check that fails on the untouched base.

use insta::assert_snapshot;

use super::{approved_work, assert_has};
use kit::World;
use kit::agent::Phase;
use kit::shell;

const BREAK: &str = "sed -i 's/a + b/a - b/' src/add.py";
const MEND: &str = "sed -i 's/a - b/a + b/' src/add.py";
const FIDDLE: &str = "echo '# fiddled' >> src/add.py";

#[tokio::test]
async fn a_task_that_is_to_mend_it_gets_its_attempts() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", BREAK).await;
    let plan = kit::agent::plan_with(serde_json::json!({"files_to_touch": ["src/add.py"]}));
    world.agent.always(Phase::Plan, &plan);
    world.agent.once(Phase::Implement, FIDDLE);
    world.agent.once(Phase::Implement, MEND);

    let issue = world.maintainer().open_issue("test_adds is red").label("samovar").await;
    assert_has(&issue.approve_and_finish().await.body, &["2 attempts"]);
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["fails without your change too"],
    );
}

#[tokio::test]
async fn people_are_told_and_can_have_it_mended_all_the_same() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", BREAK).await;
    world
        .repo
        .configure("verify = { test = 'python3 -m unittest', known_failures = 'stop' }")
        .await;
    let issue = approved_work(&world, &["src/add.py"], FIDDLE).await;
    assert_snapshot!(issue.ends("failed").await, @r#"
    **Failed: the test check already fails on `main`,** without my change, so I spent no more attempts on it.

    test_adds (tests.test_add.AddTest.test_adds) fails at tests/test_add.py:8: AssertionError: -1 != 5. Fix the code; change the test only if the task changes what it expects.

    <details><summary>Output</summary>

    `python3 -m unittest` exited with status 1.

    ```text
    F.
    ======================================================================
    FAIL: test_adds (tests.test_add.AddTest.test_adds)
    ----------------------------------------------------------------------
    Traceback (most recent call last):
      File "tests/test_add.py", line 8, in test_adds
        self.assertEqual(add(2, 3), 5)
    AssertionError: -1 != 5

    ----------------------------------------------------------------------
    Ran 2 tests in [time]

    FAILED (failures=1)
    ```

    </details>

    Nothing was pushed. The last attempt is attached.

    Mend the branch or `[verify]`, then reply `/verify` to check the kept work with no agent. If mending this failure is part of the task, reply `/retry` now and I will keep at it.

    The finished work is kept. I will verify it again, not redo it.

    <sub>Code `base_fails`</sub>
    "#);

    world.agent.once(Phase::Implement, FIDDLE);
    world.agent.once(Phase::Implement, MEND);
    issue.command("/retry").await;
    issue.pull_request().await;
}

#[tokio::test]
async fn the_base_is_tried_once_for_each_commit() {
    let world = World::with_repo("calculator").await;
    world
        .repo
        .configure("[verify]\ntest = 'grep -q ValueError src/divide.py || echo on the base; false'")
        .await;
    let base_runs = async || {
        world.approved_issue().await.ends("failed").await;
        let mut count = shell::command("bash", &world.bot.dir, "operator");
        count
            .args(["-c", "cat \"$0\"/data/logs/*/*.log | grep -cx 'on the base'"])
            .arg(&world.bot.dir);
        shell::run(count).await
    };
    assert_eq!([base_runs().await, base_runs().await], ["1", "1"]);
    world.repo.push("main", "echo news > NEWS").await;
    assert_eq!(base_runs().await, "2");
}

#[tokio::test]
async fn a_set_up_that_fails_stops_the_task_before_the_agent_costs_anything() {
    let world = World::with_repo("calculator").await;
    world.repo.configure("[verify]\nsetup = 'python3 -c \"import missing\"'\ntest = 'true'").await;
    world
        .approved_issue()
        .await
        .ends("failed")
        .await
        .assert_says(&["setup check already fails", "missing"]);
    assert!(world.agent.runs(Phase::Implement).is_empty());
}

#[tokio::test]
async fn a_broken_lint_script_is_left_out_in_the_open_unless_the_settings_name_it() {
    let world = World::with_repo("calculator").await;
    let package = r#"{"scripts": {"test": "python3 -m unittest", "lint": "test -e absent"}}"#;
    world.repo.push("main", &format!("echo '{package}' > package.json")).await;
    world.repo.configure("[verify]\nsetup = 'true'").await;
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["npm test", "| passed |", "`npm run lint` | **left out:**"]);

    world.repo.configure("[verify]\ntest = 'npm test'\nlint = 'npm run lint'").await;
    world.approved_issue().await.ends("failed").await.assert_says(&["lint check already fails"]);
}
