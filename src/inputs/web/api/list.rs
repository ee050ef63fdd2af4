//! `/tasks`: filtered, searched and paged.

use std::sync::Arc;

use axum::{Json, extract::FromRequestParts, http::request::Parts};
use schemars::{JsonSchema, SchemaGenerator};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{ApiResult, openapi::Described};
use crate::{
    inputs::web::{
        Problem, Web,
        auth::Viewer,
        input::{self, Params},
        task_index::Summary,
    },
    model::{Priority, Status},
};

const LARGEST_PAGE: u64 = 200;

#[derive(Clone, JsonSchema)]
pub struct Filter {
    status: Option<Status>,
    /// Only the tasks that wait for a person, or only the others.
    waiting: Option<bool>,
    /// The repository, as `owner/name`.
    repo: Option<String>,
    priority: Option<Priority>,
    /// Words that must all be in the title or in `owner/name#7`.
    q: Option<String>,
    /// The order of the tasks. The default is by repository and issue.
    pub sort: Option<Sort>,
    /// The page's number, counted from 1.
    page: Option<u64>,
    /// Tasks on a page: 50 by default, and at most 200.
    limit: Option<u64>,
}

#[derive(Clone, serde::Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Sort {
    Newest,
}

#[derive(Serialize, JsonSchema)]
pub struct TaskPage {
    tasks: Vec<Summary>,
    page: u64,
    limit: u64,
    /// The number of tasks that pass the filter, on all pages.
    total: usize,
    /// Gitea did not tell whether the viewer may read some repositories, so those are left out.
    is_partial: bool,
}

impl Filter {
    pub fn of(query: &Params) -> Result<Self, Problem> {
        fn named<T: DeserializeOwned>(
            query: &Params,
            field: &'static str,
            how: &'static str,
        ) -> Result<Option<T>, Problem> {
            serde_json::from_value(json!(query.get(field)))
                .map_err(|_| Problem::invalid(vec![(field, how)]))
        }
        let [page, limit] = input::numbers(query, ["page", "limit"], 1)?;
        Ok(Self {
            status: named(query, "status", "must be a status, such as `in-review`")?,
            waiting: (query.get("waiting").map(|it| it.parse()).transpose())
                .map_err(|_| Problem::invalid(vec![("waiting", "must be `true` or `false`")]))?,
            repo: query.get("repo").cloned(),
            priority: named(query, "priority", "must be `critical`, `high`, `medium` or `low`")?,
            q: query.get("q").map(|words| words.to_lowercase()),
            sort: named(query, "sort", "must be `newest`")?,
            page,
            limit,
        })
    }

    fn admits(&self, task: &Summary) -> bool {
        let has_all = |words: &String| {
            let text = format!("{} {}#{}", task.title, task.repo, task.issue).to_lowercase();
            words.split_whitespace().all(|word| text.contains(word))
        };
        self.status.is_none_or(|status| status == task.status)
            && self.waiting.is_none_or(|waiting| waiting == task.waits_for_a_person)
            && self.priority.is_none_or(|priority| priority == task.priority)
            && self.repo.as_ref().is_none_or(|repo| repo.eq_ignore_ascii_case(&task.repo))
            && self.q.as_ref().is_none_or(has_all)
    }
}

impl FromRequestParts<Arc<Web>> for Filter {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<Web>) -> Result<Self, Problem> {
        Self::of(&input::fields(parts.uri.query().unwrap_or_default().as_bytes()))
    }
}

impl Described for Filter {
    fn describe(operation: &mut Value, schemas: &mut SchemaGenerator) {
        let schema = Self::json_schema(schemas).to_value();
        let fields = schema["properties"].as_object().into_iter().flatten();
        let parameter = |(name, schema)| json!({"name": name, "in": "query", "schema": schema});
        operation["parameters"] = fields.map(parameter).collect();
    }
}

pub async fn show(viewer: Viewer, filter: Filter) -> ApiResult<TaskPage> {
    let (page, limit) = (filter.page.unwrap_or(1), filter.limit.unwrap_or(50).min(LARGEST_PAGE));
    let skip = usize::try_from((page - 1).saturating_mul(limit)).unwrap_or(usize::MAX);
    let admits_all = matches!(
        filter,
        Filter { status: None, waiting: None, repo: None, priority: None, q: None, .. }
    );
    if admits_all && filter.sort.is_none() && viewer.user().is_none() {
        // The store has an index for just this, so a node that nobody watches reads no other task.
        let (tasks, total) = viewer.web().store.tasks(skip, limit as usize).await?;
        let tasks = tasks.iter().filter_map(Summary::of).collect();
        return Ok(Json(TaskPage {
            tasks,
            page,
            limit,
            total,
            is_partial: viewer.has_unchecked_repos(),
        }));
    }
    let repos = viewer.repos().await?;
    let lines = viewer.lines().await?;
    let admitted = || {
        let all: Box<dyn Iterator<Item = _>> = match filter.sort {
            Some(Sort::Newest) => Box::new(lines.newest()),
            None => Box::new(lines.by_id()),
        };
        all.filter(|task| repos.contains_key(&task.id.repo) && filter.admits(task))
    };
    let tasks = admitted().skip(skip).take(limit as usize).map(|it| Summary::clone(it)).collect();
    let total =
        if admits_all { repos.values().map(|it| it.tasks).sum() } else { admitted().count() };
    Ok(Json(TaskPage { tasks, page, limit, total, is_partial: viewer.has_unchecked_repos() }))
}
