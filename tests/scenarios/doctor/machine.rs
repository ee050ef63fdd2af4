//! Mistakes on the bot's own machine, and with the agent, Telegram and the store.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use axum::Router;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::get;

use super::{doctor, unused_url};
use kit::postgres::Postgres;
use kit::telegram::{Health, SUPERGROUP};
use kit::{World, loopback, shell};

fn script(path: &Path, body: &str) -> String {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, format!("#!/bin/sh\n{body}\n")).unwrap();
    fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
    path.to_str().unwrap().into()
}

#[tokio::test]
async fn micromamba_is_asked_for_while_installing_is_on() {
    let world = World::before_start().await;
    let bin = world.bot.dir.join("bin");
    let variables = [("PATH", bin.to_str().unwrap()), ("SAMOVAR_TOOLS__INSTALL", "true")];
    let missing = ["warning tools: micromamba is not installed", "set `tools.install` to false"];
    doctor(&world, &variables).await.says(&missing);
    doctor(&world, &variables[..1]).await.says(&["`tools.install` is off"]);
    script(&bin.join("micromamba"), "echo 2.9.0");
    doctor(&world, &variables).await.says(&["micromamba 2.9.0 installs missing ones"]);
}

#[tokio::test]
async fn git_the_sandbox_the_agent_and_telegram() {
    let world = World::before_start().await;
    let bin = world.bot.dir.join("bin");
    let bare = [("PATH", bin.to_str().unwrap()), ("SAMOVAR_SANDBOX__MODE", "bubblewrap")];
    script(&bin.join("bwrap"), "echo 'bwrap: Unknown option' >&2; exit 1");
    let sandbox: &[&str] = &["bwrap: Unknown option", "fix: Install bubblewrap"];
    doctor(&world, &bare)
        .await
        .faults(&[&["git: it is not installed", "apt install git"], sandbox]);
    script(&bin.join("git"), "echo git version 2.30.2");
    doctor(&world, &bare).await.faults(&[&["2.30.2 is too old", "git 2.38"], sandbox]);

    // A program of the operator's might spend money, so it is never started.
    let (eager, trace) = (bin.join("eager"), bin.join("trace"));
    let eager = script(&eager, &format!("touch {}", trace.display()));
    let unconfined =
        [("SAMOVAR_SANDBOX__MODE", "off"), ("SAMOVAR_AGENTS__SCRIPTED__COMMAND", &eager)];
    doctor(&world, &unconfined).await.faults(&[]).says(&["eager is there"]);
    assert!(!trace.exists());

    let variables = [
        ("SAMOVAR_SANDBOX__MODE", "off"),
        ("SAMOVAR_AGENTS__SCRIPTED__COMMAND", "no-such-agent"),
        ("TELEGRAM_BOT_TOKEN", "4711:a-revoked-token"),
    ];
    doctor(&world, &variables)
        .await
        .faults(&[&["`no-such-agent`", "`agents.scripted.command`"], &["token from BotFather"]])
        .says(&["warning sandbox: it is off"]);
    let chat: &[&str] = &["does not see the chat", "Add @stand_in_bot"];
    doctor(&world, &[("TELEGRAM_CHAT_ID", "100123")]).await.faults(&[chat]);
    world.telegram.set(Health::Kicked);
    doctor(&world, &[]).await.faults(&[chat]);
    world.telegram.set(Health::Up);
    let down = doctor(&world, &[("SAMOVAR_TELEGRAM__API_URL", &unused_url())]).await;
    down.faults(&[&["Telegram cannot be reached", "`telegram.api_url`"]]);

    let list = async |headers: HeaderMap| match headers["x-api-key"] == "the-right-model-key" {
        true if headers.contains_key("anthropic-version") => StatusCode::OK,
        _ => StatusCode::UNAUTHORIZED,
    };
    let api = loopback::serve(Router::new().route("/v1/models", get(list))).await;
    world.bot.set("agents.paid.env.ANTHROPIC_BASE_URL", api);
    doctor(&world, &[]).await.faults(&[
        &["agent paid", "npm install -g @anthropic-ai/claude-code"],
        &["it has no key", "Set ANTHROPIC_API_KEY"],
    ]);
    let (right, wrong) =
        (("ANTHROPIC_API_KEY", "the-right-model-key"), ("ANTHROPIC_API_KEY", "a-wrong-model-key"));
    let program = world.agent.program.with_file_name("paid");
    world
        .bot
        .set("agents.paid.command", vec![script(&program, "echo no a-wrong-model-key; exit 1")]);
    let broken = doctor(&world, &[wrong]).await;
    broken
        .faults(&[&["no [redacted]", "`sandbox.read`"], &["refuses ANTHROPIC_API_KEY", "new key"]]);
    script(&program, r#"[ "$*" = --version ] && echo 9.9"#);
    doctor(&world, &[right]).await.faults(&[]).says(&["sandbox: 9.9", "takes ANTHROPIC_API_KEY"]);
    let offline = [right, ("SAMOVAR_AGENTS__PAID__ENV__ANTHROPIC_BASE_URL", &unused_url())];
    doctor(&world, &offline).await.faults(&[&["cannot be reached", "Correct ANTHROPIC_BASE_URL"]]);

    assert_eq!(world.telegram.calls(), 0);
}

#[tokio::test]
async fn why_bubblewrap_is_refused_is_named_also_where_landlock_stands_in() {
    let world = World::before_start().await;
    let refusal = "bwrap: Creating new namespace failed: nesting depth or \
        /proc/sys/user/max_*_namespaces exceeded (ENOSPC)";
    let bwrap = world.agent.program.with_file_name("bin/bwrap");
    // It may be a link to the real one, which must not be written over.
    fs::remove_file(&bwrap).ok();
    script(&bwrap, &format!("echo '{refusal}' >&2; exit 1"));
    let (cause, fix) = ("limit on namespaces", "fix: Raise it");

    doctor(&world, &[("SAMOVAR_SANDBOX__MODE", "bubblewrap")]).await.faults(&[&[cause, fix]]);
    let auto = doctor(&world, &[("SAMOVAR_SANDBOX__MODE", "auto")]).await;
    auto.faults(&[]).says(&["warning sandbox: Landlock stands in", cause, fix]);

    world.bot.set("sandbox.mode", "bubblewrap");
    world.bot.start().await;
    let stop = world.labelled_issue().await.ends("failed").await;
    stop.assert_says(&[cause, "user.max_user_namespaces"]);
}

#[tokio::test]
async fn a_telegram_group_that_has_become_a_supergroup() {
    let world = World::before_start().await;
    world.telegram.upgrade();
    let fix = format!("fix: Set `telegram.chat_id` (TELEGRAM_CHAT_ID) to {SUPERGROUP}");
    doctor(&world, &[]).await.faults(&[]).says(&["warning Telegram", "supergroup", &fix]);
    let mended = doctor(&world, &[("TELEGRAM_CHAT_ID", &SUPERGROUP.to_string())]).await;
    mended.faults(&[]).says(&["ok      Telegram"]);
    assert_eq!(world.telegram.calls(), 0);
}

#[tokio::test]
async fn a_server_that_started_without_a_sandbox_or_a_key_needs_a_restart() {
    let world = World::before_start().await;
    let bin = world.bot.dir.join("bin");
    script(&bin.join("bwrap"), "exit 1");
    let mut serve = world.bot.command_with(world.bot.settings());
    serve.env("PATH", &bin).env("SAMOVAR_SANDBOX__MODE", "bubblewrap");
    serve.env("SAMOVAR_AGENTS__PAID__KIND", "claude");
    world.bot.start_as(serve).await;
    doctor(&world, &[])
        .await
        .faults(&[&["with no sandbox", "restart"], &["has no key", "restart"]]);
}

#[tokio::test]
async fn the_disk_the_port_and_the_store() {
    let world = World::before_start().await;
    let data = world.bot.data_dir();
    doctor(&world, &[]).await.faults(&[]).says(&["store: none yet"]);
    assert!(!data.exists());
    let taken = ("SAMOVAR_LISTEN", world.relay.url.trim_start_matches("http://"));
    doctor(&world, &[taken, ("SAMOVAR_DATA_DIR", "/proc/samovar")]).await.faults(&[
        &["cannot listen", "Set `listen`"],
        &["cannot write /proc/samovar", "install -d"],
        &["only 0 MB", "Free some space"],
    ]);

    world.telegram.set(Health::Kicked);
    world.bot.start().await;
    world.planned_issue().await;
    world.bot.logs("samovar dead-letters retry").await;
    world.telegram.set(Health::Up);
    world.bot.control(&["pause"]).await;
    let left = ["could not be delivered: 1", "samovar resume"];
    doctor(&world, &[]).await.faults(&[]).says(&[&left[..], &["open in the running"]].concat());

    world.bot.stop().await;
    let files = async || {
        let mut find = shell::command("find", &data, "");
        find.args(["-type", "f", "-printf", "%p %s %T@\n"]);
        shell::run(find).await
    };
    let before = files().await;
    doctor(&world, &[]).await.faults(&[]).says(&[&left[..], &["tasks in it: 1"]].concat());
    assert_eq!(files().await, before);
    fs::write(data.join("format"), "99").unwrap();
    doctor(&world, &[]).await.faults(&[&["format 99", "fix: Upgrade samovar"]]);
    fs::write(data.join("format"), "?").unwrap();
    doctor(&world, &[]).await.faults(&[&["damaged", "samovar import"]]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database() {
    let (database, world) = (Postgres::start(), World::with_repo("calculator").await);
    let data = world.bot.data_dir();
    world.bot.stop().await;
    let url = database.url();
    let beside_sled = doctor(&world, &[("SAMOVAR_DATABASE_URL", &url)]).await;
    beside_sled.faults(&[&["the database has no tasks", "`samovar export`"]]);
    fs::remove_dir_all(data.join("sled")).unwrap();
    doctor(&world, &[("SAMOVAR_DATABASE_URL", &url)])
        .await
        .faults(&[])
        .says(&["PostgreSQL answers"]);
    let tables = database.sql("select count(*) from pg_tables where tablename like 'samovar%'");
    assert_eq!(tables.unwrap(), "0");
    let stranger = url.replace("//samovar:", "//stranger:");
    doctor(&world, &[("SAMOVAR_DATABASE_URL", &stranger)]).await.faults(&[&["`database_url`"]]);
}
