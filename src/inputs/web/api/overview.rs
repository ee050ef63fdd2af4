//! `/overview`: how things stand in the repositories that the viewer may read.

use axum::Json;
use jiff::{Timestamp, ToSpan, civil::Date, tz::TimeZone};
use schemars::JsonSchema;
use serde::Serialize;

use super::ApiResult;
use crate::{
    inputs::{
        sync::Outage,
        web::{
            auth::{Right, Viewer},
            task_index::Summary,
        },
    },
    model::Status,
    services::store::Tally,
};

const DAYS: i64 = 30;

#[derive(Serialize, JsonSchema)]
pub struct Overview {
    /// Tasks that are planning, running or verifying.
    running: usize,
    queued: usize,
    /// Tasks that wait for a person: awaiting approval, in review, failed, blocked, or held up by a part.
    waiting: usize,
    tasks: usize,
    /// The running tasks, newest first. `waiting_tasks` has the waiting ones.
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
    /// Set while the bot cannot read Gitea.
    outage: Option<Outage>,
    /// The server's limit for a day, once it is reached.
    daily_limit_usd: Option<f64>,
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

/// The first of the days that the figures cover.
pub fn first_day() -> Date {
    TimeZone::UTC.to_datetime(Timestamp::now()).date() - (DAYS - 1).days()
}

pub async fn show(viewer: Viewer) -> ApiResult<Overview> {
    let (web, repos) = (viewer.web(), viewer.repos().await?);
    let is_readable = |task: &Summary| repos.contains_key(&task.id.repo);
    let tasks =
        Vec::from_iter(viewer.lines().await?.newest().filter(|it| is_readable(it)).cloned());
    let of = |wanted: fn(&Summary) -> bool| {
        Vec::from_iter(tasks.iter().filter(|it| wanted(it)).map(|it| Summary::clone(it)))
    };
    let running_tasks =
        of(|it| matches!(it.status, Status::Planning | Status::Running | Status::Verifying));
    let waiting_tasks = of(|it| it.waits_for_a_person);

    let (first, is_admin) = (first_day(), viewer.user().is_none());
    let counts = |repo| is_admin || repos.contains_key(&repo);
    let tallies = web.store.tallies(first, |day, repo| counts(repo).then_some(day)).await?;
    let days = Vec::from_iter(first.series(1.day()).take(DAYS as usize).map(|date| {
        let it = tallies.get(&date).cloned().unwrap_or_default();
        Day { date: date.to_string(), done: it.done, failed: it.failed, cost_usd: it.dollars() }
    }));
    let sum = |of: fn(&Tally) -> i64| tallies.values().map(of).sum();
    let total = Tally {
        cost: sum(|it| it.cost),
        merged: sum(|it| it.merged),
        closed: sum(|it| it.closed),
        ..Tally::default()
    };

    let (until, spent) = web.night_cycle.night.tonight().await?.unzip();
    Ok(Json(Overview {
        running: running_tasks.len(),
        queued: tasks.iter().filter(|it| it.status == Status::Queued).count(),
        waiting: waiting_tasks.len(),
        tasks: tasks.len(),
        is_partial: viewer.has_unchecked_repos(),
        running_tasks,
        waiting_tasks,
        today: days[days.len() - 1].clone(),
        days,
        merged: total.merged,
        closed: total.closed,
        merge_rate: total.merge_rate(),
        cost_per_merged_usd: total.dollars_per_merge(),
        outage: web.outage().await?,
        daily_limit_usd: web.daily_limit_reached().await?.map(|it| it.dollars()),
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
