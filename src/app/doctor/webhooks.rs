//! Makes Gitea send webhooks, and checks that they arrive, which Gitea's API does not tell.
//!
//! Adding no labels to an issue changes nothing, yet fires the hooks that are really there. Where
//! the server has yet to add its hook, a trial hook is added, tested and removed.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use anyhow::Context;
use axum::{Router, body::Bytes, http::HeaderMap, routing::post};
use secrecy::{ExposeSecret, SecretString};
use tokio::{net::TcpListener, time::Instant};
use tokio_util::task::AbortOnDropHandle;
use url::Url;

use super::{Report, Server, connection::is_loopback};
use crate::{
    adapters::gitea::{Gitea, OptionalResponse, Repository},
    app::config::Config,
    inputs::sync::{arrivals::Arrivals, webhook},
};

const PART: &str = "webhooks";
const DELIVERY_TIMEOUT: Duration = Duration::from_secs(10);

pub async fn check(
    config: &Config,
    gitea: &Gitea,
    server: &Server,
    repositories: &[Repository],
    report: &mut Report,
) {
    let Some(url) = config.public_url.as_ref().and_then(|url| url.join("webhook").ok()) else {
        let every = humantime::format_duration(config.poll_interval);
        return report.ok(PART, &format!("none without `public_url`; the bot polls every {every}"));
    };
    if repositories.is_empty() {
        return report.skipped(PART, "the repositories");
    }
    let secret = server.webhook_secret.clone();
    let secret = secret.unwrap_or_else(|| uuid::Uuid::new_v4().to_string().into());
    let Ok(receiver) = Receiver::open(config, server, &secret).await else {
        return report.skipped(PART, "the server's address");
    };
    if let Err(error) = receiver.received().await {
        let fix = "Restart the server, so that it has these settings and this `admin_token`.";
        return report.fault(PART, &format!("{error:#}"), fix);
    }
    let probe = Probe { config, gitea, receiver, url, secret };
    if let Err(error) = probe.run(repositories, report).await {
        let fix = "If Gitea's app.ini has `DISABLE_WEBHOOKS`, take out `public_url`. Otherwise run the doctor again.";
        report.fault(PART, &format!("they could not be tried: {error:#}"), fix);
    }
}

/// What receives webhooks at `listen`: the running server, or else the doctor itself.
enum Receiver<'a> {
    Server(&'a Server),
    Own { received: Arc<Mutex<Arrivals>>, _serving: AbortOnDropHandle<std::io::Result<()>> },
}

impl<'a> Receiver<'a> {
    async fn open(
        config: &Config,
        server: &'a Server,
        secret: &SecretString,
    ) -> std::io::Result<Self> {
        if server.is_running {
            return Ok(Self::Server(server));
        }
        let received = Arc::<Mutex<Arrivals>>::default();
        let (arrivals, secret) = (received.clone(), secret.clone());
        let receive = async move |headers: HeaderMap, body: Bytes| {
            arrivals.lock().unwrap().count(&webhook::read(&headers, &body, secret.expose_secret()))
        };
        let routes = Router::new().route("/webhook", post(receive));
        let serving = axum::serve(TcpListener::bind(config.listen).await?, routes).into_future();
        Ok(Self::Own { received, _serving: AbortOnDropHandle::new(tokio::spawn(serving)) })
    }

    async fn received(&self) -> anyhow::Result<Arrivals> {
        match self {
            Self::Server(server) => server.arrivals().await.context("the server does not tell"),
            Self::Own { received, .. } => Ok(received.lock().unwrap().clone()),
        }
    }

    /// Returns the arrivals since `before`, once they are `enough` or the time is up.
    async fn wait(
        &self,
        before: &Arrivals,
        enough: impl Fn(&Arrivals) -> bool,
    ) -> anyhow::Result<Arrivals> {
        let end = Instant::now() + DELIVERY_TIMEOUT;
        loop {
            let new = self.received().await?.since(before);
            if enough(&new) || Instant::now() > end {
                return Ok(new);
            }
            tokio::select! {
                () = tokio::time::sleep(Duration::from_millis(100)) => {}
                // Catch Ctrl-C, so that the trial hook is still removed.
                _ = tokio::signal::ctrl_c() => anyhow::bail!("interrupted"),
            }
        }
    }
}

struct Probe<'a> {
    config: &'a Config,
    gitea: &'a Gitea,
    receiver: Receiver<'a>,
    url: Url,
    secret: SecretString,
}

impl Probe<'_> {
    async fn run(&self, repositories: &[Repository], report: &mut Report) -> anyhow::Result<()> {
        let (before, url) = (self.receiver.received().await?, &self.url);
        let (mut triggered, mut managed, mut untried) = (Vec::new(), Vec::new(), Vec::new());
        for repository in repositories {
            let repo = self.gitea.repo(repository);
            let awaits_hook = repository.permissions.admin && !self.has_hook(repository).await?;
            match repo.newest_issue().await?.filter(|_| !awaits_hook) {
                Some(issue) => {
                    match repo.trigger_label_hooks(issue.number).await.none_if_denied()? {
                        Some(()) => triggered.push(repository),
                        None => report.fault(
                            &repository.full_name,
                            "the bot may not label issues",
                            "Give it Write access, or its team the right to write issues.",
                        ),
                    }
                }
                None if repository.permissions.admin => managed.push(repository),
                None => untried.push(repository),
            }
        }
        if !untried.is_empty() {
            let found = format!("not tried in {}, for want of an issue", names(&untried));
            report.warning(PART, &found, "Open any issue there, and run the doctor again.");
        }

        let all_came = |new: &Arrivals| {
            let signed = triggered.iter().filter(|it| new.by_repo.contains_key(&it.id)).count();
            signed as u64 + new.badly_signed >= triggered.len() as u64
        };
        let new = self.receiver.wait(&before, all_came).await?;
        let (came, lost): (Vec<_>, Vec<_>) =
            triggered.iter().partition(|it| new.by_repo.contains_key(&it.id));
        if !came.is_empty() {
            report.ok(PART, &format!("they arrive at {url} from {}", names(&came)));
        }
        if !lost.is_empty() && new.badly_signed > 0 {
            let found =
                format!("they arrive with a wrong secret; none is right from {}", names(&lost));
            report.fault(
                PART,
                &found,
                &format!("Set the webhook's secret to {}. Where the bot is an admin, a restart of the server does that.", self.secret_is()),
            );
        } else if !lost.is_empty() {
            let add = format!(
                "See that the repository or its organisation has an active webhook to {url} for all issue and pull request events, with {} as its secret.",
                self.secret_is()
            );
            let fix = if came.is_empty() { self.way_in(&format!(" {add}")).await? } else { add };
            report.fault(PART, &format!("none arrives from {}", names(&lost)), &fix);
        }

        match managed.first() {
            Some(repository) if self.trial_hook_arrives(repository).await? => {
                let found = format!(
                    "a trial arrives at {url}; the server adds its own to {}",
                    names(&managed)
                );
                report.ok(PART, &found)
            }
            Some(_) => {
                let found = format!("a trial does not arrive at {url}");
                report.fault(PART, &found, &self.way_in("").await?)
            }
            None => {}
        }
        Ok(())
    }

    /// Whether the bot's webhook exists. Also removes the trial hook of a doctor that was killed.
    async fn has_hook(&self, repository: &Repository) -> anyhow::Result<bool> {
        let (repo, mut found) = (self.gitea.repo(repository), false);
        for hook in repo.hooks().await? {
            found |= hook.leads_to(self.url.as_str());
            if hook.leads_to(&self.trial_url()) {
                repo.delete_hook(hook.id).await?;
            }
        }
        Ok(found)
    }

    fn trial_url(&self) -> String {
        format!("{}?doctor", self.url)
    }

    async fn trial_hook_arrives(&self, repository: &Repository) -> anyhow::Result<bool> {
        let (repo, before) = (self.gitea.repo(repository), self.receiver.received().await?);
        let hook = repo.create_hook(&self.trial_url(), &self.secret, &["push"]).await?;
        let new = async {
            repo.test_hook(hook.id).await?;
            self.receiver.wait(&before, |new| new.about_no_issue > 0).await
        };
        let new = new.await;
        repo.delete_hook(hook.id).await?;
        Ok(new?.about_no_issue > 0)
    }

    /// Suggests a fix when nothing arrives. A call from here tells a wrong address from Gitea's
    /// refusal to call it.
    async fn way_in(&self, also: &str) -> anyhow::Result<String> {
        let (before, listen) = (self.receiver.received().await?, self.config.listen);
        let client = reqwest::Client::builder();
        let client = if is_loopback(&self.url) { client.no_proxy() } else { client };
        let _ = client.build()?.post(self.url.clone()).timeout(DELIVERY_TIMEOUT).send().await;
        let allow = format!(
            "Gitea refuses private addresses: add `ALLOWED_HOST_LIST = external, {}` to its app.ini, under [security] from Gitea 1.27 and else under [webhook], and restart it.{also}",
            self.url.host_str().unwrap_or_default().trim_matches(['[', ']'])
        );
        if self.receiver.received().await?.badly_signed > before.badly_signed {
            return Ok(allow);
        }
        let widen = match listen.ip().is_loopback() && !is_loopback(&self.url) {
            true => format!(", and set `listen` to \"0.0.0.0:{}\"", listen.port()),
            false => String::new(),
        };
        Ok(format!(
            "Even from here, `public_url` does not lead to {listen}. Correct it{widen}. Besides, {allow}"
        ))
    }

    fn secret_is(&self) -> String {
        match self.config.webhook_secret {
            Some(_) => "the value of `gitea.webhook_secret`".into(),
            None => format!(
                "what the server writes to {} at its first start",
                self.config.data_dir.join("webhook_secret").display()
            ),
        }
    }
}

fn names(repositories: &[&Repository]) -> String {
    Vec::from_iter(repositories.iter().map(|it| it.full_name.as_str())).join(", ")
}
