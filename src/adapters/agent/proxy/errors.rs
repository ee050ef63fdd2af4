//! What the errors of the model APIs mean for a run, and how the proxy words its own.

use std::time::Duration;

use axum::{
    Json,
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use super::protocol;
use crate::adapters::agent::Failure;

/// Unless this header is `false`, Claude Code tries again, whatever the status.
pub const SHOULD_RETRY: &str = "x-should-retry";

/// Ends the detail of every refusal for want of credit or quota, and of no other.
pub const ADD_CREDIT: &str = " Add credit to the account, or raise its limit.";
pub const CHECK_KEY: &str = " Check the agent's key, and restart the bot after changing it.";

/// A code or words in an error, and the spending cap that they mean. The first match wins.
///
/// Most come with 429, and OpenAI's in the very words that Google has for a passing rate limit.
const SPENDING_CAPS: &[(&str, &str)] = &[
    // Anthropic
    ("enforced_spend_limit_reached", "the monthly spending cap of its usage tier"),
    ("workspace API usage limits", "the workspace's monthly spending cap"),
    ("API usage limits", "the organization's monthly spending cap"),
    // Google
    ("monthly spending cap", "its monthly spending cap"),
    // OpenAI
    ("api_key_spend_limit_exceeded", "the key's monthly spending cap"),
    ("project_spend_limit_exceeded", "the project's monthly spending cap"),
    ("organization_spend_limit_exceeded", "the organization's monthly spending cap"),
    ("organization_usage_limit_exceeded", "the monthly spending cap of its usage tier"),
    ("billing_hard_limit_reached", "its monthly spending cap"),
];
/// Codes or words that mean that prepaid credit is used up. The vendor's message says enough.
const NO_CREDIT: &[&str] = &[
    "credit_balance_exhausted",
    "insufficient_quota",
    "prepayment credits are depleted",
    "redit balance",
];
/// Within a stream, these codes mean a bad request, and not a busy API.
const BAD_REQUEST_CODES: &[&str] = &["context_length_exceeded", "invalid_prompt"];

/// What an error status of the model's API means.
pub fn api_failure(status: u16, retry_after: Option<Duration>, message: &str) -> Failure {
    let detail = detail(status, message);
    if let Some(advice) = spending_cap(message) {
        return Failure::Refused { detail: detail + &advice };
    }
    let advice = match status {
        408 | 409 | 429 | 500.. => return Failure::Busy { retry_after, detail },
        402 => ADD_CREDIT,
        // Google answers a wrong key with 400.
        _ if matches!(status, 401 | 403) || message.contains("API key") => CHECK_KEY,
        404 => " Check the agent's `model` and the API's address.",
        _ => "",
    };
    Failure::Refused { detail: detail + advice }
}

/// Returns the advice for an error about a spending cap or credit, which waiting does not fix.
pub fn spending_cap(error: &str) -> Option<String> {
    match SPENDING_CAPS.iter().find(|(sign, _)| error.contains(sign)) {
        Some((_, cap)) => Some(format!(" The account has reached {cap}.{ADD_CREDIT}")),
        None => NO_CREDIT.iter().any(|sign| error.contains(sign)).then(|| ADD_CREDIT.into()),
    }
}

/// Reads the failure from an error response, which a gateway may send as a page and not as JSON.
pub fn of_answer(status: u16, headers: &HeaderMap, body: &[u8]) -> Failure {
    let json: Value = serde_json::from_slice(body).unwrap_or_default();
    let error = &json.get(0).unwrap_or(&json)["error"];
    of_error(
        status,
        crate::support::backoff::retry_after(headers),
        error,
        &String::from_utf8_lossy(body),
    )
}

/// The error that a stream begins with, if it does.
pub fn of_first_event(start: &[u8]) -> Option<Failure> {
    let data = start.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(b"data:"))?;
    protocol::error_in(&serde_json::from_slice(data).ok()?).map(of_event)
}

/// Reads the failure from an error event, which comes after the status 200.
pub fn of_event(error: &Value) -> Failure {
    let usual = if has_code(error, BAD_REQUEST_CODES) { 400 } else { 529 };
    let own = error["code"].as_u64().filter(|code| (400..600).contains(code));
    of_error(own.map_or(usual, |code| code as u16), None, error, "an error")
}

fn of_error(status: u16, wait: Option<Duration>, error: &Value, otherwise: &str) -> Failure {
    let words = error["message"].as_str().or(error.as_str()).unwrap_or(otherwise);
    let words = words.split_whitespace().collect::<Vec<_>>().join(" ");
    let message = String::from_iter(words.chars().take(300));
    let message = if message.is_empty() { "no reason given" } else { &message };
    if let Some(advice) = spending_cap(&error.to_string()) {
        return Failure::Refused { detail: detail(status, message) + &advice };
    }
    api_failure(status, wait.or_else(|| retry_delay(error)), message)
}

fn detail(status: u16, message: &str) -> String {
    format!("The model's API answered {status}: {}.", message.trim_end_matches('.'))
}

fn has_code(error: &Value, codes: &[&str]) -> bool {
    codes.iter().any(|&code| error["code"] == code || error["type"] == code)
}

/// Google names the wait in the body, as in `"34.5s"`.
fn retry_delay(error: &Value) -> Option<Duration> {
    let delay = error["details"].as_array()?.iter().find_map(|it| it["retryDelay"].as_str())?;
    Duration::try_from_secs_f64(delay.strip_suffix('s')?.parse().ok()?).ok()
}

pub fn refusal(status: StatusCode, why: &str) -> Response {
    (status, [(SHOULD_RETRY, "false")], error_body(why)).into_response()
}

pub fn error_body(why: &str) -> Json<Value> {
    let error = json!({"type": "api_error", "message": format!("samovar: {why}")});
    Json(json!({"type": "error", "error": error}))
}
