//! The `samovar serve` that has these settings, if one is running.

use std::{net::SocketAddr, time::Duration};

use reqwest::{RequestBuilder, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use tokio::net::TcpListener;

use super::Report;
use crate::{app::config::Config, inputs::sync::arrivals::Arrivals, services::store::FolderLock};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Server {
    pub is_running: bool,
    /// The token from the settings, or the one generated at an earlier start.
    pub admin_token: Option<SecretString>,
    pub webhook_secret: Option<SecretString>,
    listen: SocketAddr,
    address: SocketAddr,
    client: reqwest::Client,
}

impl Server {
    pub async fn find(config: &Config) -> Self {
        let or_generated = |given: &Option<SecretString>, name| {
            let generated = || std::fs::read_to_string(config.data_dir.join(name)).ok();
            given.clone().or_else(|| Some(generated()?.trim().into()))
        };
        Self {
            is_running: FolderLock::is_taken(&config.data_dir),
            admin_token: or_generated(&config.admin_token, "admin_token"),
            webhook_secret: or_generated(&config.webhook_secret, "webhook_secret"),
            listen: config.listen,
            address: config.own_address(),
            client: reqwest::Client::builder().no_proxy().build().unwrap_or_default(),
        }
    }

    pub async fn check(&self, report: &mut Report) {
        let listen = self.listen;
        if !self.is_running {
            return match TcpListener::bind(listen).await {
                Ok(_) => report.ok("server", &format!("not running, and {listen} is free")),
                Err(error) => report.fault(
                    "server",
                    &format!("cannot listen on {listen}: {error}"),
                    "Set `listen` to a free address. If samovar runs there, run the doctor as its user and with its settings.",
                ),
            };
        }
        let answer = match self.get("readyz").send().await {
            Ok(answer) => answer,
            Err(_) => {
                return report.fault(
                    "server",
                    &format!("a samovar uses the data folder, but none answers at {listen}"),
                    "Restart it, so that it has these settings, or give each its own `data_dir`.",
                );
            }
        };
        // The server checked both at its start, in an environment that may differ from the
        // doctor's.
        for (metric, lacks, found) in [
            ("samovar_sandbox_up", (|it| it == 0) as fn(u64) -> bool, "no sandbox"),
            ("samovar_agents_without_key", |it| it > 0, "an agent that has no key"),
        ] {
            if self.metric(metric).await.is_some_and(lacks) {
                let fix = "Mend any other fault here, and restart it with this environment.";
                report.fault("server", &format!("it has started with {found}"), fix);
            }
        }
        if answer.status() == StatusCode::OK {
            return report.ok("server", &format!("running and ready at {listen}"));
        }
        let problem: serde_json::Value = answer.json().await.unwrap_or_default();
        let why = problem["detail"].as_str().unwrap_or("it gives no reason");
        let fix = "Mend the other faults here. If there are none, its log says what it waits for.";
        report.fault("server", &format!("running, but not ready: {why}"), fix);
    }

    /// Reads a metric that has no labels from `/metrics`.
    pub async fn metric(&self, name: &str) -> Option<u64> {
        let all = self.get("metrics").send().await.ok()?.text().await.ok()?;
        all.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
    }

    pub async fn arrivals(&self) -> reqwest::Result<Arrivals> {
        let token = self.admin_token.as_ref().map_or("", |token| token.expose_secret());
        let answer = self.get("webhook/arrivals").bearer_auth(token).send().await?;
        answer.error_for_status()?.json().await
    }

    fn get(&self, path: &str) -> RequestBuilder {
        self.client.get(format!("http://{}/{path}", self.address)).timeout(ANSWER_TIMEOUT)
    }
}
