//! Nothing that the plan covers is dropped in silence.

use super::{approved_work, assert_has};
use kit::World;

#[tokio::test]
async fn a_generated_file_in_a_planned_folder_is_committed() {
    let world = World::with_repo("calculator").await;
    let generate = "mkdir -p gen; for it in schemas/*; do cp $it gen; done";
    world.repo.push("main", &format!("mkdir schemas; echo a > schemas/a; {generate}")).await;
    world.repo.configure(&format!("[verify]\nbuild = '{generate}'\ntest = 'true'")).await;
    let (plan, schema) = (["schemas/", "gen/"], "echo b > schemas/b");

    let pull =
        approved_work(&world, &plan, &format!("{schema}; {generate}")).await.pull_request().await;
    assert_eq!(pull.changed_files(), ["gen/b", "schemas/b"]);
    let pull = approved_work(&world, &plan, schema).await.pull_request().await;
    assert_has(&pull.body, &["**Left out,**", "`gen/b`"]);
}

#[tokio::test]
async fn an_ignored_file_is_committed_if_the_plan_names_it_and_is_named_if_only_its_folder_is() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "echo '*.log' >> .gitignore").await;
    let work =
        "echo a > sample.log; echo b > tests/other.log; echo c > stray.log; python3 -m unittest";
    let pull = approved_work(&world, &["sample.log", "tests/"], work).await.pull_request().await;
    assert_eq!(pull.changed_files(), ["sample.log"]);
    assert_has(&pull.body, &["make them: `tests/other.log`. "]);
}

#[tokio::test]
async fn a_lock_file_that_the_change_makes_stale_is_brought_up_to_date_however_large() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "echo 1 | tee Cargo.toml > Cargo.lock").await;
    world.repo.configure("[verify]\ntest = 'seq $(cat Cargo.toml) > Cargo.lock'").await;
    let pull = approved_work(&world, &["Cargo.toml"], "echo 200000 > Cargo.toml")
        .await
        .pull_request()
        .await;
    assert_eq!(pull.checkout().await.sh("tail -1 Cargo.lock").await, "200000");
    assert_has(&pull.body, &["left `Cargo.lock` out of date", "1 attempt,"]);
}

#[tokio::test]
async fn a_new_source_in_a_folder_named_like_a_tools_is_committed() {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", "mkdir target; echo a > target/arm.c").await;
    let work = "echo b > target/riscv.c; touch target/riscv.pyc";
    let pull = approved_work(&world, &["target/"], work).await.pull_request().await;
    assert_eq!(pull.changed_files(), ["target/riscv.c"]);
}
