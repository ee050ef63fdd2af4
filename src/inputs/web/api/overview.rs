//! `/overview`: how things stand in the repositories that the viewer may read.

use axum::Json;
use jiff::{Timestamp, ToSpan, tz::TimeZone};
use schemars::JsonSchema;
use serde::Serialize;

use super::ApiResult;
use crate::{
    inputs::web::{
        auth::{Right, Viewer},
        task_index::Summary,
    },
    model::Status,
};

const DAYS: i64 = 30;
const MOST_LISTED: usize = 8;

#[derive(Serialize, JsonSchema)]
pub struct Overview {
    /// Tasks that are planning, running or verifying.
    running: usize,
    queued: usize,
    /// Tasks that wait for a person: awaiting approval, in review or blocked.
    waiting: usize,
    tasks: usize,
    /// The latest few running tasks. `waiting_tasks` has the latest few waiting ones.
    running_tasks: Vec<Summary>,
    waiting_tasks: Vec<Summary>,
    today: Day,
    /// The last 30 days in UTC, with today last.
    days: Vec<Day>,
    /// The pull requests merged in those days. `closed` counts those closed unmerged.
    merged: i64,
    closed: i64,
    /// The share of merged pull requests among the merged and the closed, from 0 to 1.
    merge_rate: Option<f64>,
    /// All that was spent in those days, on failures too, divided by the merges.
    cost_per_merged_usd: Option<f64>,
    paused: bool,
    night: Night,
    /// Whether the viewer may pause, and run the night.
    may_steer: bool,
    /// Gitea did not tell whether the viewer may read some repositories, so those are left out.
    is_partial: bool,
}

#[derive(Clone, Serialize, JsonSchema)]
struct Day {
    date: String,
    done: i64,
    failed: i64,
    cost_usd: f64,
}

#[derive(Serialize, JsonSchema)]
struct Night {
    window: String,
    /// When the night ends. It is set only while one runs.
    #[schemars(with = "Option<String>")]
    until: Option<Timestamp>,
    /// What the night has spent. It covers all repositories, so only the admin token gets it.
    cost_usd: Option<f64>,
    max_cost_usd: f64,
}

pub async fn show(viewer: Viewer) -> ApiResult<Overview> {
    let (web, repos) = (viewer.web(), viewer.repos().await?);
    let is_readable = |task: &Summary| repos.contains_key(&task.id.repo);
    let tasks =
        Vec::from_iter(viewer.lines().await?.newest().filter(|it| is_readable(it)).cloned());
    let of = |wanted: &[Status]| {
        let found = Vec::from_iter(tasks.iter().filter(|task| wanted.contains(&task.status)));
        (found.len(), found.into_iter().take(MOST_LISTED).map(|it| Summary::clone(it)).collect())
    };
    let (running, running_tasks) = of(&[Status::Planning, Status::Running, Status::Verifying]);
    let (waiting, waiting_tasks) =
        of(&[Status::AwaitingApproval, Status::InReview, Status::Blocked]);

    let first = TimeZone::UTC.to_datetime(Timestamp::now()).date() - (DAYS - 1).days();
    let is_admin = viewer.user().is_none();
    let tallies = web.store.tallies(first, |repo| is_admin || repos.contains_key(&repo)).await?;
    let days = Vec::from_iter(first.series(1.day()).take(DAYS as usize).map(|date| {
        let it = tallies.get(&date).copied().unwrap_or_default();
        let cost_usd = it.cost as f64 / 1e6;
        Day { date: date.to_string(), done: it.done, failed: it.failed, cost_usd }
    }));
    let (merged, closed) =
        tallies.values().fold((0, 0), |sum, it| (sum.0 + it.merged, sum.1 + it.closed));
    let cost: f64 = days.iter().map(|day| day.cost_usd).sum();

    let (until, spent) = web.night_cycle.night.tonight().await?.unzip();
    Ok(Json(Overview {
        running,
        queued: of(&[Status::Queued]).0,
        waiting,
        tasks: tasks.len(),
        is_partial: viewer.has_unchecked_repos(),
        running_tasks,
        waiting_tasks,
        today: days[days.len() - 1].clone(),
        days,
        merged,
        closed,
        merge_rate: (merged + closed > 0).then(|| merged as f64 / (merged + closed) as f64),
        cost_per_merged_usd: (merged > 0).then(|| cost / merged as f64),
        paused: web.store.is_paused().await?,
        night: Night {
            window: web.night_cycle.night.settings.window.to_string(),
            until,
            cost_usd: spent.filter(|_| is_admin).map(|it| it.dollars()),
            max_cost_usd: web.night_cycle.night.settings.cost.dollars(),
        },
        may_steer: viewer.has_right_if_known(Right::ControlPool).await?,
    }))
}
