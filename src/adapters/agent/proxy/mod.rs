//! Stands between one run and the model's API: adds the real key, and keeps to the allowance.

mod errors;
mod exchange;
mod meter;
mod protocol;
mod relay;
#[cfg(test)]
mod tests;
mod wait_budget;

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::SocketAddr,
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use axum::Router;
use tokio::sync::{Mutex, watch};
use tokio_util::sync::CancellationToken;
use url::Host;

use super::{
    Failure,
    credentials::Credentials,
    prices::{self, Price},
    spending::Spending,
    vendor::Vendor,
};
use crate::{
    adapters::sandbox::Network,
    support::money::{GuessedPrice, Usd},
};
pub use errors::{ADD_CREDIT, CHECK_KEY, api_failure, spending_cap};
pub use wait_budget::{ANSWER_TIMEOUT, WAIT_BUDGET, WAIT_BUDGET_BEFORE_FALLBACK, Wait, WaitBudget};

/// The API's own limit on a request.
const MAX_BODY: usize = 32 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// An answer that is not streamed may take this long to begin.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(600);
const SETTLE_TIMEOUT: Duration = Duration::from_secs(1);
/// When to stop a CLI that goes on trying after the proxy has passed it an error.
const MOST_FAILURES_IN_A_ROW: u32 = 3;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// The API that an agent's calls go to.
#[derive(Debug)]
pub struct Upstream {
    pub credentials: Credentials,
    prices: BTreeMap<String, Price>,
    client: reqwest::Client,
}

impl Upstream {
    pub fn new(credentials: Credentials, prices: BTreeMap<String, Price>) -> anyhow::Result<Self> {
        let client = reqwest::Client::builder()
            // A redirect would carry the key to an address that the operator never named.
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .read_timeout(SILENCE_TIMEOUT);
        let local = match credentials.base_url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        };
        let client = if local { client.no_proxy() } else { client };
        let client = client.build().context("cannot set up HTTPS for the model's API")?;
        Ok(Self { credentials, prices, client })
    }

    /// Returns the price assumed for the model, or `None` if it is known or calls are not billed.
    pub fn guessed_price(&self, model: &str) -> Option<GuessedPrice> {
        prices::guess(model, &self.prices).filter(|_| self.credentials.is_billed())
    }

    /// Builds the free call that lists the models. The caller adds the key.
    pub fn list_models(&self) -> reqwest::RequestBuilder {
        let call = |query| self.client.get(self.credentials.url("/models", query));
        match self.credentials.vendor {
            Vendor::Anthropic => call(Some("limit=1000")).header("anthropic-version", "2023-06-01"),
            Vendor::Google => call(Some("pageSize=1000")),
            Vendor::OpenAi => call(None),
        }
    }
}

/// Listens on loopback until it is dropped.
pub struct Proxy {
    address: SocketAddr,
    shared: Arc<Shared>,
}

struct Shared {
    upstream: Arc<Upstream>,
    /// The key that the agent gets, which is worth nothing after the run.
    dummy: String,
    spending: Spending,
    /// The cost of the finished calls. A call holds the lock until its own is known, so calls
    /// made side by side cannot all slip under the allowance.
    metered: Arc<Mutex<Usd>>,
    /// The limit on turns, for a CLI that cannot enforce one itself.
    max_turns: Option<u32>,
    wait_budget: WaitBudget,
    calls: watch::Sender<Calls>,
    closed: CancellationToken,
}

/// How the paid calls have gone.
#[derive(Default)]
struct Calls {
    answered: u32,
    /// Why the last call failed, if it did.
    trouble: Option<Failure>,
    failures_in_a_row: u32,
    /// Why the proxy is holding a call back, if it is.
    held_for: Option<Failure>,
    unpriced_models: BTreeSet<String>,
}

impl Shared {
    fn fail(&self, failure: Failure) {
        self.calls.send_modify(|calls| {
            // One call can fail twice, with an error event and then a broken connection.
            calls.failures_in_a_row += u32::from(calls.trouble.is_none());
            calls.trouble = Some(failure);
        });
    }
}

impl Proxy {
    pub async fn start(
        network: &Network,
        upstream: Arc<Upstream>,
        spending: Spending,
        max_turns: Option<u32>,
        wait_budget: WaitBudget,
    ) -> io::Result<Self> {
        let listener = network.listen().await?;
        let address = listener.local_addr()?;
        let shared = Arc::new(Shared {
            upstream,
            dummy: format!("samovar-run-{}", uuid::Uuid::new_v4().simple()),
            spending,
            metered: Arc::default(),
            max_turns,
            wait_budget,
            calls: watch::Sender::default(),
            closed: CancellationToken::new(),
        });
        let routes = Router::new().fallback(relay::answer).with_state(shared.clone());
        let closed = shared.closed.clone().cancelled_owned();
        tokio::spawn(axum::serve(listener, routes).with_graceful_shutdown(closed).into_future());
        Ok(Self { address, shared })
    }

    /// The variables that lead an agent here. The dummy takes the real key's name, because
    /// Claude Code words its calls differently for a subscription.
    pub fn variables(&self) -> [(String, String); 2] {
        let vendor = self.shared.upstream.credentials.vendor;
        let address = match vendor {
            Vendor::OpenAi => self.api_url(),
            Vendor::Anthropic | Vendor::Google => format!("http://{}", self.address),
        };
        [
            (vendor.address_variable().into(), address),
            (self.key_variable().into(), self.shared.dummy.clone()),
        ]
    }

    /// The proxy's base URL, including the API's version.
    pub fn api_url(&self) -> String {
        format!("http://{}{}", self.address, self.shared.upstream.credentials.vendor.version())
    }

    pub fn key_variable(&self) -> &'static str {
        self.shared.upstream.credentials.variable
    }

    /// Why the last call for a message failed, if it did.
    pub fn trouble(&self) -> Option<Failure> {
        let calls = self.shared.calls.borrow();
        calls.trouble.clone().or_else(|| calls.held_for.clone())
    }

    pub fn turns(&self) -> u32 {
        self.shared.calls.borrow().answered
    }

    /// Returns once it is no use for the agent to try again in this run.
    pub async fn fatal_failure(&self) -> Failure {
        let fatal_failure = |calls: &Calls| match &calls.trouble {
            None => false,
            Some(Failure::OutOfBudget | Failure::OutOfTurns) => true,
            Some(failure) if failure.is_out_of_credit() => true,
            Some(Failure::Busy { retry_after: Some(wait), .. }) if *wait > LONGEST_WAIT => true,
            Some(_) => calls.failures_in_a_row >= MOST_FAILURES_IN_A_ROW,
        };
        let mut calls = self.shared.calls.subscribe();
        let calls = calls.wait_for(fatal_failure).await.expect("`self` holds the sender");
        calls.trouble.clone().expect("only trouble is hopeless")
    }

    /// Cuts off a call under way, and waits until it is counted. Returns the guessed prices.
    pub async fn close(self) -> Vec<GuessedPrice> {
        self.shared.closed.cancel();
        let _ = tokio::time::timeout(SETTLE_TIMEOUT, self.shared.metered.lock()).await;
        let calls = self.shared.calls.borrow();
        calls
            .unpriced_models
            .iter()
            .filter_map(|it| self.shared.upstream.guessed_price(it))
            .collect()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.closed.cancel();
    }
}
