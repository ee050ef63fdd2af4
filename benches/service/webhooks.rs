//! A flood of signed webhooks, beside Probot with an empty handler, and the memory that it takes.

use std::{fs, process::Stdio, time::Duration};

use hmac::{Hmac, KeyInit, Mac};
use rustix::process::Pid;
use serde_json::Value;

use kit::{postgres::unused_port, shell, wait::wait_until, world::WEBHOOK_SECRET};

use crate::{
    load::{Load, flood},
    measure::{cpu_time, on_stand_in, resident_megabytes, row},
};

const PROBOT: &str = "probot@14";
const BYTES: usize = 6 << 10;

struct Server {
    load: Load,
    cpu_each: Duration,
    idle: f64,
    flooded: f64,
}

pub async fn run() {
    let world = on_stand_in().await;
    world.bot.set("poll_interval", "30s");
    world.bot.start().await;
    let request = request(&world.maintainer().open_issue("Not for the bot").await.json().await);
    let address = world.bot.address.lock().unwrap().clone().unwrap();
    let ours = Server::at(address.trim_start_matches("http://"), world.bot.pid(), &request).await;
    drop(world);
    let theirs = probot(&request).await;

    let (rate, other) = (ours.load.per_second, theirs.load.per_second);
    let measured = format!("{:.1} times Probot's: {rate:.0} and {other:.0}", rate / other);
    row("Signed 6 KB webhooks a second", &measured);
    let (p99, other) = (ours.load.p99, theirs.load.p99);
    let measured =
        format!("{:.1} times as short: {p99:.1?} and {other:.1?}", other.div_duration_f64(p99));
    row("Their p99", &measured);
    let (cpu, other) = (ours.cpu_each, theirs.cpu_each);
    row("The CPU time of each", &format!("{cpu:.0?}; Probot {other:.0?}"));
    for (when, ours, theirs) in
        [("idle", ours.idle, theirs.idle), ("after that flood", ours.flooded, theirs.flooded)]
    {
        let measured = format!("{ours:.0} MB; Probot {theirs:.0} MB");
        row(&format!("Memory, {when}"), &measured);
    }
}

impl Server {
    async fn at(address: &str, process: Pid, request: &[u8]) -> Self {
        tokio::time::sleep(Duration::from_secs(3)).await;
        let idle = resident_megabytes(process);
        let before = cpu_time(process);
        let load = flood(address, request).await;
        let cpu_each = (cpu_time(process) - before) / load.sent;
        Self { load, cpu_each, idle, flooded: resident_megabytes(process) }
    }
}

/// A recorded webhook, about `issue`, so that the bot has something to look at.
fn request(issue: &Value) -> Vec<u8> {
    let recorded = include_str!("../../fixtures/gitea-webhooks/issue_label.label_updated.json");
    let mut payload: Value = serde_json::from_str(recorded).unwrap();
    payload["repository"]["id"] = issue["repository"]["id"].clone();
    payload["issue"]["number"] = issue["number"].clone();
    payload["issue"]["body"] = "".into();
    payload["issue"]["body"] = "x".repeat(BYTES - format!("{payload:#}").len()).into();
    let body = format!("{payload:#}");
    let mac = Hmac::<sha2::Sha256>::new_from_slice(WEBHOOK_SECRET.as_bytes()).unwrap();
    let signature = hex::encode(mac.chain_update(&body).finalize().into_bytes());
    let head = format!(
        "POST /webhook HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n\
        Content-Length: {BYTES}\r\nX-GitHub-Event: issues\r\nX-GitHub-Delivery: 1\r\n\
        X-Gitea-Signature: {signature}\r\nX-Hub-Signature-256: sha256={signature}\r\n\r\n"
    );
    (head + &body).into()
}

async fn probot(request: &[u8]) -> Server {
    let (dir, port) = (tempfile::tempdir().unwrap(), unused_port());
    let mut npm = std::process::Command::new("npm");
    npm.args(["install", "--silent", "--no-audit", PROBOT, "--prefix"]).arg(dir.path());
    shell::run(npm).await;
    fs::write(dir.path().join("app.mjs"), "export default (app) => app.onAny(() => {});").unwrap();

    let mut probot = shell::command(dir.path().join("node_modules/.bin/probot"), dir.path(), "");
    probot.args(["run", "./app.mjs"]).stdout(Stdio::null());
    probot.env("PATH", std::env::var_os("PATH").unwrap_or_default());
    probot.env("PRIVATE_KEY", rcgen::KeyPair::generate().unwrap().serialize_pem());
    probot.env("PORT", port.to_string()).envs([
        ("HOST", "127.0.0.1"),
        ("APP_ID", "1"),
        ("NODE_ENV", "production"),
        ("LOG_LEVEL", "warn"),
        ("WEBHOOK_PATH", "/webhook"),
        ("WEBHOOK_SECRET", WEBHOOK_SECRET),
    ]);
    let process = tokio::process::Command::from(probot).kill_on_drop(true).spawn().unwrap();
    let address = format!("127.0.0.1:{port}");
    wait_until("Probot", async || tokio::net::TcpStream::connect(&address).await.is_ok()).await;
    Server::at(&address, Pid::from_raw(process.id().unwrap().cast_signed()).unwrap(), request).await
}
