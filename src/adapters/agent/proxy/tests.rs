//! The proxy between an HTTP client and scripted servers on loopback.

mod overload;

use std::net::Ipv4Addr;

use axum::{body::Body, routing::post};
use futures::{StreamExt, future::join_all, stream};
use kit::model::{Model, Turn};
use serde_json::json;
use tokio::{net::TcpListener, sync::mpsc};

use super::*;
use crate::adapters::agent::tests::{KEY, agent, usd};

fn no_patience() -> WaitBudget {
    WaitBudget::new(Duration::ZERO, mpsc::unbounded_channel().0)
}

async fn proxy(variable: &str, base_url: &str, allowance: f64) -> Proxy {
    let agent =
        agent(&format!("env = {{ {variable} = '{KEY}', ANTHROPIC_BASE_URL = '{base_url}' }}"));
    let spending = Spending::new(watch::Sender::default(), usd(allowance));
    Proxy::start(&Network::Open, agent.upstream.unwrap(), spending, None, no_patience())
        .await
        .unwrap()
}

async fn scripted(turns: impl IntoIterator<Item = Turn>, allowance: f64) -> (Model, Proxy) {
    let model = Model::start().await;
    model.script(turns);
    let proxy = proxy("ANTHROPIC_API_KEY", &format!("{}/v1/", model.url), allowance).await;
    (model, proxy)
}

fn request(address: SocketAddr, path: &str, key: &str, stream: bool) -> reqwest::RequestBuilder {
    let body = json!({"model": "claude-sonnet-4-5", "max_tokens": 1000, "stream": stream});
    let client = reqwest::Client::builder().no_proxy().tls_built_in_root_certs(false).build();
    client.unwrap().post(format!("http://{address}{path}")).header("x-api-key", key).json(&body)
}

async fn call(proxy: &Proxy, stream: bool) -> reqwest::Response {
    let path = "/v1/messages?beta=true";
    request(proxy.address, path, &proxy.shared.dummy, stream).send().await.unwrap()
}

#[tokio::test]
async fn the_real_key_goes_out_and_both_forms_of_answer_are_metered() {
    let (model, proxy) = scripted([Turn::text("streamed"), Turn::text("whole")], 1.0).await;
    assert!(call(&proxy, true).await.text().await.unwrap().contains("streamed"));
    assert_eq!(proxy.shared.spending.total(), usd(0.006));
    assert!(call(&proxy, false).await.text().await.unwrap().contains("whole"));
    assert_eq!(proxy.shared.spending.total(), usd(0.012));
    let sent = &model.calls()[0];
    assert_eq!(sent.headers["x-api-key"], KEY);
    assert_eq!(sent.uri, "/v1/messages?beta=true");
}

#[tokio::test]
async fn a_subscription_is_a_bearer_without_a_ceiling() {
    let model = Model::start().await;
    model.script([Turn::text("hello")]);
    let proxy = proxy("CLAUDE_CODE_OAUTH_TOKEN", &model.url, 0.0).await;
    assert_eq!(call(&proxy, false).await.status(), 200);
    assert_eq!(proxy.shared.spending.total(), Usd::ZERO);
    assert_eq!(model.calls()[0].headers["authorization"], format!("Bearer {KEY}"));
    assert!(!model.calls()[0].headers.contains_key("x-api-key"));
}

#[tokio::test]
async fn other_keys_other_paths_and_later_calls_get_nowhere() {
    let (model, proxy) = scripted([], 1.0).await;
    let (address, dummy) = (proxy.address, proxy.shared.dummy.clone());
    let status =
        async |path, key| Some(request(address, path, key, false).send().await.ok()?.status());
    assert_eq!(status("/v1/messages", "guess").await.unwrap(), 401);
    assert_eq!(status("/v1/messages/batches", &dummy).await.unwrap(), 404);
    drop(proxy);
    assert!(status("/v1/messages", &dummy).await.is_none_or(|status| status == 410));
    assert!(model.calls().is_empty());
}

#[tokio::test]
async fn calls_side_by_side_stop_at_the_allowance() {
    let (model, proxy) = scripted(vec![Turn::text("hello").output_tokens(400); 10], 0.01).await;
    let answers = join_all((0..10).map(|_| call(&proxy, true))).await;
    let refused: Vec<_> = answers.iter().filter(|answer| answer.status() == 402).collect();
    assert_eq!((model.calls().len(), refused.len()), (2, 8));
    assert_eq!(refused[0].headers()["x-should-retry"], "false");
    assert_eq!(proxy.trouble(), Some(Failure::OutOfBudget));
}

#[tokio::test]
async fn a_rate_limit_is_passed_on_and_remembered_until_a_call_succeeds() {
    let limited = |when| Turn::error(429, "Slow down").header("retry-after", when);
    let turns = [limited("120"), limited("Fri, 01 Jan 2100 00:00:00 GMT"), Turn::text("hello")];
    let (_model, proxy) = scripted(turns, 1.0).await;
    assert_eq!(call(&proxy, true).await.headers()["retry-after"], "120");
    let detail = "The model's API answered 429: Slow down.".into();
    let retry_after = Some(Duration::from_secs(120));
    assert_eq!(proxy.trouble(), Some(Failure::Busy { retry_after, detail }));
    call(&proxy, true).await;
    assert!(matches!(proxy.trouble(), Some(Failure::Busy { retry_after: Some(_), .. })));
    assert_eq!(proxy.shared.spending.total(), Usd::ZERO);
    call(&proxy, true).await;
    assert_eq!(proxy.trouble(), None);
}

#[tokio::test]
async fn the_key_is_neither_echoed_nor_redirected() {
    let elsewhere = Model::start().await;
    let turns = [
        Turn::error(401, &format!("{KEY} is wrong")).header("request-id", KEY),
        Turn::text(KEY),
        Turn::error(307, "moved").header("location", &format!("{}/v1/messages", elsewhere.url)),
    ];
    let (_model, proxy) = scripted(turns, 1.0).await;
    for status in [401, 200, 502] {
        let answer = call(&proxy, true).await;
        assert_eq!(answer.status(), status);
        let all = format!("{answer:?} {:?}", proxy.trouble()) + &answer.text().await.unwrap();
        assert!(!all.contains(KEY), "{all}");
    }
    assert!(elsewhere.calls().is_empty());
}

#[tokio::test]
async fn an_answer_streams_at_once_and_is_paid_for_when_cut_off() {
    let start = json!({"message": {"usage": {"input_tokens": 1000, "output_tokens": 1}}});
    let text = json!({"delta": {"type": "text_delta", "text": "x".repeat(3000)}});
    let events = format!("data: {start}\r\n\r\ndata: {text}\r\n\r\n");
    let endless = async move || {
        let pieces = Vec::from_iter(events.as_bytes().chunks(7).map(<[u8]>::to_vec));
        let pieces = stream::iter(pieces).map(io::Result::Ok).chain(stream::pending());
        ([("content-type", "text/event-stream")], Body::from_stream(pieces))
    };
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(
        axum::serve(listener, Router::new().route("/v1/messages", post(endless))).into_future(),
    );
    let proxy = proxy("ANTHROPIC_API_KEY", &url, 1.0).await;
    let spending = proxy.shared.spending.clone();

    let half_read = async || {
        let (mut answer, mut read) = (call(&proxy, true).await, 0);
        while read < 3000 {
            read += answer.chunk().await.unwrap().unwrap().len();
        }
        answer
    };
    // The agent hangs up on the first call, and the run's end cuts off the second.
    drop(half_read().await);
    let _second = half_read().await;
    assert_eq!(spending.total(), usd(0.018 + 0.003015));
    proxy.close().await;
    assert_eq!(spending.total(), usd(0.036));
}

#[tokio::test]
async fn an_api_out_of_reach_is_busy_and_free() {
    let reserved = tokio::net::TcpSocket::new_v4().unwrap();
    reserved.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let url = format!("http://{}", reserved.local_addr().unwrap());
    let proxy = proxy("ANTHROPIC_API_KEY", &url, 1.0).await;
    assert_eq!(call(&proxy, true).await.status(), 502);
    assert!(
        matches!(proxy.trouble(), Some(Failure::Busy { detail, .. }) if detail.contains("refused"))
    );
    assert_eq!(proxy.shared.spending.total(), Usd::ZERO);
}

/// Starts a proxy to `model`, for an agent of this kind whose every model costs $3 and $15.
async fn proxy_of(kind: &str, model: &Model, allowance: f64, max_turns: Option<u32>) -> Proxy {
    let url = &model.url;
    let agent = agent(&format!(
        "kind = '{kind}'\nprices.'*' = {{ input = 3, output = 15 }}\n[env]\n\
         OPENAI_API_KEY = '{KEY}'\nOPENAI_BASE_URL = '{url}'\n\
         GEMINI_API_KEY = '{KEY}'\nGOOGLE_GEMINI_BASE_URL = '{url}'"
    ));
    let spending = Spending::new(watch::Sender::default(), usd(allowance));
    Proxy::start(&Network::Open, agent.upstream.unwrap(), spending, max_turns, no_patience())
        .await
        .unwrap()
}

async fn status_of(proxy: &Proxy, path: &str, stream: bool) -> u16 {
    let body = json!({"model": "m", "stream": stream, "stream_options": {"include_usage": true}});
    let request = request(proxy.address, path, &proxy.shared.dummy, stream).json(&body);
    let answer = request.send().await.unwrap();
    let status = answer.status().as_u16();
    answer.bytes().await.unwrap();
    status
}

#[tokio::test]
async fn openai_and_gemini_get_the_real_key_and_are_metered_up_to_the_allowance() {
    let bearer = ("authorization", &*format!("Bearer {KEY}"));
    let gemini = ["/v1beta/models/m:streamGenerateContent", "/v1beta/models/m:generateContent"];
    for (kind, [streamed, whole], (header, key)) in [
        ("codex", ["/v1/responses"; 2], bearer),
        ("codex", ["/v1/chat/completions"; 2], bearer),
        ("gemini", gemini, ("x-goog-api-key", KEY)),
    ] {
        let model = Model::start().await;
        model.script(vec![Turn::text("hello"); 3]);
        let proxy = proxy_of(kind, &model, 0.01, None).await;
        assert_eq!(status_of(&proxy, streamed, true).await, 200);
        assert_eq!(status_of(&proxy, whole, false).await, 200);
        assert_eq!(status_of(&proxy, whole, false).await, 402);
        assert_eq!(proxy.shared.spending.total(), usd(0.012), "{streamed}");
        assert_eq!(proxy.trouble(), Some(Failure::OutOfBudget));
        for other in ["/v1/messages", "/v1/batches", "/v1beta/models/m:batchGenerateContent"] {
            assert_eq!(status_of(&proxy, other, false).await, 404);
        }
        let calls = model.calls();
        assert_eq!(calls.len(), 2);
        assert_eq!(calls[0].headers[header], key);
        assert!(!calls[0].headers.contains_key("x-api-key"));
    }
}

#[tokio::test]
async fn only_answered_calls_use_up_the_turns() {
    let model = Model::start().await;
    model.script([Turn::error(503, "down"), Turn::text("hello"), Turn::text("hello")]);
    let proxy = proxy_of("codex", &model, 1.0, Some(1)).await;
    for status in [503, 200, 402] {
        assert_eq!(status_of(&proxy, "/v1/responses", true).await, status);
    }
    assert_eq!((proxy.trouble(), proxy.turns()), (Some(Failure::OutOfTurns), 1));
}

#[tokio::test]
async fn a_429_for_want_of_credit_is_no_reason_to_wait() {
    let model = Model::start().await;
    model.script([Turn::error(429, "You exceeded your current quota").code("insufficient_quota")]);
    let proxy = proxy_of("codex", &model, 1.0, None).await;
    status_of(&proxy, "/v1/responses", true).await;
    assert!(
        matches!(proxy.trouble(), Some(Failure::Refused { detail }) if detail.ends_with(ADD_CREDIT))
    );
}

#[test]
fn a_spending_cap_is_named_and_a_rate_limit_in_like_words_is_waited_for() {
    let failure = |error| {
        errors::of_answer(429, &Default::default(), json!({"error": error}).to_string().as_bytes())
    };
    let quota = "You exceeded your current quota, please check your plan and billing details.";
    let openai = |code| json!({"type": "insufficient_quota", "code": code, "message": quota});
    let google = |message| json!({"code": 429, "status": "RESOURCE_EXHAUSTED", "message": message});
    let anthropic = |message, details| json!({"message": message, "details": details});
    let tier = json!({"error_code": "enforced_spend_limit_reached"});
    for (error, named) in [
        (anthropic("Access resumes on the 1st.", tier), "monthly spending cap of its usage tier"),
        (
            anthropic("You have reached your specified workspace API usage limits.", json!(null)),
            "workspace's monthly",
        ),
        (google("Your project has exceeded its monthly spending cap."), "reached its monthly"),
        (google("Your prepayment credits are depleted."), "depleted. Add credit"),
        (openai("project_spend_limit_exceeded"), "the project's monthly spending cap"),
        (json!({"code": "organization_spend_limit_exceeded"}), "the organization's monthly"),
        (json!({"code": "organization_usage_limit_exceeded"}), "of its usage tier"),
        (json!({"code": "api_key_spend_limit_exceeded"}), "the key's monthly"),
        (json!({"code": "credit_balance_exhausted"}), "Add credit"),
    ] {
        let failure = failure(error);
        assert!(
            failure.is_out_of_credit() && format!("{failure:?}").contains(named),
            "{failure:?}"
        );
    }
    for error in [
        anthropic("This request would exceed your organization's rate limit.", json!(null)),
        google(quota),
        json!({"code": "rate_limit_exceeded", "message": "Rate limit reached for requests"}),
    ] {
        assert!(matches!(failure(error.clone()), Failure::Busy { .. }), "{error}");
    }
}

#[test]
fn cached_tokens_are_cheaper_and_thinking_counts_as_output() {
    use protocol::Protocol::*;
    let prices = toml::from_str("m = { input = 10, output = 100, cache_read = 1 }").unwrap();
    for (protocol, event) in [
        (
            Responses,
            json!({"response": {"usage": {
                "input_tokens": 1000, "input_tokens_details": {"cached_tokens": 600}, "output_tokens": 50,
            }}}),
        ),
        (
            ChatCompletions,
            json!({"usage": {
                "prompt_tokens": 1000, "prompt_tokens_details": {"cached_tokens": 600},
                "completion_tokens": 20, "total_tokens": 1050,
            }}),
        ),
        (
            Gemini,
            json!({"usageMetadata": {
                "promptTokenCount": 1000, "cachedContentTokenCount": 600,
                "candidatesTokenCount": 20, "thoughtsTokenCount": 30,
            }}),
        ),
    ] {
        let mut usage = Default::default();
        assert!(protocol.count(&event, &mut usage), "{protocol:?}");
        assert_eq!(usage.cost("m", &prices), usd(0.0096), "{protocol:?}");
    }
}
