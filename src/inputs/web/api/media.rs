//! The answers that are not JSON.

use axum::{
    body::Body,
    http::header,
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
};
use futures::stream::BoxStream;
use schemars::SchemaGenerator;
use serde_json::{Value, json};

use super::openapi::{Described, answers};

pub struct Text {
    pub content: Vec<u8>,
    /// If this is set, a browser saves the text as a file.
    pub file_name: Option<String>,
}

pub struct Lines(pub Body);

pub struct Events(pub BoxStream<'static, Event>);

impl IntoResponse for Text {
    fn into_response(self) -> Response {
        let saved =
            |name| [(header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))];
        let kind = [(header::CONTENT_TYPE, "text/plain; charset=utf-8")];
        (kind, self.file_name.map(saved), self.content).into_response()
    }
}

impl IntoResponse for Lines {
    fn into_response(self) -> Response {
        ([(header::CONTENT_TYPE, "application/jsonl")], self.0).into_response()
    }
}

impl IntoResponse for Events {
    fn into_response(self) -> Response {
        let events = futures::StreamExt::map(self.0, Ok::<_, std::convert::Infallible>);
        Sse::new(events).keep_alive(KeepAlive::default()).into_response()
    }
}

impl Described for Text {
    fn describe(operation: &mut Value, _: &mut SchemaGenerator) {
        answers(operation, "text/plain", json!({"type": "string"}));
    }
}

impl Described for Lines {
    fn describe(operation: &mut Value, _: &mut SchemaGenerator) {
        answers(operation, "application/jsonl", json!({"type": "string"}));
    }
}

impl Described for Events {
    fn describe(operation: &mut Value, _: &mut SchemaGenerator) {
        answers(operation, "text/event-stream", json!({"type": "string"}));
    }
}
