//! What `/metrics` shows. Anyone may read it, so no label here names a repository or a person.
//!
//! Counters and histograms are this process's own. Gauges are read at each scrape.

use std::{collections::HashMap, sync::LazyLock, time::Duration};

use prometheus::{
    Counter, Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounterVec, Opts,
    Registry, TextEncoder, core::Collector,
};

use crate::support::money::Usd;

const STAGE_SECONDS: [f64; 11] =
    [1.0, 5.0, 15.0, 60.0, 180.0, 600.0, 1800.0, 3600.0, 14_400.0, 86_400.0, 604_800.0];
const OUTCOMES: [&str; 5] = ["in-review", "done", "failed", "blocked", "cancelled"];
const STAGES: [&str; 6] =
    ["queued", "planning", "awaiting-approval", "running", "verifying", "in-review"];

static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

struct Metrics {
    registry: Registry,
    outcomes: IntCounterVec,
    stages: HistogramVec,
    side_jobs: IntCounterVec,
    cost: Counter,
    gitea: IntCounterVec,
    gitea_time: Histogram,
    telegram: IntCounterVec,
}

/// How a call to a service went.
#[derive(Clone, Copy)]
pub enum Call {
    Ok,
    /// The service said no, which is often just an answer, such as "no such file".
    Refused,
    Failed,
}

impl Call {
    const NAMES: [&str; 3] = ["ok", "refused", "failed"];
}

impl Metrics {
    fn new() -> Self {
        let registry = Registry::new();
        // A series that appears only with its first event hides that event from `rate`.
        let counters = |name, help, label, values: &[&str]| {
            let all = add(&registry, IntCounterVec::new(Opts::new(name, help), &[label]));
            values.iter().for_each(|value| drop(all.with_label_values(&[value])));
            all
        };
        let outcomes = counters(
            "samovar_task_outcomes_total",
            "Tasks that reached this outcome.",
            "outcome",
            &OUTCOMES,
        );
        let side_jobs =
            Opts::new("samovar_side_jobs_total", "Side jobs that reached this outcome.");
        let side_jobs = add(&registry, IntCounterVec::new(side_jobs, &["kind", "outcome"]));
        for kind in ["answer", "review", "fix"] {
            OUTCOMES[1..].iter().for_each(|it| drop(side_jobs.with_label_values(&[kind, it])));
        }
        let calls = |name, help| counters(name, help, "result", &Call::NAMES);
        let gitea = calls("samovar_gitea_calls_total", "Calls to Gitea's API.");
        let telegram = calls("samovar_telegram_calls_total", "Calls to Telegram.");
        let stages =
            HistogramOpts::new("samovar_stage_seconds", "Time that tasks spent in a stage.");
        let stages =
            add(&registry, HistogramVec::new(stages.buckets(STAGE_SECONDS.into()), &["stage"]));
        STAGES.iter().for_each(|stage| drop(stages.with_label_values(&[stage])));
        let gitea_time =
            HistogramOpts::new("samovar_gitea_call_seconds", "Time to Gitea's answer.");
        let gitea_time = add(&registry, Histogram::with_opts(gitea_time));
        let cost =
            add(&registry, Counter::new("samovar_cost_usd_total", "What agents have spent."));
        Self { registry, outcomes, stages, side_jobs, cost, gitea, gitea_time, telegram }
    }
}

fn add<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("its name is valid");
    registry.register(Box::new(metric.clone())).expect("its name is its own");
    metric
}

/// Records a task's change of status. `left` is the old status and how long it lasted. Statuses are
/// named as in their labels.
pub fn task_moved(left: Option<(String, Duration)>, reached: Option<String>) {
    if let Some((stage, time)) = left.filter(|(status, _)| STAGES.contains(&&**status)) {
        METRICS.stages.with_label_values(&[stage]).observe(time.as_secs_f64());
    }
    if let Some(outcome) = reached.filter(|status| OUTCOMES.contains(&&**status)) {
        METRICS.outcomes.with_label_values(&[outcome]).inc();
    }
}

pub fn side_job_moved(kind: &str, reached: Option<String>) {
    if let Some(outcome) = reached.filter(|status| OUTCOMES.contains(&&**status)) {
        METRICS.side_jobs.with_label_values(&[kind, &outcome]).inc();
    }
}

pub fn spent(cost: Usd) {
    METRICS.cost.inc_by(cost.dollars());
}

pub fn gitea_call(call: Call, took: Duration) {
    METRICS.gitea.with_label_values(&[Call::NAMES[call as usize]]).inc();
    METRICS.gitea_time.observe(took.as_secs_f64());
}

pub fn telegram_call(call: Call) {
    METRICS.telegram.with_label_values(&[Call::NAMES[call as usize]]).inc();
}

/// One value of a gauge that has labels.
pub struct Series {
    pub name: &'static str,
    pub help: &'static str,
    pub labels: Vec<(&'static str, String)>,
    pub value: f64,
}

/// Renders all metrics in Prometheus's text format. Each of `gauges` is a name, a help text and a
/// value.
pub fn render(gauges: &[(&str, &str, f64)], series: &[Series]) -> String {
    let stored = Registry::new();
    for &(name, help, value) in gauges {
        add(&stored, Gauge::new(name, help)).set(value);
    }
    let mut labelled = HashMap::new();
    for Series { name, help, labels, value } in series {
        let (names, values): (Vec<_>, Vec<_>) = labels.iter().map(|(name, it)| (*name, it)).unzip();
        let new = || add(&stored, GaugeVec::new(Opts::new(*name, *help), &names));
        labelled.entry(name).or_insert_with(new).with_label_values(&values).set(*value);
    }
    let families = [stored.gather(), METRICS.registry.gather()].concat();
    TextEncoder::new().encode_to_string(&families).expect("every family has a name and a series")
}
