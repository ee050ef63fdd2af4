//! Checks one call of the agent, and passes it on with the real key as often as it takes.

use std::sync::Arc;

use axum::{
    body::to_bytes,
    extract::{Request, State},
    http::{HeaderMap, StatusCode},
    response::Response,
};
use sha2::{Digest, Sha256};

use super::{
    MAX_BODY, Shared,
    errors::refusal,
    exchange::{Exchange, Next},
    meter::Meter,
    protocol::Route,
};
use crate::adapters::agent::Failure;

const KEY_HEADERS: [&str; 3] = ["x-api-key", "x-goog-api-key", "authorization"];

/// Headers that are dropped. Without `accept-encoding`, the meter can read the answer as text.
const NOT_SENT: &[&str] = &[
    "accept-encoding",
    "connection",
    "content-encoding",
    "content-length",
    "expect",
    "host",
    "transfer-encoding",
    "upgrade",
];

pub async fn answer(State(shared): State<Arc<Shared>>, request: Request) -> Response {
    let relayed = shared.closed.run_until_cancelled(relay(&shared, request)).await;
    relayed.unwrap_or_else(|| refusal(StatusCode::GONE, "this run is over"))
}

async fn relay(shared: &Arc<Shared>, request: Request) -> Response {
    let (mut head, body) = request.into_parts();
    if !has_key(&head.headers, &shared.dummy) {
        return refusal(StatusCode::UNAUTHORIZED, "this is not the key of this run");
    }
    let credentials = &shared.upstream.credentials;
    let Some(route) = Route::find(credentials.vendor, head.method.as_str(), head.uri.path()) else {
        return refusal(StatusCode::NOT_FOUND, "only calls that can be metered are passed on");
    };
    let Ok(body) = to_bytes(body, MAX_BODY).await else {
        return refusal(StatusCode::PAYLOAD_TOO_LARGE, "the request is over 32 MiB");
    };
    let asked = match route.asked(&body) {
        Ok(asked) => asked,
        Err(why) => return refusal(StatusCode::BAD_REQUEST, why),
    };
    for name in NOT_SENT.iter().chain(&KEY_HEADERS) {
        head.headers.remove(*name);
    }
    head.headers.extend([credentials.header()]);
    let url = credentials.url(route.path, head.uri.query());

    let mut tries = 0;
    loop {
        let meter = match asked.clone() {
            None => None,
            Some(asked) => match Meter::admit(shared, asked, body.len()).await {
                Ok(meter) => Some(meter),
                Err(limit) => return over_limit(shared, limit),
            },
        };
        let call = shared.upstream.client.request(head.method.clone(), url.clone());
        let call = call.headers(head.headers.clone()).body(body.clone());
        match Exchange::new(shared, meter, tries).send(call).await {
            Next::Respond(answer) => return answer,
            Next::TryAgainAfter(pause) => tokio::time::sleep(pause).await,
        }
        tries += 1;
    }
}

fn over_limit(shared: &Shared, limit: Failure) -> Response {
    let why = match limit {
        Failure::OutOfTurns => "the turns of this run are used up",
        _ => "the budget of this task is spent",
    };
    shared.fail(limit);
    refusal(StatusCode::PAYMENT_REQUIRED, why)
}

fn has_key(headers: &HeaderMap, dummy: &str) -> bool {
    let mut offered = KEY_HEADERS.iter().filter_map(|name| headers.get(*name)?.to_str().ok());
    // Comparing digests takes a time that tells nothing of the key.
    offered.any(|key| Sha256::digest(key.trim_start_matches("Bearer ")) == Sha256::digest(dummy))
}
