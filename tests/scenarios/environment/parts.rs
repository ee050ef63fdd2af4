//! Monorepos: each part's checks run in its folder, when the change touches it.

use serde_json::json;

use super::UNITTEST;
use kit::agent::{FIX, Phase, plan_with};
use kit::issue::Issue;
use kit::{World, assert_has};

const SPLIT: &str = r#"mkdir backend frontend; git mv src tests backend
    echo '{"packageManager": "pnpm@99.0.0", "scripts": {"test": "no-such-tool"}}' > frontend/package.json"#;

async fn approved(world: &World, files: &[&str], work: &str) -> Issue {
    world.agent.always(Phase::Plan, &plan_with(json!({"files_to_touch": files})));
    world.agent.always(Phase::Implement, work);
    world.approved_issue().await
}

#[tokio::test]
async fn a_back_end_fix_needs_no_front_end_tools_and_a_change_outside_every_part_is_not_verified() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", SPLIT).await;
    let parts = format!(
        "[[verify.parts]]\npath = './backend/'\ntest = '{UNITTEST}'\n[[verify.parts]]\npath = 'frontend'"
    );
    world.repo.configure(&parts).await;
    let fix = format!("(cd backend; {FIX})");

    let body = approved(&world, &["backend/"], &fix).await.pull_request().await.body;
    assert_has(
        &body,
        &["| test in `backend` |", "fails before, passes after", "Run with python 3."],
    );
    assert!(!body.contains("pnpm") && !body.contains("Not verified"), "{body}");

    let issue =
        approved(&world, &["backend/", "deploy.sh"], &format!("{fix}; echo true > deploy.sh"))
            .await;
    assert_has(
        &issue.pull_request().await.body,
        &["**Not verified.**", "`deploy.sh`", "| test in `backend` |"],
    );
    issue.bot_comments("plan").await[0].assert_says(&["`deploy.sh`"]);
}

#[tokio::test]
async fn detect_keeps_the_detected_commands_beside_the_named_ones() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "git rm -qr tests; printf 'test:\\n\\ttrue\\n' > Makefile").await;
    world.repo.configure("[verify]\ndetect = true\nlint = 'test -e Makefile'").await;
    let body = approved(&world, &["src/"], "echo >> src/add.py").await.pull_request().await.body;
    assert_has(&body, &["`make test` | passed", "`test -e Makefile` | passed"]);
}
