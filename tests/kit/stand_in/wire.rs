//! Requests and answers as Gitea shapes them: errors, paging and times.

use std::collections::HashMap;

use axum::body::{Bytes, to_bytes};
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::{HeaderMap, Method, Uri};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use jiff::tz::Offset;
use serde_json::{Value, json};

const DEFAULT_PAGE: usize = 30;
pub const LARGEST_PAGE: usize = 50;

pub struct Call {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    /// The caller's login, once authenticated.
    pub user: &'static str,
    /// The request's body; of a multipart form, the part `attachment`.
    pub body: Bytes,
    pub file_name: Option<String>,
    pub json: Value,
    /// The most entries that the server gives on one page.
    pub largest_page: usize,
    query: HashMap<String, String>,
}

impl Call {
    pub async fn read(request: Request) -> Self {
        let (method, uri) = (request.method().clone(), request.uri().clone());
        let headers = request.headers().clone();
        let query = url::form_urlencoded::parse(uri.query().unwrap_or("").as_bytes());
        let query = query.into_owned().collect();
        let (body, file_name, json) = (Bytes::new(), None, Value::Null);
        let mut call = Self {
            method,
            uri,
            headers,
            user: "",
            body,
            file_name,
            json,
            largest_page: LARGEST_PAGE,
            query,
        };
        if call.header("content-type").starts_with("multipart/") {
            let mut form = Multipart::from_request(request, &()).await.unwrap();
            while let Ok(Some(part)) = form.next_field().await {
                if part.name() == Some("attachment") {
                    call.file_name = part.file_name().map(String::from);
                    call.body = part.bytes().await.unwrap_or_default();
                }
            }
        } else {
            call.body = to_bytes(request.into_body(), usize::MAX).await.unwrap_or_default();
            if call.header("content-type").contains("json") {
                call.json = serde_json::from_slice(&call.body).unwrap_or_default();
            }
        }
        call
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or("")
    }

    pub fn param(&self, name: &str) -> Option<&str> {
        self.query.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn text(&self, field: &str) -> Option<&str> {
        self.json[field].as_str()
    }

    pub fn required(&self, field: &str) -> Result<&str, Reply> {
        let text = self.text(field).filter(|text| !text.is_empty());
        text.ok_or_else(|| error(422, &format!("[{field}]: Required")))
    }

    pub fn list(&self, field: &str) -> &[Value] {
        self.json[field].as_array().map_or(&[], Vec::as_slice)
    }

    /// The parameter `since`, in whole seconds.
    pub fn since(&self) -> Result<i64, Reply> {
        let Some(since) = self.param("since") else { return Ok(0) };
        since.parse().map(Timestamp::as_second).map_err(|_| error(422, "cannot parse since"))
    }

    /// Whether the parameter `state` admits something that is `closed`.
    pub fn wants_state(&self, closed: bool) -> bool {
        match self.param("state") {
            Some("all") => true,
            state => closed == (state == Some("closed")),
        }
    }

    /// As from Gitea 1.26, a call that names no page gets the first.
    pub fn page<T>(&self, items: Vec<T>) -> Vec<T> {
        let number = |name| self.param(name)?.parse::<usize>().ok().filter(|n| *n > 0);
        let limit = number("limit").unwrap_or(DEFAULT_PAGE).min(self.largest_page);
        items.into_iter().skip((number("page").unwrap_or(1) - 1) * limit).take(limit).collect()
    }

    pub fn paged<T>(&self, items: Vec<T>, show: impl Fn(T) -> Value) -> ReplyResult {
        let total = items.len();
        Ok(reply(200, self.page(items).into_iter().map(show).collect()).counting(total))
    }
}

pub struct Reply {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

/// The error side is a refusal, so that `?` ends a call early.
pub type ReplyResult = Result<Reply, Reply>;

impl Reply {
    pub fn bytes(status: u16, body: Vec<u8>) -> Self {
        Self { status, headers: Vec::new(), body }
    }

    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    pub fn counting(self, total: usize) -> Self {
        self.with("x-total-count", &total.to_string())
    }
}

impl IntoResponse for Reply {
    fn into_response(self) -> Response {
        let start = Response::builder().status(self.status);
        let head =
            self.headers.into_iter().fold(start, |head, (name, value)| head.header(name, value));
        head.body(self.body.into()).unwrap()
    }
}

pub fn reply(status: u16, body: Value) -> Reply {
    Reply::bytes(status, body.to_string().into()).with("content-type", "application/json")
}

pub fn ok(body: Value) -> ReplyResult {
    Ok(reply(200, body))
}

pub fn created(body: Value) -> ReplyResult {
    Ok(reply(201, body))
}

pub fn no_content() -> ReplyResult {
    Ok(Reply::bytes(204, Vec::new()))
}

pub fn error(status: u16, message: &str) -> Reply {
    reply(status, json!({"message": message, "url": "/api/swagger"}))
}

pub fn not_found() -> Reply {
    error(404, "not found")
}

pub fn require(holds: bool, status: u16, message: &str) -> Result<(), Reply> {
    if holds { Ok(()) } else { Err(error(status, message)) }
}

pub fn number(text: &str) -> Result<u64, Reply> {
    text.parse().map_err(|_| not_found())
}

pub fn now() -> i64 {
    Timestamp::now().as_second()
}

/// Gitea's times carry the server's offset, so this server is not on UTC.
pub fn time(second: i64) -> String {
    Timestamp::from_second(second).unwrap().display_with_offset(Offset::constant(2)).to_string()
}
