//! `/api/v1`. The pages show what it returns, and their buttons call it.

mod commands;
pub mod controls;
mod diff;
pub mod list;
pub mod media;
mod openapi;
mod outlook;
pub mod overview;
pub mod side_jobs;
pub mod spending;
pub mod tasks;
pub mod workers;

use std::sync::Arc;

use axum::{Json, Router};
use schemars::JsonSchema;
use serde::Serialize;

pub use self::diff::diff;
use self::openapi::Api;
use super::{Problem, Web};

type ApiResult<T> = Result<Json<T>, Problem>;

/// What was done, for people.
#[derive(Serialize, JsonSchema)]
struct Done {
    message: String,
}

fn done(message: impl Into<String>) -> ApiResult<Done> {
    Ok(Json(Done { message: message.into() }))
}

#[rustfmt::skip]
pub fn routes() -> Router<Arc<Web>> {
    let task = |method, rest| format!("{method} /tasks/{{owner}}/{{name}}/{{issue}}{rest}");
    Api::new()
        .add("GET /overview", "The counts now, and cost and outcomes by day", overview::show)
        .add("GET /spending", "Cost by repository, agent and model, and what was merged", spending::show)
        .add("GET /workers", "Every worker of every node", workers::show)
        .add("GET /tasks", "A page of the tasks", list::show)
        .add("GET /side-jobs", "The latest questions, reviews and fixes", side_jobs::show)
        .add(&task("GET", ""), "A task with its plan, evidence, attempts and timeline", tasks::show)
        .add(&task("GET", "/events"), "Its timeline as it grows; `Last-Event-ID` resumes it", tasks::events)
        .add(&task("GET", "/logs/{job}"), "A job's log", tasks::log)
        .add(&task("GET", "/diff"), "The latest patch, by file and line", diff)
        .add(&task("GET", "/patch"), "The latest patch, for `git am`", tasks::patch)
        .add(&task("GET", "/patches/{number}"), "One of its `patches`, counted from 1", tasks::one_patch)
        .add(&task("POST", "/approve"), "Approve the plan that waits", commands::approve)
        .add(&task("POST", "/revise"), "Ask for another plan, or for more work", commands::revise)
        .add(&task("POST", "/reject"), "Turn the plan down", commands::reject)
        .add(&task("POST", "/cancel"), "Stop the task", commands::cancel)
        .add(&task("POST", "/retry"), "Take up a task that has stopped", commands::retry)
        .add(&task("POST", "/verify"), "Check a stopped task's kept work again, with no agent", commands::verify)
        .add(&task("POST", "/settings"), "Change its settings, as `/set` does", commands::set)
        .add("POST /pause", "Let running jobs finish, and start no more", controls::pause)
        .add("POST /resume", "Start jobs again", controls::resume)
        .add("POST /night/start", "Start the night by hand", controls::start_night)
        .add("POST /night/stop", "Stop the night", controls::stop_night)
        .add("GET /dead-letters", "The messages that could not be delivered", controls::dead_letters)
        .add("POST /dead-letters/{id}/retry", "Put one back in the outbox", controls::retry_dead_letter)
        .add("DELETE /dead-letters/{id}", "Forget one", controls::drop_dead_letter)
        .add("GET /export", "The whole store; only for the admin token", controls::export)
        .add("GET /session", "Who is asking", controls::session)
        .add("DELETE /session", "Sign out", controls::sign_out)
        .finish()
        .fallback(async || Problem::NO_ROUTE)
        .method_not_allowed_fallback(async || Problem::METHOD_NOT_ALLOWED)
}
