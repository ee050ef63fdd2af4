//! Counts the cost of one call to a model, also of one that is cut off.

use std::{sync::Arc, time::Instant};

use serde_json::Value;
use tokio::sync::OwnedMutexGuard;

use super::{
    Shared, errors,
    protocol::{self, Asked},
};
use crate::{
    adapters::agent::{Failure, prices::Usage},
    support::money::Usd,
};

/// These rates estimate a call whose usage never came. Both err on the expensive side.
const BYTES_PER_TOKEN: u64 = 3;
/// Thinking is paid for but need not be sent, so time is all there is to go by.
const TOKENS_PER_SECOND: u64 = 100;
/// Caps the estimate of the prompt, since images add many bytes but few tokens.
const MOST_PROMPT_TOKENS: u64 = 200_000;

pub struct Meter {
    shared: Arc<Shared>,
    earlier_calls: OwnedMutexGuard<Usd>,
    asked: Asked,
    request_bytes: u64,
    started: Instant,
    usage: Usage,
    streamed_bytes: u64,
    /// Whether `usage` is the API's final count.
    complete: bool,
}

impl Meter {
    /// Waits for the call before to end, and fails once the allowance or the turns are used up.
    pub async fn admit(
        shared: &Arc<Shared>,
        asked: Asked,
        request_bytes: usize,
    ) -> Result<Self, Failure> {
        let earlier_calls = shared.metered.clone().lock_owned().await;
        let billed = shared.upstream.credentials.is_billed();
        if billed && shared.spending.is_exhausted() {
            return Err(Failure::OutOfBudget);
        }
        if shared.max_turns.is_some_and(|most| shared.calls.borrow().answered >= most) {
            return Err(Failure::OutOfTurns);
        }
        shared.calls.send_modify(|calls| {
            if calls.trouble.take().is_none() {
                calls.failures_in_a_row = 0;
            }
            calls.held_for = None;
        });
        Ok(Self {
            shared: shared.clone(),
            earlier_calls,
            asked,
            request_bytes: request_bytes as u64,
            started: Instant::now(),
            usage: Usage::default(),
            streamed_bytes: 0,
            complete: false,
        })
    }

    /// Counts a turn, once the API has accepted the call.
    pub fn begin(&self) {
        let guess = self.shared.upstream.guessed_price(&self.asked.model);
        self.shared.calls.send_modify(|calls| {
            calls.answered += 1;
            calls.unpriced_models.extend(guess.map(|it| it.model));
        });
    }

    /// Charges nothing, since the API never began to work on the call.
    pub fn waive(mut self) {
        self.complete = true;
    }

    /// Reads the usage from one streamed event, or from a whole message.
    pub fn read(&mut self, json: &[u8]) {
        let Ok(event) = serde_json::from_slice::<Value>(json) else { return };
        // Gemini streams a list unless it is asked for events.
        for event in event.as_array().map_or(std::slice::from_ref(&event), Vec::as_slice) {
            self.streamed_bytes += self.asked.protocol.output_bytes(event);
            self.complete |= self.asked.protocol.count(event, &mut self.usage);
            if let Some(error) = protocol::error_in(event) {
                self.shared.fail(errors::of_event(error));
                // The call is free, unless a usage or some output came before the error.
                self.complete |= self.usage.prompt() == 0 && self.streamed_bytes == 0;
            }
        }
        self.publish();
    }

    fn publish(&self) -> Usd {
        let upstream = &self.shared.upstream;
        if !upstream.credentials.is_billed() {
            return Usd::ZERO;
        }
        let total = *self.earlier_calls + self.usage.cost(&self.asked.model, &upstream.prices);
        self.shared.spending.at_least(total);
        total
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if !self.complete {
            if self.usage.prompt() == 0 {
                self.usage.input = (self.request_bytes / BYTES_PER_TOKEN).min(MOST_PROMPT_TOKENS);
            }
            let by_time = self.started.elapsed().as_secs() * TOKENS_PER_SECOND;
            let guess = by_time.max(self.streamed_bytes / BYTES_PER_TOKEN);
            let guess = guess.min(self.asked.max_tokens.unwrap_or(u64::MAX));
            self.usage.output = self.usage.output.max(guess);
        }
        *self.earlier_calls = self.publish();
    }
}
