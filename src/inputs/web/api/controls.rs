//! What concerns no single task: the pause, the night, dead letters, the export and the session.

use axum::{Json, body::Body, extract::Path};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Serialize;
use tokio_util::io::ReaderStream;
use tracing::Instrument;

use super::{ApiResult, Done, done, media::Lines};
use crate::{
    inputs::web::{
        Problem,
        auth::{Right, Viewer},
    },
    model::OPERATOR,
    services::store::DeadLetter,
};

#[derive(Serialize, JsonSchema)]
pub struct DeadLetters {
    /// The dead letters, oldest first.
    dead_letters: Vec<Undelivered>,
    /// Gitea did not tell whether the viewer may read some repositories, so those are left out.
    is_partial: bool,
}

#[derive(Serialize, JsonSchema)]
struct Undelivered {
    id: String,
    repo: Option<String>,
    repo_id: u64,
    issue: u64,
    service: &'static str,
    effect: String,
    code: String,
    reason: String,
    #[schemars(with = "String")]
    at: Timestamp,
    may_command: bool,
}

#[derive(Serialize, JsonSchema)]
pub struct Identity {
    /// The viewer's login in Gitea. The admin token has none.
    login: Option<String>,
    /// The session's value for `X-CSRF-Token`. A bearer token needs none.
    csrf_token: Option<String>,
}

impl Identity {
    pub fn of(viewer: &Viewer) -> Self {
        let csrf_token = viewer.session.as_ref().map(|session| session.csrf_token());
        Self { login: viewer.user().map(|user| user.login), csrf_token }
    }
}

pub async fn session(viewer: Viewer) -> ApiResult<Identity> {
    Ok(Json(Identity::of(&viewer)))
}

pub(super) async fn sign_out(viewer: Viewer) -> ApiResult<Done> {
    if let Some(session) = &viewer.session {
        session.end(&viewer.web().sessions).await?;
    }
    done("Signed out.")
}

pub async fn dead_letters(viewer: Viewer) -> ApiResult<DeadLetters> {
    let (web, mut dead_letters) = (viewer.web(), Vec::new());
    for DeadLetter { entry, code, reason, died, .. } in web.store.dead_letters().await? {
        let task = entry.queue.task;
        if viewer.has_right_if_known(Right::Read(task.repo)).await? {
            dead_letters.push(Undelivered {
                id: entry.handle(),
                repo: web.store.task_unless_damaged(task).await?.map(|task| task.issue.repo),
                repo_id: task.repo,
                issue: task.issue,
                service: entry.queue.service.name(),
                effect: serde_json::json!(entry.effect)["effect"].as_str().unwrap_or("").into(),
                code,
                reason: web.secrets.redact(&reason),
                at: died,
                may_command: viewer.has_right_if_known(Right::Command(task.repo)).await?,
            });
        }
    }
    Ok(Json(DeadLetters { dead_letters, is_partial: viewer.has_unchecked_repos() }))
}

pub(super) async fn retry_dead_letter(viewer: Viewer, Path(id): Path<String>) -> ApiResult<Done> {
    resolve(&viewer, &id, true).await?;
    done(format!("{id} is back in the outbox."))
}

pub(super) async fn drop_dead_letter(viewer: Viewer, Path(id): Path<String>) -> ApiResult<Done> {
    resolve(&viewer, &id, false).await?;
    done(format!("{id} is dropped."))
}

async fn resolve(viewer: &Viewer, id: &str, retry: bool) -> Result<(), Problem> {
    let store = &viewer.web().store;
    if let Some(dead) = store.dead_letters().await?.iter().find(|it| it.entry.handle() == id)
        && viewer.has(Right::Read(dead.entry.queue.task.repo)).await?
    {
        viewer.require(Right::Command(dead.entry.queue.task.repo)).await?;
        if store.resolve_dead_letter(id, retry).await? {
            note(viewer, if retry { "retried a dead letter" } else { "dropped a dead letter" });
            return Ok(());
        }
    }
    Err(Problem::not_found("There is no such dead letter."))
}

/// Streams the whole store. An export that breaks off lacks its last line, so a reader can tell.
pub async fn export(viewer: Viewer) -> Result<Lines, Problem> {
    if viewer.user().is_some() {
        return Err(Problem::FORBIDDEN);
    }
    let (writer, reader) = tokio::io::duplex(64 << 10);
    let write = async move {
        viewer.web().store.export(writer).await.inspect_err(|error| tracing::error!("{error}"))
    };
    tokio::spawn(write.in_current_span());
    Ok(Lines(Body::from_stream(ReaderStream::new(reader))))
}

pub(super) async fn pause(viewer: Viewer) -> ApiResult<Done> {
    steer(&viewer, "paused the pool").await?;
    viewer.web().store.set_paused(true).await?;
    done("Paused. Running jobs finish, and no new one starts.")
}

pub(super) async fn resume(viewer: Viewer) -> ApiResult<Done> {
    steer(&viewer, "resumed the pool").await?;
    viewer.web().store.set_paused(false).await?;
    done("Resumed.")
}

pub(super) async fn start_night(viewer: Viewer) -> ApiResult<Done> {
    steer(&viewer, "started the night").await?;
    let changed = viewer.web().night_cycle.start().await?;
    done(if changed { "The night has started." } else { "The night is running already." })
}

pub(super) async fn stop_night(viewer: Viewer) -> ApiResult<Done> {
    steer(&viewer, "stopped the night").await?;
    let changed = viewer.web().night_cycle.stop().await?;
    done(if changed { "The night is stopped." } else { "No night is running." })
}

async fn steer(viewer: &Viewer, deed: &str) -> Result<(), Problem> {
    viewer.require(Right::ControlPool).await.map(|()| note(viewer, deed))
}

/// Logs who did what. These actions belong to no issue, so the log is their only record.
fn note(viewer: &Viewer, deed: &str) {
    tracing::info!("{} {deed}", viewer.user().map_or(OPERATOR.into(), |user| user.login));
}
