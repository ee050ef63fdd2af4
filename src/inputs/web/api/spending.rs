//! `/spending`: what each repository has cost, and what came of it.

use axum::Json;
use schemars::JsonSchema;
use serde::Serialize;

use super::{ApiResult, overview::first_day};
use crate::{
    inputs::web::auth::Viewer,
    services::store::{self, Store},
};

#[derive(Serialize, JsonSchema)]
pub struct Spending {
    /// The last 30 days in UTC, the dearest repository first.
    repos: Vec<RepoSpending>,
    /// Gitea did not tell whether the viewer may read some repositories, so those are left out.
    is_partial: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct RepoSpending {
    pub repo: String,
    pub repo_id: u64,
    cost_usd: f64,
    /// The pull requests that were merged. `closed` counts those closed unmerged.
    merged: i64,
    closed: i64,
    /// The share of merged pull requests among the merged and the closed, from 0 to 1.
    pub merge_rate: Option<f64>,
    /// All that was spent, on failures and side jobs too, divided by the merges.
    pub cost_per_merged_usd: Option<f64>,
    /// They add up to `cost_usd`.
    pub agents: Vec<AgentSpending>,
}

#[derive(Serialize, JsonSchema)]
pub struct AgentSpending {
    /// `None` for runs that have not ended, or whose agent is not on record.
    pub agent: Option<String>,
    /// `None` where the agent picks its model.
    pub model: Option<String>,
    pub cost_usd: f64,
}

pub async fn show(viewer: Viewer) -> ApiResult<Spending> {
    let readable = viewer.repos().await?;
    let repos = by_repo(&viewer.web().store, |repo| readable.contains_key(&repo)).await?;
    Ok(Json(Spending { repos, is_partial: viewer.has_unchecked_repos() }))
}

pub async fn by_repo(
    store: &Store,
    wanted: impl Fn(u64) -> bool,
) -> store::Result<Vec<RepoSpending>> {
    let mut repos = Vec::new();
    for (repo_id, tally) in store.tallies(first_day(), |_, it| wanted(it).then_some(it)).await? {
        let rest = tally.cost - tally.by_agent.values().sum::<i64>();
        let known = tally.by_agent.iter().map(|((agent, model), cost)| (Some(agent), model, *cost));
        let all = known.chain((rest > 0).then_some((None, &None, rest)));
        let mut agents = Vec::from_iter(all.map(|(agent, model, cost)| AgentSpending {
            agent: agent.cloned(),
            model: model.clone(),
            cost_usd: cost as f64 / 1e6,
        }));
        agents.sort_by(|a, b| b.cost_usd.total_cmp(&a.cost_usd));
        repos.push(RepoSpending {
            repo: store.name_of_repo(repo_id).await?.unwrap_or_default(),
            repo_id,
            cost_usd: tally.dollars(),
            merged: tally.merged,
            closed: tally.closed,
            merge_rate: tally.merge_rate(),
            cost_per_merged_usd: tally.dollars_per_merge(),
            agents,
        });
    }
    repos.sort_by(|a, b| b.cost_usd.total_cmp(&a.cost_usd));
    Ok(repos)
}
