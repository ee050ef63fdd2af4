//! The ways that a change reaches people, and signing.

use insta::assert_snapshot;
use serde_json::json;

use kit::agent::Phase;
use kit::person::BOT;
use kit::{World, assert_has, shell};

async fn world_with_flow(flow: &str) -> World {
    let world = World::with_repo("calculator").await;
    world.repo.push("main", &format!(r#"sed -i '1i flow = "{flow}"' .gitea/samovar.toml"#)).await;
    world
}

#[tokio::test]
async fn patch_attaches_to_the_issue_and_pushes_nothing() {
    let world = world_with_flow("patch").await;
    let before = world.repo.branches().await;
    let issue = world.approved_issue().await;
    let result = issue.ends("done").await;
    assert_snapshot!(result, @"
    **The patch is ready.** I pushed nothing.

    Refuse a zero divisor with a clear error

    ### What the agent says it did

    divide() now raises ValueError for a zero divisor, and a test covers it.

    ---

    > [!TIP]
    > **The checks pass:** test. I ran them myself. The text above the line is the agent's.

    **Proof: fails before, passes after.** Its tests on the old code: test_refuses_zero (tests.test_divide.DivideTest.test_refuses_zero) fails at src/divide.py:2: ZeroDivisionError: division by zero.

    <details><summary>Commands and versions</summary>

    | Check | Command | Result | Time |
    |---|---|---|---|
    | test | `python3 -m unittest` | passed | [time] |

    Run with python [version].

    </details>

    1 attempt, [time], $0.00. Plan approved by maintainer. To use it, download `combined.patch` and run `git am combined.patch` on the base.
    ");
    assert_eq!(world.repo.branches().await, before);
    assert!(world.repo.pulls().await.is_empty() && issue.is_open().await);
    world.telegram.says("A patch is ready").await;

    let checkout = world.repo.checkout().await;
    let assets = issue.bot_comments("result").await.remove(0).assets;
    let combined = assets.iter().find(|asset| asset["name"] == "combined.patch").unwrap();
    std::fs::write(
        checkout.home.join("it.patch"),
        issue.person.download(combined["uuid"].as_str().unwrap()).await,
    )
    .unwrap();
    checkout.sh("git am ../it.patch; python3 -m unittest tests.test_divide.DivideTest.test_refuses_zero").await;
}

#[tokio::test]
async fn direct_fast_forwards_the_base_and_verifies_again_if_it_moved() {
    let world = world_with_flow("direct").await;
    let gate = world.agent.hold(Phase::Implement);
    let issue = world.labelled_issue().await;
    issue.plan().await.assert_says(&["straight to `main`"]);
    issue.command("/approve").await;
    world.agent.run(Phase::Implement, 0).await;
    let moved = world
        .repo
        .push("main", r"sed -i 's/= .python3 -m unittest/& -v/' .gitea/samovar.toml")
        .await;
    gate.open();

    issue.ends("done").await.assert_says(&[
        "Pushed",
        "to `main`",
        "`python3 -m unittest -v` | passed",
    ]);
    assert_eq!(
        world.repo.checkout().await.sh("git log -1 --format='%an %P'").await,
        format!("{BOT} {moved}")
    );
    assert!(world.repo.pulls().await.is_empty() && !issue.is_open().await);
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
    issue.stays("done").await;
}

#[tokio::test]
async fn direct_falls_back_to_a_pull_request_when_unverified_or_protected() {
    let world = world_with_flow("direct").await;
    let base = world.repo.branches().await["main"].clone();
    let unverified = world.planned_issue().await;
    unverified.ask("/set verify=off").await;
    unverified.command("/approve").await;
    assert_has(
        &unverified.pull_request().await.body,
        &["no direct push, because it is not verified"],
    );

    world.repo.owner().call("POST", "branch_protections", json!({"rule_name": "main"})).await;
    assert_has(
        &world.approved_issue().await.pull_request().await.body,
        &["because `main` is protected", "Closes #3"],
    );
    assert_eq!(world.repo.branches().await["main"], base);
}

async fn run_in(world: &World, script: &str) -> String {
    let mut bash = shell::command("bash", &world.bot.dir, "operator");
    bash.args(["-ec", script]);
    shell::run(bash).await
}

#[tokio::test]
async fn commits_are_signed_with_an_ssh_key_that_the_agent_cannot_read() {
    let world = World::before_start().await;
    let key = world.agent.program.with_file_name("signing-key").display().to_string();
    let public =
        run_in(&world, &format!("ssh-keygen -qt ed25519 -N '' -f {key}; cat {key}.pub")).await;
    world.bot.set("signing.ssh_key", key.as_str());
    world.bot.start().await;
    world.agent.once(Phase::Implement, &format!("cat {key} 2>&1 | tell\n{}", kit::agent::FIX));

    let pull = world.approved_issue().await.pull_request().await;
    assert!(!world.agent.next_message().await.contains("PRIVATE KEY"));
    let verify = format!(
        "echo '* {public}' > ../signers; git -c gpg.ssh.allowedSignersFile=../signers verify-commit HEAD"
    );
    pull.checkout().await.sh(&verify).await;
}

#[tokio::test]
async fn commits_are_signed_with_gpg_and_a_missing_key_keeps_the_work() {
    let world = World::before_start().await;
    let home = run_in(&world, "mkdir -m 700 gpg; echo $PWD/gpg").await;
    world.bot.set("signing.gpg_key", "bot@example.test");
    world.bot.set("signing.gpg_home", home.as_str());
    world.bot.start().await;
    let issue = world.approved_issue().await;
    issue.ends("failed").await.assert_says(&["cannot sign", "[signing]"]);

    run_in(&world, &format!("GNUPGHOME={home} gpg -q --batch --passphrase '' --quick-gen-key bot@example.test ed25519")).await;
    issue.command("/retry").await;
    let checkout = issue.pull_request().await.checkout().await;
    checkout
        .sh(&format!("export GNUPGHOME={home}; git verify-commit HEAD; gpgconf --kill gpg-agent"))
        .await;
    assert_eq!(world.agent.runs(Phase::Implement).len(), 1);
}
