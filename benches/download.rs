//! Times a download from a confined run against the same one from an open run:
//! `cargo bench --bench download`. `docs/performance.md` has the figures.

use std::{convert::Infallible, fs, time::Duration};

use axum::{
    Router,
    body::{Body, Bytes},
    extract::Path,
    routing::get,
};
use futures::{StreamExt, stream};
use kit::{World, loopback};
use serde_json::Value;
use tokio::time::Instant;

const MEGABYTE: usize = 1_000_000;
const RUNS: usize = 5;
/// A name, the megabytes to download, and the microseconds that the server takes for each.
const LINKS: [(&str, u32, u32); 3] =
    [("100 Mbit/s", 25, 80_000), ("1 Gbit/s", 250, 8_000), ("Loopback, unpaced", 2_000, 0)];

#[tokio::main]
async fn main() {
    let server = loopback::serve(Router::new().route("/{megabytes}/{pace}", get(send))).await;
    let world = World::before_start().await;
    world.bot.allow(&server);
    println!("| Link | Megabytes | Open | Confined | Ratio |\n|---|--:|--:|--:|--:|");
    for (link, megabytes, pace) in LINKS {
        let url = format!("{server}/{megabytes}/{pace}");
        let mut seconds = [Vec::new(), Vec::new()];
        for _ in 0..RUNS {
            for (network, times) in ["open", "confined"].into_iter().zip(&mut seconds) {
                times.push(time(&world, network, &url).await);
            }
        }
        let [open, confined] = seconds.map(|mut times| {
            times.sort_by(f64::total_cmp);
            times[RUNS / 2]
        });
        println!(
            "| {link} | {megabytes} | {open:.2} s | {confined:.2} s | {:.2} |",
            confined / open
        );
    }
}

async fn send(Path((megabytes, pace)): Path<(u32, u32)>) -> Body {
    let (began, chunk) = (Instant::now(), Bytes::from(vec![1; MEGABYTE]));
    Body::from_stream(stream::iter(1..=megabytes).then(move |number| {
        let (chunk, due) = (chunk.clone(), began + Duration::from_micros(pace.into()) * number);
        async move {
            if due > Instant::now() {
                tokio::time::sleep_until(due).await;
            }
            Ok::<_, Infallible>(chunk)
        }
    }))
}

/// The seconds of a check that downloads `url`. With a proxy, it asks for a tunnel as HTTPS does.
async fn time(world: &World, network: &str, url: &str) -> f64 {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join(".gitea")).unwrap();
    let settings = format!("[verify]\ntest = 'curl -fsp --noproxy \"\" -o /dev/null {url}'");
    fs::write(folder.path().join(".gitea/samovar.toml"), settings).unwrap();
    world.bot.set("sandbox.network", network);
    let inspect =
        world.bot.operator(&["inspect", "checks", folder.path().to_str().unwrap(), "--json"]);
    let output = tokio::process::Command::from(inspect).output().await.unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["checks"][0]["seconds"]
        .as_f64()
        .unwrap()
}
