//! The git module against real git, over HTTP on loopback.

mod folder;
mod judging;
mod network;
mod patches;
mod reading;
mod server;

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
    sync::atomic::{AtomicU32, Ordering},
};

use server::{Server, TOKEN};
use tempfile::TempDir;

use super::*;

const PUBLIC_URL: &str = "https://forge.invalid/code/";

struct World {
    root: TempDir,
    server: Server,
    mirrors: Mirrors,
    checkouts: AtomicU32,
}

impl World {
    async fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let server = Server::start(root.path().join("served")).await;
        let remote = Remote {
            url: server.url.clone(),
            token: TOKEN.into(),
            ca_file: None,
            longest_stall: std::time::Duration::from_secs(120),
        };
        let mirrors = Mirrors::new(root.path().join("mirrors"), remote);
        Self { root, server, mirrors, checkouts: AtomicU32::new(0) }
    }

    /// A world with `acme/app`, whose one commit holds what `script` makes, checked out.
    async fn with(script: &str) -> (Self, Oid, Checkout) {
        let world = Self::new().await;
        let base = world.publish("acme/app", script);
        let checkout = world.checkout().await.unwrap();
        (world, base, checkout)
    }

    fn served(&self, name: &str) -> PathBuf {
        self.root.path().join(format!("served/{name}.git"))
    }

    /// Runs `script` in a served repository and commits the result.
    fn publish(&self, name: &str, script: &str) -> Oid {
        fs::create_dir_all(self.served(name)).unwrap();
        let script = format!(
            "[ -d .git ] || git init -qb main\n{script}\ngit add -A; git commit -qm next --allow-empty"
        );
        sh(&self.served(name), &script);
        Oid::parse(sh(&self.served(name), "git rev-parse HEAD")).unwrap()
    }

    async fn mirror(&self) -> Mirror {
        let sha256 = sh(&self.served("acme/app"), "git rev-parse --show-object-format") == "sha256";
        let html_url = format!("{PUBLIC_URL}acme/app");
        self.mirrors.open(Source { html_url, sha256, ..source("acme/app") }).await.unwrap()
    }

    async fn checkout(&self) -> Result<Checkout> {
        let mirror = self.mirror().await;
        let job = self.root.path().join(self.checkouts.fetch_add(1, Ordering::Relaxed).to_string());
        mirror.checkout(&mirror.fetch("main").await?, &job.join("work"), &job.join("private")).await
    }
}

/// The repository with the id 1, while it has this name.
fn source(name: &'static str) -> Source {
    let present_name = std::sync::Arc::new(move || Box::pin(async move { Ok(name.into()) }) as _);
    Source { id: 1, full_name: name.into(), html_url: String::new(), sha256: false, present_name }
}

fn sh(folder: &Path, script: &str) -> String {
    let identity = ["AUTHOR_NAME", "AUTHOR_EMAIL", "COMMITTER_NAME", "COMMITTER_EMAIL"];
    let output = Command::new("sh")
        .args(["-ec", script])
        .current_dir(folder)
        .envs([("GIT_CONFIG_NOSYSTEM", "1"), ("GIT_CONFIG_GLOBAL", "/dev/null")])
        .envs(identity.map(|name| (format!("GIT_{name}"), "writer")))
        .output()
        .unwrap();
    assert!(output.status.success(), "{script}\n{}", lossy(&output.stderr));
    lossy(&output.stdout).trim().to_owned()
}

fn bot() -> Identity {
    Identity { name: "самовар".into(), email: "bot@example.org".into() }
}

/// Runs `script` as the agent and commits what it did.
async fn work(checkout: &Checkout, parent: &Oid, script: &str, message: &str) -> Oid {
    sh(checkout.path(), script);
    let tree = checkout.snapshot().await.unwrap();
    checkout.repository().commit(&tree, &[parent], &bot(), message, None).await.unwrap()
}

/// The paths in which the folder differs from `base`.
async fn changed(checkout: &Checkout, base: &Oid) -> Vec<String> {
    let tree = checkout.snapshot().await.unwrap();
    let changes = checkout.repository().changes(base, &tree).await.unwrap();
    changes.iter().flat_map(FileChange::paths).map(str::to_owned).collect()
}
