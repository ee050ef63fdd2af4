//! The way that webhooks take from the forge to the bot, with all that can befall them.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::HeaderMap;
use axum::routing::post;
use hmac::{Hmac, KeyInit, Mac};
use serde_json::Value;
use sha2::Sha256;

use super::bot::Address;
use super::loopback;
use super::world::WEBHOOK_SECRET;

#[derive(Clone, Copy, Default)]
pub enum Delivery {
    #[default]
    Faithful,
    /// Kept back: lost, unless the scenario has them delivered late.
    Withheld,
    Repeated,
    /// Webhooks arrive with Forgejo's headers and none of Gitea's.
    AsForgejo,
}

#[derive(Clone)]
pub struct Webhook {
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Webhook {
    pub fn signed(payload: &Value) -> Self {
        let body = Bytes::from(payload.to_string());
        let mac = Hmac::<Sha256>::new_from_slice(WEBHOOK_SECRET.as_bytes()).unwrap();
        let signature = hex::encode(mac.chain_update(&body).finalize().into_bytes());
        let mut headers = HeaderMap::new();
        headers.insert("x-gitea-signature", signature.parse().unwrap());
        Self { headers, body }
    }
}

#[derive(Default)]
struct Shared {
    delivery: Delivery,
    withheld: Vec<Webhook>,
    answers: Vec<u16>,
}

#[derive(Clone)]
pub struct Relay {
    /// Stands for the bot's public address.
    pub url: String,
    bot: Address,
    shared: Arc<Mutex<Shared>>,
}

impl Relay {
    pub async fn start(bot: Address) -> Self {
        let listener = loopback::listen().await;
        let url = format!("http://{}", listener.local_addr().unwrap());
        let relay = Self { url, bot, shared: Arc::default() };
        let app = Router::new().route("/webhook", post(receive)).layer(DefaultBodyLimit::disable());
        loopback::serve_on(listener, app.with_state(relay.clone()));
        relay
    }

    pub fn set(&self, delivery: Delivery) {
        self.shared.lock().unwrap().delivery = delivery;
    }

    pub fn withheld(&self) -> Vec<Webhook> {
        self.shared.lock().unwrap().withheld.clone()
    }

    /// The HTTP status with which the bot met each delivery.
    pub fn answers(&self) -> Vec<u16> {
        self.shared.lock().unwrap().answers.clone()
    }

    /// Hands one webhook to the bot, and returns the status; `None` if the bot is down.
    pub async fn deliver(&self, webhook: Webhook) -> Option<u16> {
        let url = format!("{}/webhook", self.bot.lock().unwrap().clone()?);
        let request = loopback::client().post(url).headers(webhook.headers).body(webhook.body);
        let status = request.send().await.ok()?.status().as_u16();
        self.shared.lock().unwrap().answers.push(status);
        Some(status)
    }
}

async fn receive(State(relay): State<Relay>, mut headers: HeaderMap, body: Bytes) {
    headers.remove("content-length");
    headers.remove("host");
    let webhook = Webhook { headers, body };
    let delivery = relay.shared.lock().unwrap().delivery;
    let copies = match delivery {
        Delivery::Faithful => vec![webhook],
        Delivery::Repeated => vec![webhook; 3],
        Delivery::AsForgejo => vec![Webhook { headers: as_forgejo(&webhook.headers), ..webhook }],
        Delivery::Withheld => return relay.shared.lock().unwrap().withheld.push(webhook),
    };
    for copy in copies {
        relay.deliver(copy).await;
    }
}

fn as_forgejo(gitea: &HeaderMap) -> HeaderMap {
    let names = [
        "content-type",
        "x-gitea-delivery",
        "x-gitea-event",
        "x-gitea-event-type",
        "x-gitea-signature",
    ];
    names
        .iter()
        .map(|name| (name.replace("gitea", "forgejo").parse().unwrap(), gitea[*name].clone()))
        .collect()
}
