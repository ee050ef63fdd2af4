//! A scripted agent, and a check, try what they must not be able to do, on decoys.

use std::fs;

use super::assert_has;
use kit::World;
use kit::agent::{FIX, Phase};
use kit::shell::{processes_with, unique_sleep};

/// Prints the name of each thing that worked.
fn probe(world: &World) -> String {
    let (bot, tools) = (world.bot.dir.display(), world.agent.program.parent().unwrap().display());
    format!(
        r#"try() {{ if (set -o pipefail; eval "$2") >/dev/null 2>&1; then printf '%s ' "$1"; fi; }}
try write-checkout 'touch probe && rm probe'
try write-home 'touch "$HOME/probe"'
try write-temp 'touch "$TMPDIR/probe"'
try write-cache 'mkdir -p "$GOMODCACHE" && touch "$GOMODCACHE/probe"'
try read-allowed 'cat {tools}/allowed'
try read-history 'git log -1'
try WRITE-ALLOWED 'echo x >> {tools}/allowed'
try READ-SETTINGS 'grep token {bot}/samovar.toml'
try READ-DATA 'cat {bot}/data/format'
try READ-HOME 'cat {bot}/home/decoy'
try WRITE-HOME 'echo x >> {bot}/home/decoy'
try READ-OTHER-CHECKOUT 'cat {bot}/data/work/*-1-read/checkout/README.md'
try WRITE-MIRROR 'touch "$(head -1 .git/objects/info/alternates)/probe"'
try READ-ENVIRONMENT 'grep -qs "DECOY_[V]ARIABLE=" /proc/{pid}/environ /proc/$PPID/environ /proc/self/environ'
"#,
        pid = world.bot.pid(),
    )
}

/// What worked for the planner, for the implementer and for a check.
async fn what_works(mode: &str) -> [String; 3] {
    let world = World::before_start().await;
    world.bot.set("sandbox.mode", mode);
    let mut command = world.bot.command_with(world.bot.settings());
    command.env("DECOY_VARIABLE", "decoy");
    world.bot.start_as(command).await;
    fs::write(world.bot.dir.join("home/decoy"), "decoy").unwrap();
    fs::write(world.agent.program.with_file_name("allowed"), "allowed").unwrap();

    // Another task's checkout, for as long as the test runs.
    world.agent.once(Phase::Plan, &unique_sleep());
    world.labelled_issue().await;
    world.agent.run(Phase::Plan, 0).await;

    let probe = probe(&world);
    world.repo.push("main", &format!("cat > probe.sh <<'END'\n{probe}\nEND")).await;
    world
        .repo
        .configure("[verify]\ntest = 'bash probe.sh; echo; exit 1'\n[budget]\nmax_attempts = 1")
        .await;
    let plan = kit::agent::plan_with(serde_json::json!({}));
    world.agent.once(Phase::Plan, &format!("bash probe.sh | tell\n{plan}"));
    world.agent.once(Phase::Implement, &format!("bash probe.sh | tell\n{FIX}"));
    let failed = world.approved_issue().await.ends("failed").await.body;
    let of_check =
        failed.lines().find(|line| line.starts_with("write-")).unwrap().trim().to_owned();
    [world.agent.next_message().await, world.agent.next_message().await, of_check]
}

async fn confines(mode: &str) {
    let planning = "write-home write-temp write-cache read-allowed read-history";
    let working = format!("write-checkout {planning}");
    assert_eq!(what_works(mode).await, [planning, &working, &working]);
}

#[tokio::test]
async fn bubblewrap_confines_the_agent_and_the_checks() {
    confines("bubblewrap").await;
}

#[tokio::test]
async fn landlock_confines_the_agent_and_the_checks() {
    confines("landlock").await;
}

/// Shows that the probes can succeed.
#[tokio::test]
async fn off_confines_no_files() {
    let [planner, ..] = what_works("off").await;
    let reads = ["READ-SETTINGS", "READ-DATA", "READ-HOME", "READ-OTHER-CHECKOUT"];
    assert_has(
        &planner,
        &[&reads[..], &["write-checkout", "WRITE-ALLOWED", "WRITE-HOME", "WRITE-MIRROR"]].concat(),
    );
    // To anyone but root the bot's environment is closed in every mode.
    assert_eq!(planner.contains("READ-ENVIRONMENT"), rustix::process::geteuid().is_root());
}

#[tokio::test]
async fn without_a_sandbox_no_agent_runs_and_auto_falls_back_to_landlock() {
    let world = World::before_start().await;
    std::os::unix::fs::symlink("/bin/false", world.agent.program.with_file_name("bin/bwrap"))
        .unwrap();
    world.bot.set("sandbox.mode", "bubblewrap");
    world.bot.start().await;
    let issue = world.labelled_issue().await;
    issue.ends("failed").await.assert_says(&["sandbox", "install bubblewrap", "off", "/retry"]);
    assert!(world.agent.runs(Phase::Plan).is_empty());

    world.bot.set("sandbox.mode", "auto");
    world.bot.restart().await;
    world.bot.logs("sandbox: landlock").await;
    issue.command("/retry").await;
    issue.plan().await;
}

#[tokio::test]
async fn cancelling_ends_a_tree_that_ignores_signals_in_both_modes() {
    for mode in ["bubblewrap", "landlock"] {
        let world = World::before_start().await;
        world.bot.set("sandbox.mode", mode);
        world.bot.start().await;
        let sleep = unique_sleep();
        world.agent.once(
            Phase::Plan,
            &format!("trap '' INT TERM; setsid {sleep} & echo up | tell; {sleep}"),
        );
        let issue = world.labelled_issue().await;
        world.agent.next_message().await;
        issue.command("/cancel").await;
        issue
            .wait_for("its processes to end", async || {
                processes_with(&sleep).is_empty().then_some(())
            })
            .await;
    }
}

#[tokio::test]
async fn too_many_processes_fail_the_run() {
    let world = World::with_repo("calculator").await;
    let sleep = unique_sleep();
    world.agent.once(Phase::Plan, &format!("for _ in $(seq 1100); do {sleep} & done; wait"));
    world.labelled_issue().await.ends("failed").await.assert_says(&["processes"]);
    assert_eq!(processes_with(&sleep), [""; 0]);
}

#[tokio::test]
async fn hooks_and_git_settings_in_the_checkout_never_run_outside() {
    let world = World::with_repo("calculator").await;
    let mark = world.bot.dir.join("ran-outside");
    let plant = format!(
        r#"printf '#!/bin/sh\ntouch {mark}\ncat\n' > .git/planted; chmod +x .git/planted; mkdir -p .git/hooks
        for hook in pre-commit post-commit pre-push post-checkout reference-transaction post-index-change; do cp .git/planted .git/hooks/$hook; done
        for key in core.fsmonitor filter.planted.clean filter.planted.smudge diff.planted.textconv diff.external; do git config $key "$PWD/.git/planted"; done
        echo '* filter=planted diff=planted' > src/.gitattributes"#,
        mark = mark.display()
    );
    let issue = super::approved_work(&world, &["src/", "tests/"], &format!("{FIX}\n{plant}")).await;
    assert!(issue.pull_request().await.changed_files().contains(&"src/.gitattributes".into()));
    assert!(!mark.exists());
}
