//! Passing checks are made to mean something.

use super::{approved_work, assert_has};
use kit::World;
use kit::agent::{FIX, Phase};
use kit::shell::unique_sleep;

const CODE: [&str; 2] = ["src/", "tests/"];

#[tokio::test]
async fn new_tests_are_run_on_the_old_code() {
    let world = World::with_repo("calculator").await;
    let pull = world.approved_issue().await.pull_request().await;
    assert_has(&pull.body, &["fails before, passes after", "test_refuses_zero"]);

    let idle = r"echo '# note' >> src/add.py; printf '\n    def test_more(self):\n        self.assertEqual(add(1, 1), 2)\n' >> tests/test_add.py";
    assert_has(
        &approved_work(&world, &CODE, idle).await.pull_request().await.body,
        &["pass either way"],
    );
}

#[tokio::test]
async fn deleted_and_skipped_tests_and_edited_scripts_are_pointed_out() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "echo 'python3 -m unittest' > check.sh").await;
    world.repo.configure("[verify]\ntest = 'sh check.sh'").await;
    let work = r#"rm tests/test_add.py; echo true >> check.sh
        sed -i 's/    def test_divides/    @unittest.skip("later")\n&/' tests/test_divide.py"#;
    let pull = approved_work(&world, &["tests/", "check.sh"], work).await.pull_request().await;
    let pointed = [
        "Deleted test",
        "tests/test_add.py",
        "Newly skipped test",
        "Edited verify script: `check.sh`",
    ];
    assert_has(&pull.body, &pointed);
}

#[tokio::test]
async fn nothing_passes_thanks_to_what_is_not_pushed() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "echo local.py >> .gitignore").await;
    let check = "test ! -e $HOME/planted; test ! -e $GOMODCACHE/planted; python3 -m unittest";
    world.repo.configure(&format!("[verify]\ntest = '{check}'")).await;
    let lean_on_ignored =
        "echo 'ZERO = 0' > src/local.py; echo 'from src.local import ZERO' >> src/divide.py";
    let plant = "mkdir -p $GOMODCACHE; touch $HOME/planted $GOMODCACHE/planted";
    world.agent.once(Phase::Implement, &format!("{FIX}\n{lean_on_ignored}\n{plant}"));

    let pull = world.approved_issue().await.pull_request().await;
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["No module named 'src.local'"],
    );
    assert_has(&pull.body, &["2 attempts"]);
}

#[tokio::test]
async fn a_failure_on_an_early_line_or_before_a_pipe_is_a_failure() {
    let world = World::with_repo("calculator").await;
    for check in [
        "false\\ntrue",
        "false | cat",
        "false && true\\ntrue",
        "! true\\ntrue",
        "set +e\\nfalse\\nrc=$?\\nexit $rc",
        "set +e\\nfalse",
    ] {
        world.repo.configure(&format!("[verify]\ntest = \"{check}\"")).await;
        world.approved_issue().await.ends("failed").await.assert_says(&["status 1"]);
    }
}

#[tokio::test]
async fn what_the_checks_produce_is_not_committed_even_when_the_agent_ran_them() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "git rm -q .gitignore").await;
    let check = "python3 -m unittest; echo ok > tests/report.txt; echo stamp >> README.md";
    world
        .repo
        .configure(&format!("[verify]\nsetup = 'mkdir -p tools; touch tools/x'\ntest = '{check}'"))
        .await;
    let work = format!(
        "{FIX}\ntest -e tools/x || exit 1; python3 -m unittest; echo ok > tests/report.txt"
    );

    let pull = approved_work(&world, &CODE, &work).await.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/divide.py", "tests/test_divide.py"]);
    assert_has(&pull.body, &["Rewritten by the checks", "README.md"]);
}

#[tokio::test]
async fn a_cache_lasts_within_its_repository_and_no_further() {
    let world = World::with_repo("calculator").await;
    let other = world.add_repo("acme/other").await;
    other.fill("calculator", "main").await;
    let plan = kit::agent::plan_with(serde_json::json!({}));
    world.agent.always(
        Phase::Plan,
        &format!(
            "mkdir -p $GOMODCACHE; echo run >> $GOMODCACHE/n; wc -l < $GOMODCACHE/n | tell\n{plan}"
        ),
    );

    world.planned_issue().await;
    world.planned_issue().await;
    other.owner().open_issue("Elsewhere").label("samovar").await.plan().await;
    assert_eq!(
        [
            world.agent.next_message().await,
            world.agent.next_message().await,
            world.agent.next_message().await
        ],
        ["1", "2", "1"]
    );
}

#[tokio::test]
async fn a_check_of_many_lines_is_still_one_script() {
    let world = World::with_repo("calculator").await;
    let script = "cd src\nx=1\nif false; then\n  false\nfi\ntest $x = \\\n  1 &&\n  true\nsh <<E\ntest -e add.py\nE";
    world.repo.configure(&format!("[verify]\ntest = '''\n{script}\n'''")).await;
    world.approved_issue().await.pull_request().await;
}

#[tokio::test]
async fn a_failure_that_the_new_tests_did_not_cause_is_no_proof() {
    let world = World::with_repo("calculator").await;
    let hang = format!("grep -q ValueError src/divide.py || {}", unique_sleep());
    for (check, why) in
        [(&*hang, "timed out"), ("grep ValueError src/divide.py", "the same way without them")]
    {
        world.repo.configure(&format!("[verify]\ntest = '{check}'\ntimeout = '3s'")).await;
        let body = world.approved_issue().await.pull_request().await.body;
        assert_has(&body, &["prove nothing about the old code", why]);
    }
}

#[tokio::test]
async fn the_checks_get_a_git_of_their_own_with_the_work_committed() {
    let world = World::with_repo("calculator").await;
    let check = "git ls-files | grep -q src/new.py; git diff --exit-code HEAD; test ! -e .git/planted; python3 -m unittest";
    world.repo.configure(&format!("[verify]\ntest = '{check}'")).await;
    world.agent.once(
        Phase::Implement,
        "touch src/new.py .git/planted; echo 'import absent' >> src/divide.py",
    );
    let pull = approved_work(&world, &CODE, &format!("test -e .git/planted || exit 1\n{FIX}"))
        .await
        .pull_request()
        .await;
    assert_has(&pull.body, &["2 attempts"]);
}

#[tokio::test]
async fn a_set_up_between_attempts_does_not_undo_the_agents_lock_file() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "echo 1 | tee package.json > package-lock.json").await;
    world
        .repo
        .configure(
            "[verify]\nsetup = 'echo touched >> package-lock.json'\ntest = 'python3 -m unittest'",
        )
        .await;
    world.agent.once(
        Phase::Implement,
        "echo 2 | tee package.json > package-lock.json; echo 'import absent' >> src/divide.py",
    );
    let pull =
        approved_work(&world, &["package.json", "src/", "tests/"], FIX).await.pull_request().await;
    assert_eq!(pull.checkout().await.sh("cat package-lock.json").await, "2");
}
