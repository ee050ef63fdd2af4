//! `GET /readyz` and `GET /metrics`. Anyone can call them, so the store is read at most once a
//! second, however many do.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use axum::{
    Router,
    http::{HeaderMap, header},
    routing::{MethodRouter, get},
};
use tokio::{
    sync::Mutex,
    time::{Instant, timeout},
};

use super::{AdminToken, Problem, api::spending};
use crate::{
    services::store::{Counts, Store},
    support::metrics::{self, Series},
};

const FRESH: Duration = Duration::from_secs(1);
/// How long to wait for the store's counts. The other metrics matter most while it hangs.
const STORE_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub struct Health {
    pub store: Store,
    /// Only with this do the metrics name repositories.
    pub admin_token: AdminToken,
    pub token_refused: tokio::sync::watch::Receiver<bool>,
    /// Set once this node has polled Gitea, or has found another node doing so.
    pub ready: Arc<AtomicBool>,
    pub has_sandbox: bool,
    pub agents_without_key: usize,
}

impl Health {
    pub(super) fn routes(self) -> Router {
        let metrics = metrics_route(self.clone());
        Router::new()
            .route("/metrics", metrics)
            .route("/readyz", get(async move || self.readiness()))
    }

    fn readiness(&self) -> Result<&'static str, Problem> {
        if self.store.trouble().borrow().is_some() {
            return Err(Problem::STORE_UNAVAILABLE);
        }
        if *self.token_refused.borrow() {
            return Err(Problem::TOKEN_REFUSED);
        }
        self.ready.load(Ordering::Relaxed).then_some("ready\n").ok_or(Problem::NOT_READY)
    }
}

fn metrics_route(health: Health) -> MethodRouter {
    let latest = Arc::<Mutex<Option<(Instant, Option<Counts>)>>>::default();
    get(async move |headers: HeaderMap| {
        let by_repo = match health.admin_token.is_in(&headers) {
            true => timeout(STORE_TIMEOUT, spending::by_repo(&health.store, |_| true)).await.ok(),
            false => None,
        };
        let mut latest = latest.lock().await;
        let (at, counts) = match latest.take().filter(|(at, _)| at.elapsed() < FRESH) {
            Some(fresh) => fresh,
            None => {
                let counts =
                    timeout(STORE_TIMEOUT, health.store.counts()).await.ok().and_then(Result::ok);
                (Instant::now(), counts)
            }
        };
        let by_repo = by_repo.and_then(Result::ok).unwrap_or_default();
        let text = metrics::render(&gauges(&health, counts.as_ref()), &series(&by_repo));
        *latest = Some((at, counts));
        ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text)
    })
}

/// Lists the gauges. Without `counts`, the store's are left out.
fn gauges(health: &Health, counts: Option<&Counts>) -> Vec<(&'static str, &'static str, f64)> {
    let keyless = health.agents_without_key;
    let own = [
        ("samovar_store_up", "Whether the store could be read.", counts.is_some().into()),
        ("samovar_sandbox_up", "Whether agents may run here.", health.has_sandbox.into()),
        ("samovar_agents_without_key", "Agents that cannot run.", keyless as f64),
    ];
    let stored = counts.into_iter().flat_map(|it| {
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

fn series(repos: &[spending::RepoSpending]) -> Vec<Series> {
    let mut all = Vec::new();
    for it in repos {
        let repo = vec![("repo", it.repo.clone()), ("repo_id", it.repo_id.to_string())];
        for spending::AgentSpending { agent, model, cost_usd } in &it.agents {
            let who = [("agent", agent), ("model", model)];
            let who = who.map(|(label, name)| (label, name.clone().unwrap_or_default()));
            let (name, help) = ("samovar_repo_cost_usd", "Spent in the last 30 days.");
            all.push(Series { name, help, labels: [&repo[..], &who].concat(), value: *cost_usd });
        }
        for (name, help, value) in [
            ("samovar_repo_merge_rate", "Merged share of the last 30 days.", it.merge_rate),
            ("samovar_repo_cost_per_merge_usd", "Over the last 30 days.", it.cost_per_merged_usd),
        ] {
            all.extend(value.map(|value| Series { name, help, labels: repo.clone(), value }));
        }
    }
    all
}
