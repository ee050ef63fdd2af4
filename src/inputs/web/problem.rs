//! Gives every HTTP error one shape: `application/problem+json`, with the id of its request.

use std::{borrow::Cow, panic::AssertUnwindSafe};

use axum::{
    extract::Request,
    http::{HeaderValue, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use futures::FutureExt;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;
use tracing::{Instrument, Span};

use crate::{adapters::gitea, services::store};

#[derive(Clone, Debug)]
pub struct Problem {
    pub status: u16,
    code: &'static str,
    pub detail: Cow<'static, str>,
    /// Each field of the input that is wrong, and how.
    fields: Vec<(&'static str, &'static str)>,
}

/// The body of every error.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Problem")]
pub struct ProblemBody {
    title: Option<&'static str>,
    status: u16,
    code: &'static str,
    detail: Cow<'static, str>,
    request_id: String,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    errors: Vec<WrongField>,
}

#[derive(Serialize, JsonSchema)]
struct WrongField {
    field: &'static str,
    detail: &'static str,
}

impl Problem {
    pub const BAD_SIGNATURE: Self =
        Self::new(401, "bad_signature", "The webhook's secret is not `gitea.webhook_secret`.");
    pub const UNREADABLE: Self =
        Self::new(400, "unreadable_body", "The body is not a Gitea webhook's JSON.");
    pub const TOO_DEEP: Self =
        Self::new(400, "body_too_deep", "The body is nested more than 64 deep.");
    pub const TOO_SLOW: Self = Self::new(408, "body_too_slow", "The body took over 10 seconds.");
    pub const TOO_LARGE: Self = Self::new(413, "body_too_large", "The body is over 8 MiB.");
    pub const BUSY: Self = Self::new(503, "busy", "Too many large bodies are coming in at once.");
    pub const UNAUTHORIZED: Self =
        Self::new(401, "unauthorized", "Send `Authorization: Bearer <admin_token>`.");
    pub const FORBIDDEN: Self = Self::new(403, "forbidden", "Your account may not do that.");
    pub const FORGED: Self =
        Self::new(403, "bad_csrf_token", "`X-CSRF-Token` is not this session's. Reload the page.");
    pub const GITEA_UNAVAILABLE: Self =
        Self::new(503, "gitea_unavailable", "Gitea does not answer, so nothing was done.");
    pub const NO_VERDICT: Self =
        Self::new(504, "no_verdict", "It may or may not have been done. The timeline will tell.");
    pub const REFUSED: Self = Self::new(409, "refused", "That does nothing now.");
    pub const NO_ROUTE: Self = Self::not_found("There is no such route.");
    pub const METHOD_NOT_ALLOWED: Self =
        Self::new(405, "method_not_allowed", "This route takes another method.");
    pub const NOT_READY: Self = Self::new(503, "not_ready", "The bot has not polled Gitea yet.");
    pub const STORE_UNAVAILABLE: Self =
        Self::new(503, "store_unavailable", "The disk is full or the database is down.");
    pub const TOKEN_REFUSED: Self =
        Self::new(503, "token_refused", "Gitea refuses `gitea.token`, so all work waits.");
    const INTERNAL: Self = Self::new(500, "internal", "The bot's log has the cause.");

    pub const fn not_found(detail: &'static str) -> Self {
        Self::new(404, "not_found", detail)
    }

    pub fn invalid(fields: Vec<(&'static str, &'static str)>) -> Self {
        Self { fields, ..Self::new(400, "invalid_input", "`errors` names what is wrong.") }
    }

    pub fn saying(self, detail: impl Into<Cow<'static, str>>) -> Self {
        Self { detail: detail.into(), ..self }
    }

    pub fn is_about_gitea(&self) -> bool {
        self.code == Self::GITEA_UNAVAILABLE.code
    }

    pub fn in_words(&self) -> String {
        let wrong = self.fields.iter().map(|(field, how)| format!("`{field}` {how}. "));
        Some(String::from_iter(wrong))
            .filter(|it| !it.is_empty())
            .unwrap_or(self.detail.to_string())
    }

    const fn new(status: u16, code: &'static str, detail: &'static str) -> Self {
        Self { status, code, detail: Cow::Borrowed(detail), fields: Vec::new() }
    }
}

impl From<store::Error> for Problem {
    fn from(error: store::Error) -> Self {
        tracing::error!("{error}");
        if error.is_retryable() { Self::STORE_UNAVAILABLE } else { Self::INTERNAL }
    }
}

impl From<gitea::Error> for Problem {
    fn from(error: gitea::Error) -> Self {
        tracing::warn!("{error}");
        Self::GITEA_UNAVAILABLE
    }
}

/// Marks an error response that is an HTML page, so that [`frame`] keeps its body.
#[derive(Clone)]
pub struct HtmlError;

/// This sets only the status. [`frame`] writes the body, since it knows the request's id.
impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).expect("a status of the list above");
        (status, axum::Extension(self)).into_response()
    }
}

/// Middleware that gives a request its id, and turns every error and panic into a [`Problem`].
pub async fn frame(request: Request, next: Next) -> Response {
    let request_id = format!("{:032x}", fastrand::u128(..));
    let span = || tracing::info_span!("request", request_id);
    // An accepted webhook logs nothing and has no body, so it needs no span or security headers.
    let is_webhook = request.uri().path() == "/webhook";
    let within = if is_webhook { Span::none() } else { span() };
    let answer = AssertUnwindSafe(next.run(request)).catch_unwind().instrument(within);
    let mut response = answer.await.unwrap_or_else(|_| Problem::INTERNAL.into_response());
    let status = response.status();
    if status.as_u16() >= 400 && response.extensions().get::<HtmlError>().is_none() {
        // An error from axum itself is replaced, since it would show internals.
        let foreign = if status.is_client_error() {
            Problem::invalid(vec![("request", "cannot be read")])
        } else {
            Problem::INTERNAL
        };
        let Problem { code, detail, fields, .. } =
            response.extensions_mut().remove().unwrap_or(foreign);
        span().in_scope(|| tracing::info!(code, "refused a request: {detail}"));
        let errors = fields.into_iter().map(|(field, detail)| WrongField { field, detail });
        let body = json!(ProblemBody {
            title: status.canonical_reason(),
            status: status.as_u16(),
            code,
            detail,
            request_id: request_id.clone(),
            errors: errors.collect(),
        });
        *response.body_mut() = body.to_string().into();
        let headers = response.headers_mut();
        headers.remove(header::CONTENT_LENGTH);
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
    }
    if !(is_webhook && status.is_success()) {
        super::confine(&mut response);
    }
    response.headers_mut().insert("x-request-id", request_id.try_into().expect("hex digits"));
    response
}

#[cfg(test)]
mod tests {
    use axum::{Router, extract::Path, middleware, routing::get};

    use super::*;

    #[tokio::test]
    async fn a_panic_fails_one_request_and_shows_no_internals() {
        let halve = async |Path(number): Path<u8>| {
            assert!(number.is_multiple_of(2), "an inner detail");
            (number / 2).to_string()
        };
        let app = Router::new().route("/{number}", get(halve)).layer(middleware::from_fn(frame));
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(axum::serve(listener, app).into_future());
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let ask = async |path| client.get(format!("http://{address}/{path}")).send().await.unwrap();

        for (path, status, code) in [("3", 500, "internal"), ("x", 400, "invalid_input")] {
            let answer = ask(path).await;
            let id = answer.headers()["x-request-id"].to_str().unwrap().to_owned();
            assert_eq!(answer.status(), status);
            let problem: serde_json::Value = answer.json().await.unwrap();
            assert_eq!([&problem["code"], &problem["request_id"]], [code, &id]);
            assert!(!["inner", "u8"].iter().any(|word| problem.to_string().contains(word)));
        }
        assert_eq!(ask("4").await.text().await.unwrap(), "2");
    }
}
