//! The HTTP routes.

mod api;
mod auth;
mod health;
mod input;
mod pages;
mod problem;
mod task_index;
mod watch;
mod webhook;

use std::sync::Arc;

use axum::{Router, http::HeaderValue, middleware, response::Response, routing::get};
use url::Url;

pub use self::{auth::AdminToken, health::Health, webhook::Webhooks};
use self::{
    auth::{RightsCache, Sessions},
    problem::Problem,
    task_index::TaskIndex,
};
use crate::{
    adapters::gitea::Application,
    inputs::night::NightCycle,
    services::{forge::Forge, store::Store},
    support::text::secrets::Secrets,
};

/// The content security policy: no inline script or style, and nothing from other origins.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub struct Settings {
    /// Where browsers reach the bot. It is always set if `application` is.
    pub url: Option<Url>,
    pub application: Option<Application>,
    /// Where browsers reach Gitea, if not where Gitea itself says.
    pub gitea_url: Option<Url>,
}

/// What the API and the pages share.
pub struct Web {
    settings: Settings,
    store: Store,
    forge: Forge,
    night_cycle: NightCycle,
    secrets: Secrets,
    sessions: Sessions,
    task_index: TaskIndex,
    known: RightsCache,
}

impl Web {
    pub fn new(
        settings: Settings,
        store: Store,
        forge: Forge,
        night_cycle: NightCycle,
        secrets: Secrets,
        admin_token: AdminToken,
    ) -> Self {
        let (task_index, sessions) =
            (TaskIndex::new(&store), Sessions::new(store.clone(), admin_token));
        Self {
            settings,
            store,
            forge,
            night_cycle,
            secrets,
            sessions,
            task_index,
            known: RightsCache::default(),
        }
    }
}

pub fn routes(web: Web, webhooks: Webhooks, health: Health) -> Router {
    let for_people = pages::routes().merge(auth::routes()).nest("/api/v1", api::routes());
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .merge(health.routes())
        .merge(for_people.with_state(Arc::new(web)))
        .fallback(async || Problem::NO_ROUTE)
        .merge(webhooks.routes())
        .method_not_allowed_fallback(async || Problem::METHOD_NOT_ALLOWED)
        .layer(middleware::from_fn(problem::frame))
}

fn confine(response: &mut Response) {
    for (name, value) in [
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "same-origin"),
        ("cache-control", "no-store"),
        // Without this, nginx would hold live events back.
        ("x-accel-buffering", "no"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
}
