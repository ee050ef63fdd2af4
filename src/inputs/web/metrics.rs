//! `GET /metrics`. Anyone can call it, so the store is asked at most once a second.

use std::{sync::Arc, time::Duration};

use axum::{
    http::header,
    routing::{MethodRouter, get},
};
use tokio::{
    sync::Mutex,
    time::{Instant, timeout},
};

use crate::{app::bot::Bot, services::store::Census, support::metrics};

const FRESH: Duration = Duration::from_secs(1);
/// The other figures matter most while the store hangs.
const PATIENCE: Duration = Duration::from_secs(3);

pub fn route<S: Clone + Send + Sync + 'static>(bot: Arc<Bot>) -> MethodRouter<S> {
    let latest = Arc::<Mutex<Option<(Instant, Option<Census>)>>>::default();
    get(async move || {
        let mut latest = latest.lock().await;
        let (at, census) = match latest.take().filter(|(at, _)| at.elapsed() < FRESH) {
            Some(fresh) => fresh,
            None => {
                let census = timeout(PATIENCE, bot.store.census()).await.ok().and_then(Result::ok);
                (Instant::now(), census)
            }
        };
        let text = metrics::render(&gauges(&bot, census.as_ref()));
        *latest = Some((at, census));
        ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)
    })
}

/// Without a census, the store's figures are left out.
fn gauges(bot: &Bot, census: Option<&Census>) -> Vec<(&'static str, &'static str, f64)> {
    let keyless = bot.agents.values().filter(|agent| agent.missing_key().is_some()).count();
    let own = [
        ("samovar_store_up", "Whether the store could be read.", census.is_some().into()),
        ("samovar_sandbox_up", "Whether agents may run here.", bot.sandbox.is_ok().into()),
        ("samovar_agents_without_key", "Agents that cannot run.", keyless as f64),
    ];
    let stored = census.into_iter().flat_map(|it| {
        [
            ("samovar_queue_depth", "Jobs that wait for a worker.", it.waiting_jobs as f64),
            ("samovar_jobs_running", "Jobs that a worker has.", it.running_jobs as f64),
            ("samovar_tasks", "Tasks in the store.", it.tasks as f64),
            ("samovar_dead_letters", "Messages that were given up on.", it.dead_letters as f64),
            ("samovar_cost_today_usd", "Spent since midnight UTC.", it.spent_today.dollars()),
            ("samovar_paused", "Whether the queue is paused.", it.is_paused.into()),
        ]
    });
    own.into_iter().chain(stored).collect()
}
