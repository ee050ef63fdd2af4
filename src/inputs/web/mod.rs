//! The HTTP routes.

mod api;
mod auth;
mod board;
mod input;
mod metrics;
mod pages;
mod problem;
mod watch;
mod webhook;

use std::sync::{Arc, atomic::Ordering};

use axum::{
    Router, extract::State, http::HeaderValue, middleware, response::Response, routing::get,
};

use self::{auth::Known, board::Board, problem::Problem};
use crate::app::bot::Bot;

/// No inline script or style, and nothing from elsewhere.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

/// What the API and the pages share.
struct Web {
    bot: Arc<Bot>,
    board: Board,
    known: Known,
}

pub fn routes(bot: Arc<Bot>) -> Router {
    let web = Web { bot: bot.clone(), board: Board::new(&bot.store), known: Known::default() };
    let for_people = pages::routes().merge(auth::routes()).nest("/api/v1", api::routes());
    Router::new()
        .route("/metrics", metrics::route(bot.clone()))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .merge(for_people.with_state(Arc::new(web)))
        .fallback(async || Problem::NO_ROUTE)
        .merge(webhook::routes(bot.clone()))
        .method_not_allowed_fallback(async || Problem::METHOD_NOT_ALLOWED)
        .layer(middleware::from_fn(problem::frame))
        .with_state(bot)
}

fn confine(response: &mut Response) {
    for (name, value) in [
        ("content-security-policy", POLICY),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "same-origin"),
        ("cache-control", "no-store"),
        // Or nginx would hold live events back.
        ("x-accel-buffering", "no"),
    ] {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
}

async fn ready(State(bot): State<Arc<Bot>>) -> Result<&'static str, Problem> {
    if bot.store.trouble().borrow().is_some() {
        return Err(Problem::STORE_UNAVAILABLE);
    }
    if *bot.gitea.token_refused().borrow() {
        return Err(Problem::TOKEN_REFUSED);
    }
    bot.ready.load(Ordering::Relaxed).then_some("ready\n").ok_or(Problem::NOT_READY)
}
