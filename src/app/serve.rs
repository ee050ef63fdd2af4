//! `samovar serve`: starts the parts of the bot and stops them again.

use std::{path::PathBuf, process::ExitCode, time::Duration};

use anyhow::{Context, bail};
use tokio::{
    signal::unix::{SignalKind, signal},
    time::{sleep, timeout},
};
use tokio_util::sync::CancellationToken;
use url::Url;

use super::{
    cli::{data, log},
    parts::Parts,
};
use crate::{
    adapters::gitea::{self, Gitea, User},
    app::config::{Config, Environment},
    engine::{TIME_TO_SAVE, Workspaces, worker},
    services::store::{self, FolderLock, Store},
    support::backoff,
};

/// How long stopped jobs get to store what they have saved, and the leader to send its messages.
const WIND_DOWN: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub struct Args {
    /// The settings file [default: samovar.toml, if there is one]
    #[arg(long, value_name = "FILE", env = "SAMOVAR_CONFIG")]
    config: Option<PathBuf>,
}

pub async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let environment = Environment::of_process();
    let mut config = Config::load(args.config.as_deref(), &environment)?;
    log::start(config.json_log, environment.get("SAMOVAR_LOG"));
    let (drain, abort) = on_signals()?;
    FolderLock::wait_for_release(&config.data_dir).await;
    let folder = data::lock_folder(&mut config)?;
    Workspaces::new(&config.data_dir).clear_all().await;
    let Some(store) = drain.run_until_cancelled(open_store(&config, &folder)).await else {
        return Ok(ExitCode::SUCCESS);
    };
    let (listen, gitea_url, grace) =
        (config.listen, config.gitea.url.clone(), config.shutdown_grace);
    let (warnings, data_dir) = (std::mem::take(&mut config.warnings), config.data_dir.clone());
    let parts = Parts::build(config, &environment, store?).await?;
    log::mask(parts.secrets.clone());
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    tracing::info!("keeping data in {}", data_dir.display());
    report_agents(&parts);

    let listener = (tokio::net::TcpListener::bind(listen).await)
        .with_context(|| format!("cannot listen on {listen}. Set `listen` to a free address"))?;
    tracing::info!("listening on {}", listener.local_addr()?);
    // Without this, a live event could wait for the acknowledgement of the one before.
    let listener = axum::serve::ListenerExt::tap_io(listener, |it| drop(it.set_nodelay(true)));
    tokio::spawn(axum::serve(listener, parts.routes.clone()).into_future());

    let Some(account) = drain.run_until_cancelled(sign_in(&parts.forge.gitea, &gitea_url)).await
    else {
        return Ok(ExitCode::SUCCESS);
    };
    let account = account?;
    tracing::info!("signed in to {gitea_url} as {}", account.login);
    tokio::join!(parts.forge.gitea.learn_root_url(), parts.forge.gitea.learn_page_size());
    parts.forge.set_account(account);
    work(parts, grace, drain, abort).await.map(|()| ExitCode::SUCCESS)
}

/// Works until a signal. Running jobs then get their `grace`, and the leader stays up to deliver
/// their comments.
async fn work(
    Parts { leader, runner, node, housekeeping, .. }: Parts,
    grace: Duration,
    drain: CancellationToken,
    abort: CancellationToken,
) -> anyhow::Result<()> {
    let retire = CancellationToken::new();
    let mut leader = tokio::spawn(leader.run(retire.clone()));
    let workers = tokio::spawn(worker::run(runner, node, drain.clone(), abort.clone()));
    let overdue = async {
        drain.cancelled().await;
        tracing::info!("stopping; running jobs get {grace:?}, and then go back to the queue");
        abort.run_until_cancelled(sleep(grace)).await;
        abort.cancel();
        sleep(TIME_TO_SAVE + WIND_DOWN).await;
    };
    // Better to exit, and be restarted, than to run on without a part.
    tokio::select! {
        drained = workers => drained.context("the worker pool stopped")?,
        led = &mut leader => return led?,
        _ = tokio::spawn(housekeeping) => bail!("the housekeeping stopped"),
        () = overdue => bail!("the running jobs did not stop in time"),
    }
    retire.cancel();
    timeout(WIND_DOWN, leader).await.context("the store did not answer in time")??
}

/// Waits for a database that is merely down.
async fn open_store(config: &Config, folder: &FolderLock) -> anyhow::Result<Store> {
    let is_shared = config.database_url.is_some();
    let store = loop {
        match data::open(config, folder).await {
            Err(error)
                if is_shared && error.downcast_ref().is_some_and(store::Error::is_retryable) =>
            {
                tracing::warn!("waiting for the database: {error}");
                sleep(Duration::from_secs(2)).await;
            }
            opened => break opened?,
        }
    };
    store.require_usable(&config.data_dir).await?;
    Ok(store)
}

/// Fails on a wrong token or address, but waits for a Gitea that is merely down.
async fn sign_in(gitea: &Gitea, url: &Url) -> anyhow::Result<User> {
    let scopes = gitea::SCOPES.join(", ");
    let new_token = format!("Set `gitea.token` (GITEA_TOKEN) to a token with the scopes {scopes}");
    let mut failures = 0;
    loop {
        match gitea.me().await {
            Ok(account) => match &gitea.lacking_scopes().await.unwrap_or_default()[..] {
                [] => return Ok(account),
                lacking => bail!("the token lacks {}. {new_token}", lacking.join(", ")),
            },
            Err(
                error @ (gitea::Error::TokenRefused { .. }
                | gitea::Error::Refused { status: 403, .. }),
            ) => {
                bail!("{error}. {new_token}")
            }
            Err(gitea::Error::Unreachable(why)) if why.contains("corrupt message") => {
                bail!("{url} speaks no TLS. Begin `gitea.url` (GITEA_URL) with http://")
            }
            Err(gitea::Error::Unreachable(why)) if why.contains("certificate") => {
                bail!(
                    "cannot trust {url}: {why}. For a private CA, set `gitea.ca_file` to its certificate"
                )
            }
            Err(
                error @ (gitea::Error::Unreachable(_)
                | gitea::Error::Server { .. }
                | gitea::Error::CircuitOpen(_)),
            ) => {
                tracing::warn!("waiting for {url}: {error}");
                let (first, longest) = (Duration::from_millis(250), Duration::from_secs(15));
                tokio::time::sleep(backoff::delay(failures, first, longest, error.retry_after()))
                    .await;
                failures += 1;
            }
            Err(error) => bail!(
                "{error}. Is `gitea.url` (GITEA_URL) right? It is {url}, and should be the address of Gitea's front page"
            ),
        }
    }
}

fn report_agents(parts: &Parts) {
    match &parts.sandbox {
        Ok(name) => tracing::info!("sandbox: {name}"),
        Err(unavailable) => tracing::error!("{unavailable}"),
    }
    for name in &parts.on_subscription {
        tracing::warn!("agent `{name}` runs on a subscription, so no cost ceiling applies to it");
    }
}

/// Returns `drain`, which the first signal fires, and `abort`, which a second one fires.
fn on_signals() -> std::io::Result<(CancellationToken, CancellationToken)> {
    let (drain, abort) = (CancellationToken::new(), CancellationToken::new());
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut signal, drain, abort) = (signal(kind)?, drain.clone(), abort.clone());
        tokio::spawn(async move {
            while signal.recv().await.is_some() {
                if drain.is_cancelled() { abort.cancel() } else { drain.cancel() }
            }
        });
    }
    Ok((drain, abort))
}
