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
use jiff::Timestamp;
use url::Url;

pub use self::{auth::AdminToken, health::Health, webhook::Webhooks};
use self::{
    auth::{RightsCache, Sessions},
    problem::Problem,
    task_index::TaskIndex,
};
use crate::{
    adapters::gitea::Application,
    inputs::{night::NightCycle, sync::Outage},
    services::{
        forge::Forge,
        store::{self, Store},
    },
    support::{money::Usd, text::secrets::Secrets},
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
    daily_cost: Usd,
    started: Timestamp,
}

impl Web {
    pub fn new(
        settings: Settings,
        store: Store,
        forge: Forge,
        night_cycle: NightCycle,
        secrets: Secrets,
        admin_token: AdminToken,
        daily_cost: Usd,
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
            daily_cost,
            started: Timestamp::now(),
        }
    }

    async fn outage(&self) -> store::Result<Option<Outage>> {
        let Some(Outage { since, cause }) = Outage::load(&self.store).await? else {
            let cause = "Gitea has not answered since the bot's start".into();
            return Ok(self
                .forge
                .account()
                .is_none()
                .then_some(Outage { since: self.started, cause }));
        };
        Ok(Some(Outage { since, cause: self.secrets.redact(&cause) }))
    }

    async fn daily_limit_reached(&self) -> store::Result<Option<Usd>> {
        Ok((self.store.spent_today().await? >= self.daily_cost).then_some(self.daily_cost))
    }
}

pub fn routes(web: Web, webhooks: Webhooks, health: Health) -> Router {
    let for_people = pages::routes().merge(auth::routes()).nest("/api/v1", api::routes());
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .merge(health.routes())
        .merge(for_people.fallback(pages::not_found).with_state(Arc::new(web)))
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
