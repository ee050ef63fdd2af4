//! Commands for a task. Each counts as it would in a comment, and is recorded on the issue.

use std::sync::Arc;

use axum::extract::{FromRequest, Request};
use schemars::{JsonSchema, SchemaGenerator};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{ApiResult, Done, done, openapi::Described, outlook, tasks::RequestedTask};
use crate::{
    inputs::{
        commands::forward::{Action, CommandOutcome, ForwardedCommand},
        web::{Problem, Web, auth::Right, input, pages::render},
    },
    model::{Priority, Reply, Spending, Stop, Task, budget::Limits, options::Flow},
    support::{settings::document, templates, text::visible},
};

/// A JSON request body. An empty one counts as `{}`.
pub struct Body<T>(T);

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Words {
    /// The number of the plan that its sender has read. Approving and rejecting need it.
    plan: Option<u32>,
    /// What would follow the command in a comment.
    note: String,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    agent: Option<String>,
    model: Option<String>,
    max_turns: Option<u32>,
    flow: Option<Flow>,
    base_branch: Option<String>,
    priority: Option<Priority>,
    verify: Option<bool>,
    max_cost_usd: Option<f64>,
    /// A length of time, such as `90m`.
    max_wall_time: Option<String>,
    max_attempts: Option<u32>,
}

impl Settings {
    pub fn of(Task { options, spending: Spending { budget, .. }, .. }: &Task) -> Self {
        Self {
            agent: options.agent.clone(),
            model: options.model.clone(),
            max_turns: options.max_turns,
            flow: options.flow,
            base_branch: options.base_branch.clone(),
            priority: options.priority,
            verify: options.verify,
            max_cost_usd: budget.cost.map(|cost| cost.dollars()),
            max_wall_time: budget.time.map(templates::duration),
            max_attempts: budget.attempts,
        }
    }

    /// What the bot suggests after a stop at one of the task's limits.
    pub fn lifting(stop: &Stop) -> Option<Self> {
        let none = Self::default();
        Some(match stop {
            Stop::OverCost { raise_to, .. } => {
                Self { max_cost_usd: Some((*raise_to)?.dollars()), ..none }
            }
            Stop::OverTime { raise_to, .. } => {
                Self { max_wall_time: Some(templates::duration((*raise_to)?)), ..none }
            }
            _ => return None,
        })
    }

    pub fn of_limits(Limits { cost, time, attempts }: Limits) -> Self {
        Self {
            max_cost_usd: cost.map(|cost| cost.dollars()),
            max_wall_time: Some(templates::duration(time)),
            max_attempts: Some(attempts),
            ..Self::default()
        }
    }
}

impl<T: DeserializeOwned> FromRequest<Arc<Web>> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &Arc<Web>) -> Result<Self, Problem> {
        let body = input::body(request.into_body()).await?;
        let mut json =
            serde_json::Deserializer::from_slice(if body.is_empty() { b"{}" } else { &body });
        serde_path_to_error::deserialize(&mut json).map(Self).map_err(|error| {
            Problem::invalid(vec![("body", "must be JSON as `openapi.json` describes it")])
                .saying(in_plain_words(&error))
        })
    }
}

fn in_plain_words(error: &serde_path_to_error::Error<serde_json::Error>) -> String {
    let (key, message) = (error.path().to_string(), error.inner().to_string());
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    match error.inner().is_data() && key != "." {
        true => format!("`{key}` {}", document::explain(&key, message)),
        false => "The body must be a JSON object.".into(),
    }
}

impl<T: JsonSchema> Described for Body<T> {
    fn describe(operation: &mut Value, schemas: &mut SchemaGenerator) {
        operation["requestBody"] =
            json!({"content": {"application/json": {"schema": schemas.subschema_for::<T>()}}});
    }
}

pub(super) async fn approve(task: RequestedTask, Body(words): Body<Words>) -> ApiResult<Done> {
    send(task, Action::Approve, words).await.and(done("Approved."))
}

pub(super) async fn revise(task: RequestedTask, Body(words): Body<Words>) -> ApiResult<Done> {
    send(task, Action::Revise, words).await.and(done("A revision is on its way."))
}

pub(super) async fn reject(task: RequestedTask, Body(words): Body<Words>) -> ApiResult<Done> {
    let said = if words.plan.is_some() { "Rejected." } else { "The feedback is dropped." };
    send(task, Action::Reject, words).await.and(done(said))
}

pub(super) async fn cancel(task: RequestedTask, Body(words): Body<Words>) -> ApiResult<Done> {
    send(task, Action::Cancel, words).await.and(done("Cancelled."))
}

pub(super) async fn retry(task: RequestedTask, Body(words): Body<Words>) -> ApiResult<Done> {
    task.viewer.require(Right::Command(task.task.id.repo)).await?;
    outlook::require_budget(task.viewer.web(), &task.task).await?;
    let is_split = task.task.split.is_some();
    let said = if is_split { "It goes on with its parts." } else { "It is back in the queue." };
    send(task, Action::Retry, words).await.and(done(said))
}

pub(super) async fn verify(task: RequestedTask, Body(words): Body<Words>) -> ApiResult<Done> {
    send(task, Action::Verify, words).await.and(done("Its work will be checked again."))
}

pub(super) async fn set(task: RequestedTask, Body(settings): Body<Settings>) -> ApiResult<Done> {
    let (settings, mut pairs) = (json!(settings), Vec::new());
    for (key, value) in settings.as_object().into_iter().flatten().filter(|it| !it.1.is_null()) {
        let value = value.as_str().map_or(value.to_string(), |text| text.trim().into());
        let value = match humantime::parse_duration(&value.to_lowercase()) {
            Ok(time) if key == "max_wall_time" => {
                humantime::format_duration(time).to_string().replace(' ', "")
            }
            _ if key == "max_wall_time" => {
                return Err(Problem::invalid(vec![("max_wall_time", "must be a length of time")])
                    .saying(
                        "The time limit needs a length with its unit, such as 90m or 1h 30m.",
                    ));
            }
            _ => value,
        };
        if value.contains(char::is_whitespace) {
            return Err(Problem::invalid(vec![("body", "no setting may hold a space")])
                .saying(format!("`{key}` may not hold a space.")));
        }
        pairs.push(format!("{key}={value}"));
    }
    let words = Words { plan: None, note: pairs.join(" ") };
    send(task, Action::Set, words).await.and(done("Saved."))
}

async fn send(
    RequestedTask { viewer, task }: RequestedTask,
    action: Action,
    words: Words,
) -> Result<(), Problem> {
    // The leader checks again. This check keeps unauthorized requests away from it and the store.
    viewer.require(Right::Command(task.id.repo)).await?;
    // Below an open pull request, `reject` may be about failed feedback and no plan.
    let is_for_a_plan = action == Action::Approve
        || action == Action::Reject && (task.waiting_plan().is_some() || !task.pull.is_open());
    if words.plan.is_none() && is_for_a_plan {
        return Err(Problem::invalid(vec![("plan", "must be the `plan_number` that you read")]));
    }
    let command = ForwardedCommand {
        task: task.id,
        user: viewer.user().map(|user| (user.id, user.login)),
        action,
        words: viewer.web().secrets.redact(visible::markdown(&words.note).trim()),
        plan: words.plan,
    };
    Err(match command.send(&viewer.web().store).await? {
        CommandOutcome::Done => return Ok(()),
        CommandOutcome::Refused(Reply::NotAllowed { .. }) => Problem::FORBIDDEN,
        CommandOutcome::Refused(reply) => {
            Problem::REFUSED.saying(render::page("refusal.txt", &json!(reply)))
        }
        CommandOutcome::NotDone => Problem::GITEA_UNAVAILABLE
            .saying("Gitea or the node that leads does not answer, so nothing was done."),
        CommandOutcome::Unknown => Problem::NO_VERDICT,
    })
}
