//! `/side-jobs`: the latest questions, reviews and fixes.

use axum::Json;
use schemars::JsonSchema;
use serde::Serialize;

use super::ApiResult;
use crate::inputs::web::{auth::Viewer, task_index::Summary};

const MOST_LISTED: usize = 200;

#[derive(Serialize, JsonSchema)]
pub struct SideJobs {
    /// The newest 200, newest first.
    side_jobs: Vec<Summary>,
    total: usize,
}

pub async fn show(viewer: Viewer) -> ApiResult<SideJobs> {
    let (repos, lines) = (viewer.repos().await?, viewer.lines().await?);
    let mut readable =
        Vec::from_iter(lines.side_jobs().filter(|it| repos.contains_key(&it.id.repo)));
    readable.sort_by_key(|job| std::cmp::Reverse((job.since, job.id.side)));
    let side_jobs = readable.iter().take(MOST_LISTED).map(|it| Summary::clone(it)).collect();
    Ok(Json(SideJobs { side_jobs, total: readable.len() }))
}
