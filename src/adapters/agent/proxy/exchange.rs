//! Relays the API's answer to one try of a call, or decides that the call is to be sent again.

use std::{
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    body::{Body, Bytes},
    http::{HeaderMap, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use futures::{Stream, StreamExt, stream};

use super::{
    MAX_BODY, Shared,
    errors::{self, SHOULD_RETRY, error_body, refusal},
    meter::Meter,
};
use crate::adapters::agent::Failure;

/// The beginnings of the headers that the agent gets back.
const RETURNED: &[&str] =
    &["anthropic-ratelimit-", "content-type", "request-id", "retry-after", SHOULD_RETRY];

/// These statuses mean that a gateway gave up on the vendor, which may still bill the call.
const GATEWAY_TIMEOUTS: [u16; 2] = [504, 524];

pub enum Next {
    Respond(Response),
    TryAgainAfter(Duration),
}

/// A call that has gone out.
pub struct Exchange {
    shared: Arc<Shared>,
    meter: Option<Meter>,
    /// How often the same call has gone out before.
    tries: u32,
    sent: Instant,
}

impl Exchange {
    pub fn new(shared: &Arc<Shared>, meter: Option<Meter>, tries: u32) -> Self {
        Self { shared: shared.clone(), meter, tries, sent: Instant::now() }
    }

    pub async fn send(self, call: reqwest::RequestBuilder) -> Next {
        match call.send().await {
            Ok(answer) if answer.status().is_redirection() => self.redirected(),
            Ok(answer) => self.pass_on(answer).await,
            Err(error) => self.unreachable(error),
        }
    }

    async fn pass_on(mut self, mut answer: reqwest::Response) -> Next {
        let status = answer.status();
        let headers: HeaderMap = (answer.headers().iter())
            .filter(|(name, _)| RETURNED.iter().any(|start| name.as_str().starts_with(start)))
            .filter(|(_, value)| self.mask(value.as_bytes()) == value.as_bytes())
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        let kind = headers.get(header::CONTENT_TYPE).map(|kind| kind.as_bytes());
        if status.is_success() && kind.is_some_and(|it| it.starts_with(b"text/event-stream")) {
            return self.pass_on_stream(headers, answer).await;
        }
        if status.is_success() {
            self.meter.iter().for_each(Meter::begin);
        }

        let mut body = Vec::new();
        while body.len() < MAX_BODY {
            match answer.chunk().await {
                Ok(Some(chunk)) => body.extend(chunk),
                Ok(None) => break,
                Err(error) => return self.unreachable(error),
            }
        }
        let body = self.mask(&body);
        if !status.is_success() {
            let failure = errors::of_answer(status.as_u16(), &headers, &body);
            let answer = (status, headers, body).into_response();
            if GATEWAY_TIMEOUTS.contains(&status.as_u16()) {
                self.note(failure);
                return Next::Respond(answer);
            }
            return self.fail_unpaid(failure, answer);
        }
        if let Some(meter) = &mut self.meter {
            meter.read(&body);
        }
        Next::Respond((status, headers, body).into_response())
    }

    /// Relays a streamed answer. An overload may come after the status 200, as the first event.
    async fn pass_on_stream(self, headers: HeaderMap, answer: reqwest::Response) -> Next {
        let mut chunks = answer.bytes_stream();
        let first = chunks.next().await;
        if let Some(Ok(start)) = &first
            && let Some(failure) = errors::of_first_event(&self.mask(start))
            && let Some(pause) = self.pause_after(&failure)
        {
            return self.hold(failure, pause);
        }
        self.meter.iter().for_each(Meter::begin);
        let closed = self.shared.closed.clone().cancelled_owned();
        let events = self.events(stream::iter(first).chain(chunks).fuse()).take_until(closed);
        Next::Respond((headers, Body::from_stream(events)).into_response())
    }

    /// Relays whole lines, so that neither an event nor the key is split between two pieces.
    fn events(
        self,
        answer: impl Stream<Item = reqwest::Result<Bytes>> + Unpin,
    ) -> impl Stream<Item = io::Result<Bytes>> {
        stream::try_unfold((self, answer, Vec::new()), async |(mut this, mut answer, mut held)| {
            let chunk = answer.next().await.transpose().map_err(|error| {
                this.note(this.connection_failure(error));
                io::Error::other("the model's answer broke off")
            })?;
            held.extend(chunk.iter().flatten());
            let whole = match chunk {
                None if held.is_empty() => return Ok(None),
                Some(_) if held.len() < MAX_BODY => {
                    held.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1)
                }
                _ => held.len(),
            };
            let lines = this.mask(held.drain(..whole).as_slice());
            if let Some(meter) = &mut this.meter {
                let data =
                    lines.split(|&byte| byte == b'\n').filter_map(|it| it.strip_prefix(b"data:"));
                data.for_each(|event| meter.read(event));
            }
            Ok(Some((lines.into(), (this, answer, held))))
        })
    }

    fn redirected(self) -> Next {
        let detail = format!(
            "The model's API redirects elsewhere, and the key does not follow. Set {} to the \
             final address.",
            self.shared.upstream.credentials.vendor.address_variable()
        );
        let answer = refusal(StatusCode::BAD_GATEWAY, &detail);
        self.fail_unpaid(Failure::Refused { detail }, answer)
    }

    fn unreachable(self, error: reqwest::Error) -> Next {
        let never_sent = error.is_connect();
        let failure = self.connection_failure(error);
        let answer =
            (StatusCode::BAD_GATEWAY, error_body("cannot reach the model's API")).into_response();
        if never_sent {
            return self.fail_unpaid(failure, answer);
        }
        self.note(failure);
        Next::Respond(answer)
    }

    fn connection_failure(&self, error: reqwest::Error) -> Failure {
        let host = self.shared.upstream.credentials.base_url.host_str().unwrap_or_default();
        let error = anyhow::Error::from(error.without_url());
        let detail =
            format!("The connection to the model's API at {host} failed: {}.", error.root_cause());
        Failure::Busy { retry_after: None, detail }
    }

    fn note(&self, failure: Failure) {
        if self.meter.is_some() {
            self.shared.fail(failure);
        }
    }

    /// Handles a call that the API never began to work on, so that it is free and safe to resend.
    fn fail_unpaid(self, failure: Failure, mut answer: Response) -> Next {
        if failure.is_out_of_credit() {
            answer.headers_mut().insert(SHOULD_RETRY, HeaderValue::from_static("false"));
        }
        let is_final = answer.headers().get(SHOULD_RETRY).is_some_and(|it| it == "false");
        if !is_final && let Some(pause) = self.pause_after(&failure) {
            return self.hold(failure, pause);
        }
        self.note(failure);
        self.meter.into_iter().for_each(Meter::waive);
        Next::Respond(answer)
    }

    fn hold(self, failure: Failure, pause: Duration) -> Next {
        self.shared.calls.send_modify(|calls| calls.held_for = Some(failure));
        self.meter.into_iter().for_each(Meter::waive);
        Next::TryAgainAfter(pause)
    }

    /// Returns how long to wait before resending the call, if at all. A run that has had no answer
    /// yet has nothing to lose, so it fails and frees its worker.
    fn pause_after(&self, failure: &Failure) -> Option<Duration> {
        let Failure::Busy { retry_after, detail } = failure else { return None };
        if self.meter.is_none() || self.shared.calls.borrow().answered == 0 {
            return None;
        }
        self.shared.wait_budget.pause(self.tries, self.sent.elapsed(), *retry_after, detail)
    }

    /// Masks the real key, since gateways quote a key that they refuse.
    fn mask(&self, bytes: &[u8]) -> Vec<u8> {
        let text = String::from_utf8_lossy(bytes);
        match self.shared.upstream.credentials.secret() {
            Some(key) if text.contains(key) => text.replace(key, "[key]").into(),
            _ => bytes.into(),
        }
    }
}
