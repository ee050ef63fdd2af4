//! One task, with its timeline, logs and patches.

use std::sync::Arc;

use axum::{
    Json,
    extract::{FromRequestParts, Path},
    http::{HeaderMap, request::Parts},
    response::sse::Event,
};
use futures::{StreamExt, stream};
use schemars::{JsonSchema, SchemaGenerator};
use serde::Serialize;
use serde_json::{Value, json};

use super::{
    ApiResult,
    commands::Settings,
    media::{Events, Text},
    openapi::Described,
    outlook::Outlook,
};
use crate::{
    inputs::web::{
        Problem, Web,
        auth::{Right, Viewer},
        input::{Params, fields, numbers},
        task_index::Summary,
        watch::Watch,
    },
    model::{
        Attempt, BaseCheck, BaseVerdict, File, Hosts, Outputs, PartIssue, Task, TaskId,
        plan::{Plan, PlanDocument},
    },
    services::store::{Entry, Notice},
};

const NO_TASK: Problem = Problem::not_found("There is no such task.");

/// The task that the route names, if the viewer may see it. To others it does not exist.
pub struct RequestedTask {
    pub viewer: Viewer,
    pub task: Task,
}

#[derive(Serialize, JsonSchema)]
pub struct Detail {
    #[serde(flatten)]
    summary: Summary,
    pull_url: Option<String>,
    seconds: u64,
    /// A side job's question, the focus of its review, or what it is to fix.
    asked: Option<String>,
    /// The latest plan. `approve` needs its `plan_number`.
    plan: Option<Plan>,
    plan_number: u32,
    /// The branch that the plan starts from.
    base: Option<String>,
    /// How the checks fare on that branch without the change, if they were tried.
    base_checks: Option<BaseVerdict>,
    /// The reality signal's `score` and `readings`, and what memory recalled. There is no `score`
    /// while the checks cannot run.
    evidence: Option<Value>,
    /// The last 30 runs of the agent.
    attempts: Vec<Attempt>,
    /// The hosts that its confined runs have reached or were refused, and those that `/allow` opened.
    hosts: Hosts,
    /// What was set for this task.
    settings: Settings,
    /// The limits that held for its latest job.
    limits: Settings,
    /// The names of the latest patches. The last holds all the others.
    patches: Vec<String>,
    /// The issues of its parts, in order, if it is split.
    parts: Vec<PartIssue>,
    #[serde(flatten)]
    outlook: Outlook,
    may_command: bool,
    timeline: Vec<Entry>,
    /// The jobs that have a log.
    logs: Vec<u32>,
}

impl RequestedTask {
    /// Finds the task. `repo_id` wins over the name, which may have passed to another repository.
    async fn by_route(viewer: Viewer, route: &Params, query: &Params) -> Result<Self, Problem> {
        let ([issue], [repo_id]) = (numbers(route, ["issue"], 1)?, numbers(query, ["repo_id"], 1)?);
        let (store, issue) = (&viewer.web().store, issue.unwrap_or_default());
        let repo = match repo_id {
            Some(repo) => Some(repo),
            None => store.repo_named(&format!("{}/{}", route["owner"], route["name"])).await?,
        };
        let side =
            query.get("side_job").map(|key| key.parse()).transpose().map_err(|()| NO_TASK)?;
        let task = store.task(TaskId { repo: repo.ok_or(NO_TASK)?, issue, side }).await?;
        let task = task.filter(|task| task.status().is_some()).ok_or(NO_TASK)?;
        viewer.has(Right::Read(task.id.repo)).await?.then_some(Self { viewer, task }).ok_or(NO_TASK)
    }

    /// Loads the task again for a page that is already open, using the cached right.
    pub async fn again(viewer: Viewer, id: TaskId) -> Result<Self, Problem> {
        let task = viewer.web().store.task(id).await?.ok_or(NO_TASK)?;
        viewer
            .has_cached(Right::Read(id.repo))
            .await?
            .then_some(Self { viewer, task })
            .ok_or(NO_TASK)
    }

    /// Lists the task's patches, under names that are safe in a header and in a shell.
    fn patches(&self) -> Vec<File> {
        let Task { id, issue, outputs: Outputs { patch, patches, .. }, .. } = &self.task;
        let unnamed = patch.clone().map(|content| File { name: "latest.patch".into(), content });
        let repo = issue.repo.replace('/', "-");
        let is_odd = |it: char| !it.is_ascii_alphanumeric() && !"._-".contains(it);
        let rename = |File { name, content }| File {
            name: format!("{repo}-{}-{name}", id.issue).replace(is_odd, "_"),
            content,
        };
        patches.iter().cloned().chain(unnamed.filter(|_| patches.is_empty())).map(rename).collect()
    }

    async fn download(&self, file: Option<&File>) -> Result<Text, Problem> {
        let file = file.ok_or(Problem::not_found("That task has no such patch yet."))?;
        let content = self.viewer.web().store.blobs.get(self.task.id, &file.content).await?;
        Ok(Text { content, file_name: Some(file.name.clone()) })
    }
}

impl FromRequestParts<Arc<Web>> for RequestedTask {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, web: &Arc<Web>) -> Result<Self, Problem> {
        let viewer = Viewer::from_request_parts(parts, web).await?;
        let route = Path::<Params>::from_request_parts(parts, web).await;
        let query = fields(parts.uri.query().unwrap_or_default().as_bytes());
        Self::by_route(viewer, &route.map_err(|_| Problem::NO_ROUTE)?.0, &query).await
    }
}

impl Described for RequestedTask {
    fn describe(operation: &mut Value, _: &mut SchemaGenerator) {
        let repo_id = json!({
            "name": "repo_id", "in": "query", "schema": {"type": "integer"},
            "description": "The task's `repo_id`. It wins over `owner` and `name`.",
        });
        let side_job = json!({
            "name": "side_job", "in": "query", "schema": {"type": "string"},
            "description": "The `key` of one of the thread's side jobs, to get that and not the task.",
        });
        let parameters = operation["parameters"].as_array_mut().expect("the route's parameters");
        parameters.extend([repo_id, side_job]);
    }
}

impl Described for HeaderMap {}

pub async fn show(named: RequestedTask) -> ApiResult<Detail> {
    let RequestedTask { viewer, task } = &named;
    let store = &viewer.web().store;
    let mut document: Option<PlanDocument> = match task.latest_plan() {
        Some(document) => Some(store.blobs.load(task.id, &document).await?),
        None => None,
    };
    let base_checks = task.base_check().and_then(BaseCheck::verdict);
    if let (Some(document), Some(BaseVerdict::CannotRun)) = (&mut document, base_checks) {
        document.evidence.score = None;
    }
    Ok(Json(Detail {
        summary: Summary::of(task).ok_or(NO_TASK)?,
        pull_url: task.pull.latest().map(|pull| pull.url.clone()),
        seconds: task.spending.spent.time.as_secs(),
        asked: task.side_job.as_ref().map(|job| job.words.clone()),
        plan_number: task.history.plans,
        base: document.as_ref().map(|it| it.base.clone()),
        base_checks,
        evidence: document.as_ref().map(|it| json!(it.evidence)),
        plan: document.map(|it| it.plan),
        attempts: task.history.attempts.clone(),
        hosts: task.hosts.clone(),
        settings: Settings::of(task),
        limits: task.spending.limits.map(Settings::of_limits).unwrap_or_default(),
        patches: named.patches().into_iter().map(|file| file.name).collect(),
        parts: task.split.iter().flat_map(|split| split.issues.clone()).collect(),
        outlook: Outlook::of(viewer.web(), task).await?,
        may_command: viewer.has_right_if_known(Right::Command(task.id.repo)).await?,
        timeline: store.timeline(task.id, 0).await?,
        logs: store.logs(task.id).await?.into_iter().map(|(job, _)| job).collect(),
    }))
}

/// Streams the task's timeline. A notice only says when to read, so a lost one loses no entry.
pub async fn events(
    RequestedTask { viewer, task }: RequestedTask,
    headers: HeaderMap,
) -> Result<Events, Problem> {
    let seen = headers.get("last-event-id").and_then(|it| it.to_str().ok()?.trim().parse().ok());
    let (start, id) = ((Watch::new(viewer), seen.unwrap_or(0)), task.id);
    let batches = stream::unfold(start, move |(mut watch, seen)| async move {
        loop {
            // If the store is down, this waits and tries again.
            let entries = watch.viewer.web().store.timeline(id, seen).await.unwrap_or_default();
            if let Some(seen) = entries.last().map(|last| last.serial) {
                return Some((stream::iter(entries), (watch, seen)));
            }
            watch.next(|notice| notice == Notice::Task(id)).await.ok()?;
            watch.viewer.has_cached(Right::Read(id.repo)).await.ok().filter(|may| *may)?;
        }
    });
    let event = |it: Entry| Event::default().id(it.serial.to_string()).data(json!(it).to_string());
    Ok(Events(batches.flatten().map(event).boxed()))
}

pub async fn log(
    RequestedTask { viewer, task }: RequestedTask,
    Path(route): Path<Params>,
) -> Result<Text, Problem> {
    let [job] = numbers(&route, ["job"], 1)?;
    let job = job.and_then(|job| job.try_into().ok()).unwrap_or(0);
    let content = viewer.web().store.log(task.id, job).await?;
    let content = content.ok_or(Problem::not_found("That job has no log, or it was pruned."))?;
    Ok(Text { content, file_name: None })
}

pub async fn patch(named: RequestedTask) -> Result<Text, Problem> {
    named.download(named.patches().last()).await
}

pub async fn one_patch(named: RequestedTask, Path(route): Path<Params>) -> Result<Text, Problem> {
    let [number] = numbers(&route, ["number"], 1)?;
    named.download(named.patches().get(number.unwrap_or(1) as usize - 1)).await
}
