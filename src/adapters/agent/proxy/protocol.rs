//! The calls that the proxy allows for each API, and where the answers hold tokens and errors.

use std::sync::LazyLock;

use regex::Regex;
use serde::Deserialize;
use serde_json::Value;

use crate::adapters::agent::{prices::Usage, vendor::Vendor};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Messages,
    Responses,
    ChatCompletions,
    Gemini,
}

/// The vendor, the call, and the format of one that is paid for. `*` is a model's name.
/// Batches and files would escape the meter.
const ALLOWED: &[(Vendor, &str, Option<Protocol>)] = &[
    (Vendor::Anthropic, "POST /messages", Some(Protocol::Messages)),
    (Vendor::Anthropic, "POST /messages/count_tokens", None),
    (Vendor::Anthropic, "GET /models", None),
    (Vendor::OpenAi, "POST /responses", Some(Protocol::Responses)),
    (Vendor::OpenAi, "POST /chat/completions", Some(Protocol::ChatCompletions)),
    (Vendor::OpenAi, "GET /models", None),
    (Vendor::Google, "POST /models/*:generateContent", Some(Protocol::Gemini)),
    (Vendor::Google, "POST /models/*:streamGenerateContent", Some(Protocol::Gemini)),
    (Vendor::Google, "POST /models/*:countTokens", None),
    (Vendor::Google, "GET /models", None),
];

/// A call that may be passed on.
pub struct Route<'a> {
    /// The path without the API's version.
    pub path: &'a str,
    /// The call's format, or `None` if it is free.
    protocol: Option<Protocol>,
    model: Option<&'a str>,
}

/// What the meter needs of a request.
#[derive(Clone)]
pub struct Asked {
    pub protocol: Protocol,
    pub model: String,
    pub max_tokens: Option<u64>,
}

impl<'a> Route<'a> {
    pub fn find(vendor: Vendor, method: &str, path: &'a str) -> Option<Self> {
        static MODEL: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"^/models/([\w.-]+):").expect("a valid pattern"));
        let path = path.strip_prefix(vendor.version())?;
        let model = MODEL.captures(path).and_then(|it| it.get(1)).map(|it| it.as_str());
        let call = format!("{method} {}", MODEL.replace(path, "/models/*:"));
        let &(.., protocol) = ALLOWED.iter().find(|it| it.0 == vendor && it.1 == call)?;
        Some(Self { path, protocol, model })
    }

    /// Parses the request. Returns `None` for a free call, and fails if it cannot be metered.
    pub fn asked(&self, body: &[u8]) -> Result<Option<Asked>, &'static str> {
        #[derive(Deserialize)]
        struct Body {
            model: Option<String>,
            max_tokens: Option<u64>,
            max_completion_tokens: Option<u64>,
            max_output_tokens: Option<u64>,
            background: Option<bool>,
        }
        const NO_MODEL: &str = "the request is not JSON with one `model`";
        let Some(protocol) = self.protocol else { return Ok(None) };
        let body: Body = serde_json::from_slice(body).map_err(|_| NO_MODEL)?;
        if body.background == Some(true) {
            return Err("a call in the background cannot be metered");
        }
        let model =
            if protocol == Protocol::Gemini { self.model.map(Into::into) } else { body.model };
        let max_tokens =
            body.max_tokens.max(body.max_completion_tokens).max(body.max_output_tokens);
        Ok(Some(Asked { protocol, model: model.ok_or(NO_MODEL)?, max_tokens }))
    }
}

impl Protocol {
    /// Reads the token counts of one event or whole answer. Returns whether they are final.
    pub fn count(self, event: &Value, usage: &mut Usage) -> bool {
        let number = |counts: &Value, field: &str| {
            counts.pointer(field).and_then(Value::as_u64).unwrap_or(0)
        };
        let (counts, [prompt, cached, written, output, total], last) = match self {
            Self::Messages => {
                usage.update(&event["message"]["usage"]);
                usage.update(&event["usage"]);
                return event["usage"]["output_tokens"].is_u64();
            }
            Self::Responses => (
                &event.get("response").unwrap_or(event)["usage"],
                [
                    "/input_tokens",
                    "/input_tokens_details/cached_tokens",
                    "/input_tokens_details/cache_write_tokens",
                    "/output_tokens",
                    "/total_tokens",
                ],
                true,
            ),
            Self::ChatCompletions => (
                &event["usage"],
                [
                    "/prompt_tokens",
                    "/prompt_tokens_details/cached_tokens",
                    "/prompt_tokens_details/cache_write_tokens",
                    "/completion_tokens",
                    "/total_tokens",
                ],
                // Some servers send their counts so far with every piece.
                event["choices"].get(0).is_none_or(|it| {
                    it["finish_reason"].is_string() || text_bytes(&it["delta"]) == 0
                }),
            ),
            Self::Gemini => (
                &event["usageMetadata"],
                [
                    "/promptTokenCount",
                    "/cachedContentTokenCount",
                    "/none",
                    "/candidatesTokenCount",
                    "/totalTokenCount",
                ],
                event["candidates"].get(0).is_none_or(|it| it["finishReason"].is_string()),
            ),
        };
        // Every call has a prompt, so zero means that this server does not count tokens.
        let prompt = number(counts, prompt);
        if prompt == 0 {
            return false;
        }
        // Thinking costs as much as output. Gemini counts it apart, and some only in the total.
        let output = number(counts, output).saturating_add(number(counts, "/thoughtsTokenCount"));
        let output = output.max(number(counts, total).saturating_sub(prompt));
        *usage = Usage::of(prompt, number(counts, cached), number(counts, written), output);
        last
    }

    /// How much of the model's output one event or whole answer holds.
    pub fn output_bytes(self, event: &Value) -> u64 {
        let places: &[&str] = match self {
            Self::Messages => &["/delta", "/content"],
            Self::Responses => &["/delta", "/output"],
            Self::ChatCompletions => &["/choices/0/delta", "/choices/0/message"],
            Self::Gemini => &["/candidates/0/content/parts"],
        };
        places.iter().filter_map(|place| event.pointer(place)).map(text_bytes).sum()
    }
}

/// The error that an answer with the status 200 ends in.
pub fn error_in(event: &Value) -> Option<&Value> {
    let nested =
        [&event["error"], &event["response"]["error"]].into_iter().find(|it| !it.is_null());
    nested.or((event["type"] == "error").then_some(event))
}

fn text_bytes(value: &Value) -> u64 {
    match value {
        Value::String(text) => text.len() as u64,
        Value::Array(items) => items.iter().map(text_bytes).sum(),
        Value::Object(fields) => {
            fields.iter().filter(|(name, _)| *name != "type").map(|it| text_bytes(it.1)).sum()
        }
        _ => 0,
    }
}
