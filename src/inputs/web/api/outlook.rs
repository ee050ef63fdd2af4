//! What holds a task up, and what its page can offer about that.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;
use tokio::time::timeout;

use super::commands::Settings;
use crate::{
    inputs::{
        sync::Outage,
        web::{Problem, Web},
    },
    model::{Activity, Advice, Stage, Stop, Task, Trigger},
    support::templates,
};

const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Serialize, JsonSchema)]
pub struct Outlook {
    /// Why it has failed or is blocked, in Markdown, as its issue says it.
    reason: Option<String>,
    /// The commands that work now.
    commands: Vec<&'static str>,
    /// The settings that would lift the limit that it has reached.
    raise: Option<Settings>,
    /// Whether `cancel` closes a pull request.
    has_open_pull: bool,
    /// Whether its next job cannot start, because the server is paused.
    paused: bool,
    /// The server's limit for a day, if it is reached and this task is open.
    daily_limit_usd: Option<f64>,
    /// Whether the issue was edited after the plan was made.
    is_outdated: bool,
    /// `open`, `closed` or `deleted`, or `out_of_reach` while the bot has no access or does not serve it.
    issue_state: &'static str,
    /// The issues that it waits for.
    blockers: Vec<String>,
    /// Set while the bot cannot read Gitea.
    outage: Option<Outage>,
}

impl Outlook {
    pub async fn of(web: &Web, task: &Task) -> Result<Self, Problem> {
        let daily_limit = web.daily_limit_reached().await?.filter(|_| task.is_open());
        let is_served = web.forge.policy.repos.keep(&task.issue.repo, &task.admitted_as);
        let is_paid = task.spending.limits.is_none_or(|limits| limits.cost.is_some());
        let waits_for_tomorrow = daily_limit.is_some() && is_paid;
        let starts_at_night = task.triggers.contains(&Trigger::NightLabel);
        let mut commands = task.actions();
        // A limit may have been raised elsewhere. A page must not hang with Gitea to find out.
        if task.limit_in_the_way().is_some()
            && task.issue.open
            && matches!(timeout(PATIENCE, require_budget(web, task)).await, Ok(Ok(())))
        {
            commands.insert(0, "retry");
        }
        commands.retain(|name| match *name {
            "retry" | "revise" => is_served && !waits_for_tomorrow,
            "approve" => is_served && (!waits_for_tomorrow || starts_at_night),
            name => is_served || name == "cancel",
        });
        let plan_text = match &task.stage {
            Stage::Stopped { next, .. } => next.contract().and_then(|it| it.text.as_ref()),
            _ => task.contract().and_then(|it| it.text.as_ref()),
        };
        let is_at_hand = task.issue.open && task.suspended.is_none() && is_served;
        let needs_a_worker =
            task.waiting_plan().is_some() || task.job().is_some_and(|job| !job.claimed);
        Ok(Self {
            reason: reason(task).map(|text| web.secrets.redact(&text)),
            commands,
            raise: (task.spending.exhausted.as_ref())
                .filter(|_| is_at_hand && task.side_job.is_none() && !waits_for_tomorrow)
                .and_then(Settings::lifting),
            has_open_pull: task.pull.is_open() || matches!(task.stage, Stage::Publishing { .. }),
            paused: needs_a_worker && web.store.is_paused().await?,
            daily_limit_usd: daily_limit.map(|it| it.dollars()),
            is_outdated: task.advice() == Advice::Replan
                || task.is_open() && plan_text.is_some_and(|text| task.is_outdated(text)),
            issue_state: match &task.issue {
                issue if issue.is_gone => "deleted",
                _ if task.suspended.is_some() || !is_served => "out_of_reach",
                issue if issue.open => "open",
                _ => "closed",
            },
            blockers: match task.job().map(|job| &job.activity) {
                Some(Activity::Behind { blockers }) => blockers.clone(),
                _ => Vec::new(),
            },
            outage: web.outage().await?,
        })
    }
}

/// Refuses a `retry` that a limit would stop at once.
pub async fn require_budget(web: &Web, task: &Task) -> Result<(), Problem> {
    let spending = &task.spending;
    if matches!(spending.exhausted, Some(Stop::OverDailyCost { .. }))
        && web.daily_limit_reached().await?.is_some()
    {
        return Err(Problem::REFUSED.saying("The server's budget for today is still spent."));
    }
    let Some(stop) = task.limit_in_the_way() else { return Ok(()) };
    // The repository's settings or the server's ceiling may have been raised since.
    let settings = web.forge.permission_in(None, task.id.repo).await?.1.unwrap_or_default();
    let limits = spending.budget.or(settings.budget).within(web.forge.policy.ceilings);
    match stop {
        Stop::OverCost { limit, .. } if limits.cost <= Some(*limit) => {}
        Stop::OverTime { limit, .. } if limits.time <= *limit => {}
        _ => return Ok(()),
    }
    Err(Problem::REFUSED
        .saying("Its budget is spent, so it would stop again. Raise the limit instead."))
}

fn reason(task: &Task) -> Option<String> {
    let template = match task.side_job {
        Some(_) => "comments/side-job-ended.md",
        None => "comments/stopped.md",
    };
    let it = task.outputs.stop.as_ref()?;
    let context = json!({"it": it, "files": [], "hosts": task.hosts, "side_job": task.side_job});
    Some(templates::render(template, &context))
}
