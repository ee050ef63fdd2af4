//! What passes in a plain clone passes here, and a failure is blamed on whoever caused it.

use super::{approved_work, assert_has};
use kit::World;
use kit::agent::{FIX, Phase};
use kit::counter::Counter;
use kit::postgres::unused_port;

const CODE: [&str; 2] = ["src/", "tests/"];
const BREAK_ADD: &str = "sed -i 's/a + b/a - b/' src/add.py";

#[tokio::test]
async fn a_test_that_fails_on_the_base_too_is_listed_and_holds_nothing_up() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", BREAK_ADD).await;
    let issue = world.approved_issue().await;
    let body = issue.pull_request().await.body;
    assert_has(
        &body,
        &["**fails,** only in tests", "**Known failures:**", "test_adds", "1 attempt,"],
    );
    assert_has(&body, &["fails before, passes after", "test_refuses_zero"]);
    issue.bot_comments("result").await[0].assert_says(&["but for tests that fail on the base too"]);
    assert_has(
        &world.agent.run(Phase::Implement, 0).await.prompt,
        &["Failing there: ", "test_adds"],
    );

    for stricter in ["verify.known_failures = 'stop'", "flow = 'direct'"] {
        world.repo.configure(&format!("{stricter}\nverify.test = 'python3 -m unittest'")).await;
        world
            .approved_issue()
            .await
            .ends("failed")
            .await
            .assert_says(&["already fails", "test_adds"]);
    }
}

#[tokio::test]
async fn a_known_failure_excuses_no_new_one_and_no_test_that_is_gone() {
    let world = World::with_repo("calculator").await;
    let more = r"printf '\n    def test_more(self):\n        pass\n' >> tests/test_add.py";
    world.repo.push("main", &format!("{BREAK_ADD}; {more}")).await;
    world.agent.once(Phase::Implement, "sed -i 's/a \\/ b/a * b/' src/divide.py");
    world.agent.once(Phase::Implement, "git rm -qf tests/test_divide.py");
    let pull = approved_work(&world, &CODE, &format!("git reset -q --hard\n{FIX}"))
        .await
        .pull_request()
        .await;
    assert_has(&pull.body, &["3 attempts", "Known failures"]);
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["fail only with the change: ", "test_divides"],
    );
    assert_has(&world.agent.run(Phase::Implement, 2).await.prompt, &["Fewer tests run"]);
}

#[tokio::test]
async fn a_flaky_test_is_named_unless_the_change_brought_it() {
    let (world, counter) = (World::with_repo("calculator").await, Counter::start().await);
    let flaky = |file: &str| {
        let count = format!("__import__(\"os\").popen(\"{}\").read()", counter.tick(file));
        format!(
            "printf '\\n    def test_luck(self):\\n        self.assertNotEqual({count}.strip(), \"1\")\\n' >> tests/test_{file}.py"
        )
    };
    world.repo.push("main", &flaky("add")).await;
    counter.set("add", 1);
    let issue = world.planned_issue().await;
    issue.status_says(&["pass on `main`"]).await;
    counter.set("add", 0);
    issue.command("/approve").await;
    assert_has(&issue.pull_request().await.body, &["**Flaky:**", "test_luck", "1 attempt,"]);

    world.agent.once(Phase::Implement, &flaky("divide"));
    let body = world.approved_issue().await.pull_request().await.body;
    assert!(body.contains("2 attempts") && !body.contains("Flaky"), "{body}");
}

#[tokio::test]
async fn a_check_may_use_origin_main_and_a_unix_socket_in_its_temporary_folder() {
    for mode in ["bubblewrap", "off"] {
        let world = World::before_start().await;
        let deep = world.bot.dir.join("a-long-way-down/".repeat(8));
        world.bot.set("data_dir", deep.to_str().unwrap());
        world.bot.set("sandbox.mode", mode);
        let bind = "import socket, tempfile; socket.socket(socket.AF_UNIX).bind(tempfile.mkdtemp() + \"/pytest-of-user-0-test-0.sock\")";
        world.repo.push("main", &format!("echo '{bind}' > bind.py")).await;
        let test = "python3 bind.py; git diff --check origin/main...HEAD; test $(git rev-list --count origin/main..HEAD) -le 1";
        world.repo.configure(&format!("[verify]\ntest = '{test}'")).await;
        world.bot.start().await;
        assert_has(&world.approved_issue().await.pull_request().await.body, &["1 attempt,"]);
    }
}

#[tokio::test]
async fn two_tasks_whose_tests_listen_on_one_port_both_pass() {
    let (world, counter) = (World::with_repo("calculator").await, Counter::start().await);
    let listen = format!(
        "import os, socket, time\n\
         try: server = socket.create_server((\"127.0.0.1\", {}))\n\
         finally: os.system(\"{}\")\n\
         while int(os.popen(\"{}\").read()) < 2: time.sleep(0.1)",
        unused_port(),
        counter.tick("tried"),
        counter.read("tried"),
    );
    world.repo.push("main", &format!("echo '{listen}' > listen.py")).await;
    world
        .repo
        .configure("[verify]\ntest = '! grep -q ValueError src/divide.py || python3 listen.py'")
        .await;
    for issue in [world.approved_issue().await, world.approved_issue().await] {
        let body = issue.pull_request().await.body;
        assert!(body.contains("1 attempt,") && !body.contains("Flaky"), "{body}");
    }
    assert_eq!(counter.get("tried"), 3);
}

#[tokio::test]
async fn a_port_that_another_program_holds_is_not_called_a_broken_base_and_is_not_remembered() {
    let world = World::with_repo("calculator").await;
    let port = unused_port();
    let taken = std::net::TcpListener::bind(("127.0.0.1", port)).unwrap();
    let listen = format!("import socket; socket.create_server((\"127.0.0.1\", {port}))");
    world.repo.push("main", &format!("echo '{listen}' > listen.py")).await;
    world.repo.configure("[verify]\ntest = 'python3 listen.py'").await;
    world.approved_issue().await.ends("failed").await.assert_says(&["could not run", "port"]);
    drop(taken);
    world.planned_issue().await.status_says(&["pass on `main`"]).await;
}

#[tokio::test]
async fn a_script_that_the_agent_forgot_to_make_executable_costs_one_attempt() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "echo 'python3 -m unittest' > check.sh").await;
    world.repo.configure("[verify]\ntest = 'sh -e check.sh'").await;
    world.agent.once(Phase::Implement, "echo true > more.sh; echo ./more.sh >> check.sh");
    let issue = approved_work(&world, &["check.sh", "more.sh"], "chmod +x more.sh").await;
    assert_has(&issue.pull_request().await.body, &["2 attempts"]);
    assert_has(
        &world.agent.run(Phase::Implement, 1).await.prompt,
        &["Permission denied", "not executable"],
    );
}
