//! `/workers`: each worker of each node that is up.

use axum::Json;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;

use super::ApiResult;
use crate::inputs::web::{auth::Viewer, task_index::Summary};

#[derive(Serialize, JsonSchema)]
pub struct Workers {
    workers: Vec<Worker>,
    paused: bool,
}

#[derive(Serialize, JsonSchema)]
struct Worker {
    node: String,
    /// The worker's number on its node, from 1. The busy ones come first.
    number: usize,
    /// When its job began. It is set only while the worker is busy.
    #[schemars(with = "Option<String>")]
    since: Option<Timestamp>,
    /// Its task, whose `status` is the stage. A viewer who may not read the repository gets none.
    task: Option<Summary>,
}

pub async fn show(viewer: Viewer) -> ApiResult<Workers> {
    let (store, readable) = (&viewer.web().store, viewer.repos().await?);
    let lines = viewer.lines().await?;
    let all = lines.newest().chain(lines.side_jobs());
    let mut busy = Vec::from_iter(all.filter(|it| it.worker.is_some()).cloned());
    drop(lines);
    busy.sort_by_key(|task| task.worker.clone());
    let mut workers = Vec::new();
    for (node, count) in store.nodes().await? {
        let mut here = busy.iter().filter(|it| it.worker.as_ref().is_some_and(|it| it.0 == node));
        workers.extend((1..=count).map(|number| {
            let task = here.next().map(|task| Summary::clone(task));
            let since = task.as_ref().and_then(|task| Some(task.worker.as_ref()?.1));
            let task = task.filter(|task| readable.contains_key(&task.id.repo));
            Worker { node: node.clone(), number, since, task }
        }));
    }
    Ok(Json(Workers { workers, paused: store.is_paused().await? }))
}
