//! Installs from a fake conda-forge: in parallel, killed, failing, and pruned.

use std::{
    fs,
    time::{Duration, SystemTime},
};

use super::workshop::{Workshop, needs, script, told};
use crate::adapters::sandbox::Mode;

async fn until(is_so: impl Fn() -> bool) {
    let wait = async {
        while !is_so() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_mins(2), wait).await.unwrap();
}

#[tokio::test]
async fn a_default_that_meets_the_pin_changes_nothing() {
    let shop = Workshop::start(Mode::Off).await;
    script(&shop.home.join("uv"), "echo uv 0.9.3");
    let toolset = shop.provide(&shop.tools(true), &["uv>=0.9"]).await;
    assert!(told(&toolset).ends_with("uv 0.9.3"), "{toolset:?}");
    assert!(toolset.path.is_empty() && toolset.variables.is_empty(), "{toolset:?}");
    assert_eq!(shop.calls(""), [""; 0]);
}

#[tokio::test]
async fn two_bots_install_once_and_a_run_gets_only_the_tool_itself_read_only() {
    let shop = Workshop::start(Mode::Auto).await;
    let (one, other) = (shop.tools(true), shop.tools(true));
    let planned = one.at_hand(&shop.machine.sandbox, &needs(&["node=99"])).await;
    assert!(told(&planned).ends_with("will be installed") && shop.calls("").is_empty());

    let (first, second) =
        tokio::join!(shop.provide(&one, &["node=99"]), shop.provide(&other, &["node>=98"]));
    assert_eq!([told(&first), told(&second)], ["nodejs 99.1.0"; 2]);
    assert_eq!(shop.calls("create").len(), 1);
    let script = r#"node; command -v dependency; tee </dev/null -a "$(command -v node)" 2>/dev/null || echo kept"#;
    assert_eq!(shop.run(&first, script).await, "v99.1.0\nkept");

    let given = fs::read_to_string(shop.fake.join("env")).unwrap();
    assert!(given.contains("mirror.example") && !given.contains("decoy-token"), "{given}");
    assert!(!shop.data.join("tools/downloads/pkgs/nodejs").exists());
}

#[tokio::test]
async fn a_tool_is_installed_again_once_the_data_folder_has_moved() {
    let mut shop = Workshop::start(Mode::Off).await;
    drop(shop.provide(&shop.tools(true), &["uv=0.9.7"]).await);
    let moved = shop.data.with_file_name("moved");
    fs::create_dir(&moved).unwrap();
    fs::rename(shop.data.join("tools"), moved.join("tools")).unwrap();
    shop.data = moved;
    let toolset = shop.provide(&shop.tools(true), &["uv=0.9.7"]).await;
    assert_eq!(shop.run(&toolset, "uv").await, "uv 0.9.7");
    assert_eq!(shop.calls("create").len(), 2);
}

#[tokio::test]
async fn a_version_that_does_not_exist_gives_the_nearest_of_its_series() {
    let shop = Workshop::start(Mode::Off).await;
    let toolset = shop.provide(&shop.tools(true), &["uv=0.9.6"]).await;
    let expected = "uv 0.9.7: 0.9.7 is used instead, since no such version can be downloaded";
    assert!(told(&toolset).ends_with(expected), "{toolset:?}");
    assert_eq!(shop.run(&toolset, "uv").await, "uv 0.9.7");
}

#[tokio::test]
async fn a_failed_download_gives_what_is_at_hand_and_is_not_repeated_at_once() {
    let shop = Workshop::start(Mode::Off).await;
    script(&shop.home.join("node"), "echo v20.1.0");
    shop.set("offline", true);
    let tools = shop.tools(true);
    for _ in 0..2 {
        assert_eq!(
            told(&shop.provide(&tools, &["node=99"]).await),
            "nodejs 20.1.0: 20.1.0 is used instead, since micromamba failed: critical libmamba \
             Could not resolve host"
        );
    }
    assert_eq!(shop.calls("").len(), 1);
}

#[tokio::test]
async fn each_reason_for_a_missing_tool_is_named() {
    let shop = Workshop::start(Mode::Off).await;
    let reason = async |install, text| {
        let told = told(&shop.provide(&shop.tools(install), &[text]).await);
        told.split_once("since ").unwrap().1.to_owned()
    };
    assert_eq!(reason(false, "jq9").await, "the operator has turned tools.install off");
    assert_eq!(reason(true, "jq8").await, "conda-forge has no package of that name");
    shop.set("broken", true);
    assert_eq!(reason(true, "node=99").await, "the downloaded version does not run: no libc");
    assert!(!shop.data.join("tools/installed/nodejs/99.1.0").exists());
    fs::remove_file(shop.fake.join("micromamba")).unwrap();
    assert_eq!(reason(true, "jq9").await, "micromamba is not installed on the bot's machine");
}

#[tokio::test]
async fn a_package_that_the_bot_does_not_know_runs_no_code_while_it_installs() {
    let shop = Workshop::start(Mode::Off).await;
    let toolset = shop.provide(&shop.tools(true), &["jq9"]).await;
    assert_eq!(shop.run(&toolset, "jq9").await, "1.7");
    assert!(shop.calls("create")[0].contains("--skip-run-link-scripts --no-pyc"));
}

#[tokio::test]
async fn a_package_manager_that_conda_forge_lacks_comes_from_its_makers() {
    let shop = Workshop::start(Mode::Off).await;
    script(&shop.home.join("node"), "echo v22.1.0");
    let npm = r#"[ $1 = view ] && exec echo '["9.1.0", "9.2.0"]'
        [ "$2 $7" = "--ignore-scripts pnpm@9.1.0" ] && mkdir -p "$6/node_modules/.bin" && cd "$6/node_modules/.bin" &&
        printf '#!/bin/sh\necho 9.1.0\n' > pnpm && chmod +x pnpm"#;
    script(&shop.home.join("npm"), npm);
    let toolset = shop.provide(&shop.tools(true), &["pnpm=9.1.0"]).await;
    assert_eq!(told(&toolset), "nodejs 22.1.0\npnpm 9.1.0");
    assert_eq!(shop.run(&toolset, "pnpm").await, "9.1.0");
}

#[tokio::test]
async fn an_interrupted_install_ends_its_program_and_is_done_again() {
    let shop = Workshop::start(Mode::Off).await;
    let (tools, pid_file) = (shop.tools(true), shop.fake.join("pid"));
    shop.set("hang", true);
    tokio::select! {
        toolset = shop.provide(&tools, &["node=99"]) => panic!("it ended: {toolset:?}"),
        () = until(|| pid_file.exists()) => {}
    }
    let state = format!("/proc/{}/stat", fs::read_to_string(pid_file).unwrap().trim());
    until(|| fs::read_to_string(&state).ok().is_none_or(|it| it.contains(") Z "))).await;

    let planned = tools.at_hand(&shop.machine.sandbox, &needs(&["node=99"])).await;
    assert!(told(&planned).ends_with("will be installed"), "{planned:?}");
    shop.set("hang", false);
    assert_eq!(told(&shop.provide(&tools, &["node=99"]).await), "nodejs 99.1.0");
}

#[tokio::test]
async fn pruning_takes_leftovers_then_the_least_recently_used_and_nothing_in_use() {
    let shop = Workshop::start(Mode::Off).await;
    let (tools, long_ago) = (shop.tools(true), SystemTime::UNIX_EPOCH);
    let folder = |version| shop.data.join("tools/installed/uv").join(version);
    shop.provide(&tools, &["uv=0.9.1"]).await;
    shop.provide(&tools, &["uv=0.9.7"]).await;
    let in_use = shop.provide(&tools, &["uv=0.10"]).await;
    fs::create_dir_all(folder("0.8.0").join("prefix")).unwrap();
    let left = || ["0.8.0", "0.9.1", "0.9.7", "0.10.2"].map(|version| folder(version).exists());

    assert_eq!(tools.prune(long_ago, u64::MAX).await.unwrap(), 1);
    assert_eq!(left(), [false, true, true, true]);
    fs::File::open(folder("0.9.7").join("complete")).unwrap().set_modified(long_ago).unwrap();
    tools.prune(long_ago + Duration::from_secs(1), u64::MAX).await.unwrap();
    assert_eq!(left(), [false, true, false, true]);
    tools.prune(long_ago, 0).await.unwrap();
    assert_eq!(left(), [false, false, false, true]);
    drop(in_use);
    tools.prune(long_ago, 0).await.unwrap();
    assert_eq!(left(), [false; 4]);
}
