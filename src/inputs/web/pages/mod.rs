//! The dashboard's pages. With `?live`, each streams its own changes as server-sent events.

mod live;
mod log;
mod markdown;
pub mod render;

use std::{collections::BTreeSet, sync::Arc};

use axum::{
    Router,
    extract::{Path, State},
    http::{HeaderMap, Uri, header},
    response::{IntoResponse, Redirect, Response},
    routing::get,
};
use serde_json::{Value, json};

use super::{
    Problem, Web,
    api::{
        self, controls,
        list::{self, Filter, Sort},
        overview, side_jobs, spending,
        tasks::{self, RequestedTask},
        workers,
    },
    auth::Viewer,
    input::{self, Params},
};
use crate::model::TaskId;

enum Page {
    Overview(Params),
    Spending,
    Tasks(Params),
    Task(TaskId),
    SideJobs,
    Workers,
}

pub fn routes() -> Router<Arc<Web>> {
    let page = |page: fn(Params) -> Page| {
        get(move |web, uri: Uri, viewer: Result<Viewer, Problem>| async move {
            let asked = viewer.map(|viewer| (viewer, page(query(&uri))));
            show(web, uri, asked).await
        })
    };
    let task = |web, uri, named: Result<RequestedTask, Problem>| {
        show(web, uri, named.map(|it| (it.viewer, Page::Task(it.task.id))))
    };
    Router::new()
        .route("/", page(Page::Overview))
        .route("/spending", page(|_| Page::Spending))
        .route("/tasks", page(Page::Tasks))
        .route("/tasks/{owner}/{name}/{issue}", get(task))
        .route("/side-jobs", page(|_| Page::SideJobs))
        .route("/workers", page(|_| Page::Workers))
        .route("/assets/{name}", get(asset))
}

/// The path that a reverse proxy puts in front of every route, without a closing slash.
pub fn base(web: &Web) -> &str {
    web.settings.url.as_ref().map_or("", |url| url.path().trim_end_matches('/'))
}

fn query(uri: &Uri) -> Params {
    input::fields(uri.query().unwrap_or_default().as_bytes())
}

async fn show(
    State(web): State<Arc<Web>>,
    uri: Uri,
    asked: Result<(Viewer, Page), Problem>,
) -> Response {
    if let Some(cursor) = query(&uri).get("live") {
        return live::follow(asked, cursor).into_response();
    }
    let filled = async {
        let (viewer, page) = asked?;
        page.fill(&viewer).await
    };
    let base = base(&web);
    match filled.await {
        Ok((template, context)) => render::answer(template, context, None),
        Err(problem) if problem.status == 401 => {
            let next = input::query([("next", uri.path_and_query().map_or("/", |it| it.as_str()))]);
            Redirect::to(&format!("{base}/login?{next}")).into_response()
        }
        Err(problem) if problem.is_about_gitea() => problem_page(
            base,
            problem.saying(
                "Gitea does not answer, so the bot cannot tell whether you may see this. Reload later, or sign in with the admin token.",
            ),
        ),
        Err(problem) => problem_page(base, problem),
    }
}

/// Answers an address that no route has: with a page for a browser, and with JSON otherwise.
pub async fn not_found(State(web): State<Arc<Web>>, headers: HeaderMap) -> Response {
    let accepted = headers.get(header::ACCEPT).and_then(|it| it.to_str().ok()).unwrap_or_default();
    match accepted.contains("text/html") {
        true => problem_page(base(&web), Problem::not_found("There is no page at this address.")),
        false => Problem::NO_ROUTE.into_response(),
    }
}

fn problem_page(base: &str, problem: Problem) -> Response {
    let context = json!({"base": base, "viewer": null, "status": problem.status});
    render::answer("problem.html", context, Some(problem))
}

impl Page {
    /// Returns the page's template, and its context from the API's handlers.
    async fn fill(&self, viewer: &Viewer) -> Result<(&'static str, Value), Problem> {
        let (web, asker) = (viewer.web(), || viewer.clone());
        let (template, mut context) = match self {
            Self::Spending => ("spending.html", json!(spending::show(asker()).await?.0)),
            Self::Overview(query) => {
                let mut context = json!(controls::dead_letters(asker()).await?.0);
                context["it"] = json!(overview::show(asker()).await?.0);
                context["query"] = json!(query);
                ("overview.html", context)
            }
            Self::Tasks(query) => {
                let mut filter = Filter::of(query)?;
                filter.sort = Some(Sort::Newest);
                let it = list::show(asker(), filter).await?.0;
                let repos = BTreeSet::from_iter(
                    viewer.repos().await?.into_values().flat_map(|it| it.names),
                );
                let kept = ["q", "status", "waiting", "repo", "priority", "limit"].into_iter();
                let kept = input::query(kept.filter_map(|key| Some((key, &**query.get(key)?))));
                ("tasks.html", json!({"it": it, "query": query, "kept": kept, "repos": repos}))
            }
            Self::Task(id) => {
                let RequestedTask { task, .. } = RequestedTask::again(asker(), *id).await?;
                let diff =
                    api::diff(RequestedTask { viewer: asker(), task: task.clone() }).await?.0;
                let it = tasks::show(RequestedTask { viewer: asker(), task }).await?.0;
                let agents = &web.forge.policy.agents;
                ("task.html", json!({"it": it, "diff": diff, "agents": agents}))
            }
            Self::SideJobs => ("side-jobs.html", json!(side_jobs::show(asker()).await?.0)),
            Self::Workers => ("workers.html", json!(workers::show(asker()).await?.0)),
        };
        context["is_partial"] = viewer.take_unchecked_repos().into();
        context["base"] = base(web).into();
        context["viewer"] = json!(controls::Identity::of(viewer));
        Ok((template, context))
    }
}

/// Serves a static file. Browsers may cache it, since its URL changes with its content.
async fn asset(Path(name): Path<String>) -> Result<impl IntoResponse, Problem> {
    let content = render::asset(&name).ok_or(Problem::NO_ROUTE)?;
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        _ => "image/svg+xml",
    };
    Ok(([(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, "max-age=86400")], content))
}
