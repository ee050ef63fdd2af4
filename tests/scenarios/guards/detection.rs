//! A repository with no `[verify]` is checked all the same, or the lack is made plain.

use std::env;

use super::{approved_work, assert_has};
use kit::World;
use kit::agent::{Phase, plan_with};

#[tokio::test]
async fn the_plan_shows_the_commands_detected_for_each_kind_of_project() {
    let world = World::with_repo("calculator").await;
    let projects = [
        ("echo '[package]' > Cargo.toml", "cargo test"),
        ("echo 'module a' > go.mod; touch a_test.go", "go test"),
        (r#"echo '{"scripts": {"test": "x"}}' > package.json"#, "npm "),
        (r#"echo '{"scripts": {"test": "x"}}' > package.json; touch pnpm-lock.yaml"#, "pnpm "),
        (r#"echo '{"scripts": {"test": "x"}}' > package.json; touch yarn.lock"#, "yarn "),
        ("echo '[tool.pytest.ini_options]' > pyproject.toml; touch test_a.py", "pytest"),
        ("echo '[tool.pytest.ini_options]' > pyproject.toml; touch test_a.py uv.lock", "uv "),
        ("touch pom.xml", "mvn "),
        ("touch build.gradle", "gradle "),
        ("touch a.csproj", "dotnet "),
        ("echo 'test: ; true' > Makefile", "make test"),
    ];
    for (files, command) in projects {
        world.repo.push("main", &format!("git rm -rq .; {files}")).await;
        world.labelled_issue().await.plan().await.assert_says(&["`main` (detected)", command]);
    }
}

#[tokio::test]
async fn a_rust_project_is_built_and_proved_with_a_toolchain_that_the_sandbox_finds() {
    let world = World::before_start().await;
    let mut command = world.bot.command_with(world.bot.settings());
    let home = env::home_dir().unwrap();
    for (variable, usual) in [("RUSTUP_HOME", ".rustup"), ("CARGO_HOME", ".cargo")] {
        command.env(variable, env::var_os(variable).unwrap_or(home.join(usual).into()));
    }
    world.bot.start_as(command).await;
    let project = r#"git rm -rq .; mkdir -p src; echo 'pub fn double(n: u8) -> u8 { n }' > src/lib.rs
        printf '[package]\nname = "a"\nversion = "0.1.0"\nedition = "2021"\n' > Cargo.toml"#;
    world.repo.push("main", project).await;
    let work = r"printf 'pub fn double(n: u8) -> u8 { n * 2 }\n\n#[cfg(test)]\nmod tests {\n    #[test]\n    fn doubles() { assert_eq!(super::double(2), 4); }\n}\n' > src/lib.rs
        cargo build -q";

    let pull = approved_work(&world, &["src/lib.rs"], work).await.pull_request().await;
    assert_eq!(pull.changed_files(), ["src/lib.rs"]);
    assert_has(&pull.body, &["cargo test", "fails before, passes after", "doubles"]);
}

#[tokio::test]
async fn with_no_checks_everything_says_not_verified() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "git rm -rq .gitea src tests").await;
    world
        .agent
        .always(Phase::Plan, &plan_with(serde_json::json!({"files_to_touch": ["README.md"]})));
    world.agent.always(Phase::Implement, "echo more >> README.md");

    let issue = world.labelled_issue().await;
    issue.plan().await.assert_says(&["[!WARNING]", "not verified"]);
    issue.command("/approve").await;
    let pull = issue.pull_request().await;
    assert!(pull.body.starts_with("> [!WARNING]\n> **Not verified.**"), "{}", pull.body);
    issue.next("result").await.assert_says(&["not verified"]);
    assert_has(&world.telegram.message(1).await.text, &["not verified"]);
}

#[tokio::test]
async fn a_projects_first_tests_must_pass_but_do_not_verify_themselves() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "git rm -rq .gitea src tests").await;
    let work = r"printf 'test:\n\t@echo first test fails; false\n' > Makefile";
    approved_work(&world, &["Makefile"], work)
        .await
        .ends("failed")
        .await
        .assert_says(&["first test fails"]);

    let pull = approved_work(&world, &["Makefile"], "echo 'test: ; @true' > Makefile")
        .await
        .pull_request()
        .await;
    assert_has(&pull.body, &["**Not verified.**", "test, added by this change"]);
}
