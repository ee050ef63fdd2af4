//! A stand-in for the APIs of Anthropic, OpenAI and Google on loopback, which plays scripted turns.

mod formats;

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
};

use axum::{
    Json, Router,
    extract::{DefaultBodyLimit, State},
    http::{HeaderMap, HeaderName, StatusCode, Uri},
    response::{AppendHeaders, IntoResponse, Response},
    routing::post,
};
use serde_json::{Value, json};
use tokio::{net::TcpListener, task::JoinHandle};

use formats::Format;

/// One answer. It uses 1,000 input and 200 output tokens, which is $0.006 of `claude-sonnet-4-5`.
#[derive(Clone)]
pub struct Turn {
    status: StatusCode,
    /// A content block, or an error.
    content: Value,
    output_tokens: u64,
    headers: Vec<(HeaderName, String)>,
}

impl Turn {
    pub fn text(text: &str) -> Self {
        Self::new(200, json!({"type": "text", "text": text}))
    }

    /// Claude Code takes a plan through its tool `StructuredOutput`.
    pub fn tool(name: &str, input: Value) -> Self {
        Self::new(200, json!({"type": "tool_use", "name": name, "input": input}))
    }

    pub fn error(status: u16, message: &str) -> Self {
        Self::new(status, json!({"type": "api_error", "code": status, "message": message}))
    }

    /// An overload that comes as a stream's only event, after the status 200.
    pub fn overloaded_stream() -> Self {
        Self::new(200, json!({"type": "overloaded_error", "message": "Overloaded"}))
    }

    /// An overload that the key proxy does not wait for, so that the job is postponed at once.
    pub fn outage() -> Self {
        Self::error(503, "Overloaded").header("x-should-retry", "false")
    }

    /// OpenAI tells errors of one status apart by it.
    pub fn code(mut self, code: &str) -> Self {
        self.content["code"] = code.into();
        self
    }

    pub fn output_tokens(self, output_tokens: u64) -> Self {
        Self { output_tokens, ..self }
    }

    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((HeaderName::from_static(name), value.into()));
        self
    }

    fn new(status: u16, content: Value) -> Self {
        let status = StatusCode::from_u16(status).unwrap();
        Self { status, content, output_tokens: 200, headers: Vec::new() }
    }
}

/// A request that the model got.
#[derive(Clone, Debug)]
pub struct Call {
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: Value,
}

#[derive(Default)]
struct Script {
    turns: VecDeque<Turn>,
    after_the_end: Option<Turn>,
    calls: Vec<Call>,
}

pub struct Model {
    /// The value for `ANTHROPIC_BASE_URL` and its like.
    pub url: String,
    script: Arc<Mutex<Script>>,
    server: JoinHandle<std::io::Result<()>>,
}

impl Model {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let script = Arc::<Mutex<Script>>::default();
        let routes =
            ["/v1/messages", "/v1/responses", "/v1/chat/completions", "/v1beta/models/{call}"]
                .iter()
                .fold(Router::new(), |routes, path| routes.route(path, post(answer)));
        let routes = routes.layer(DefaultBodyLimit::disable()).with_state(script.clone());
        Self { url, script, server: tokio::spawn(axum::serve(listener, routes).into_future()) }
    }

    /// Adds turns to the script. A call after its end is refused.
    pub fn script(&self, turns: impl IntoIterator<Item = Turn>) {
        self.script.lock().unwrap().turns.extend(turns);
    }

    /// Answers with `turn` whenever the script is at its end.
    pub fn after_script(&self, turn: Turn) {
        self.script.lock().unwrap().after_the_end = Some(turn);
    }

    pub fn calls(&self) -> Vec<Call> {
        self.script.lock().unwrap().calls.clone()
    }
}

impl Drop for Model {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn answer(
    State(script): State<Arc<Mutex<Script>>>,
    uri: Uri,
    headers: HeaderMap,
    Json(body): Json<Value>,
) -> Response {
    let format = Format::of(uri.path());
    let streams = body["stream"] == true || uri.path().ends_with(":streamGenerateContent");
    let mut script = script.lock().unwrap();
    script.calls.push(Call { uri, headers, body: body.clone() });
    let turn = script.turns.pop_front().or_else(|| script.after_the_end.clone());
    let turn = turn.unwrap_or_else(|| Turn::error(403, "the script has ended"));
    let error = json!({"type": "error", "error": turn.content});
    let answer = if !turn.status.is_success() {
        Json(error).into_response()
    } else if turn.content["type"] == "overloaded_error" {
        let event = format!("event: error\ndata: {error}\n\n");
        ([("content-type", "text/event-stream")], event).into_response()
    } else if streams {
        ([("content-type", "text/event-stream")], format.stream(&turn, &body)).into_response()
    } else {
        Json(format.whole(&turn, &body["model"])).into_response()
    };
    (turn.status, AppendHeaders(turn.headers), answer).into_response()
}
