//! `POST /webhook`. Anyone can call it, so what it holds in memory at once is bounded.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::{
    Json, Router,
    body::{Body, Bytes, HttpBody},
    extract::Request,
    http::{HeaderMap, StatusCode},
    routing::{get, post},
};
use futures::StreamExt;
use secrecy::{ExposeSecret, SecretString};
use tokio::{sync::Semaphore, time::timeout};

use super::{AdminToken, Problem};
use crate::{
    inputs::sync::{
        arrivals::Arrivals,
        webhook::{self, Rejection, Subject},
    },
    services::{forge::Forge, store::Store},
};

const LARGEST: usize = 8 << 20;
/// The memory that all bodies larger than [`SMALL`] share.
const ROOM: usize = 2 * LARGEST;
/// A body up to this size, as nearly every real one is, never waits behind a large one.
const SMALL: usize = 64 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Webhooks {
    pub store: Store,
    pub forge: Forge,
    pub secret: SecretString,
    /// `samovar doctor` uses this token to ask which webhooks have arrived.
    pub admin_token: AdminToken,
}

impl Webhooks {
    pub(super) fn routes(self) -> Router {
        let (room, arrivals) = (Arc::new(Semaphore::new(ROOM)), Arc::<Mutex<Arrivals>>::default());
        let tell_doctor = {
            let (admin_token, arrivals) = (self.admin_token.clone(), arrivals.clone());
            async move |headers: HeaderMap| match admin_token.is_in(&headers) {
                true => Ok(Json(arrivals.lock().unwrap().clone())),
                false => Err(Problem::UNAUTHORIZED),
            }
        };
        let webhooks = Arc::new(self);
        let receive = async move |request: Request| {
            let (head, body) = request.into_parts();
            receive(&webhooks, &room, &arrivals, &head.headers, body).await
        };
        Router::new().route("/webhook", post(receive)).route("/webhook/arrivals", get(tell_doctor))
    }
}

async fn receive(
    Webhooks { store, forge, secret, .. }: &Webhooks,
    room: &Semaphore,
    arrivals: &Mutex<Arrivals>,
    headers: &HeaderMap,
    body: Body,
) -> Result<StatusCode, Problem> {
    let announced =
        body.size_hint().upper().map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
    if announced > Some(LARGEST) {
        // Drain the body, or a caller that is still sending would get a reset and no answer.
        let discard = body.into_data_stream().take_while(|part| std::future::ready(part.is_ok()));
        tokio::spawn(timeout(BODY_TIMEOUT, discard.count()));
        return Err(Problem::TOO_LARGE);
    }
    let _room = match announced.unwrap_or(LARGEST) {
        ..=SMALL => None,
        bytes => Some(
            timeout(BODY_TIMEOUT, room.acquire_many(bytes as u32))
                .await
                .map_err(|_| Problem::BUSY)?,
        ),
    };
    let body =
        timeout(BODY_TIMEOUT, read(body, announced)).await.map_err(|_| Problem::TOO_SLOW)??;
    let webhook = webhook::read(headers, &body, secret.expose_secret());
    arrivals.lock().unwrap().count(&webhook);
    match webhook {
        Ok(Some(Subject { writer: Some(id), .. }))
            if forge.account().is_some_and(|me| me.id == id) => {}
        Ok(Some(Subject { hint, .. })) => store.announce(hint),
        Ok(None) => {}
        Err(Rejection::BadSignature) => return Err(Problem::BAD_SIGNATURE),
        Err(Rejection::TooDeep) => return Err(Problem::TOO_DEEP),
        Err(Rejection::Unreadable) => return Err(Problem::UNREADABLE),
    }
    Ok(StatusCode::ACCEPTED)
}

async fn read(body: Body, announced: Option<usize>) -> Result<Bytes, Problem> {
    let (mut parts, mut whole) = (body.into_data_stream(), Vec::new());
    while let Some(part) = parts.next().await {
        let part = part.map_err(|_| Problem::UNREADABLE)?;
        if whole.len() + part.len() > LARGEST {
            return Err(Problem::TOO_LARGE);
        }
        if whole.is_empty() && announced == Some(part.len()) {
            return Ok(part);
        }
        whole.reserve_exact(announced.unwrap_or(0).saturating_sub(whole.len()));
        whole.extend_from_slice(&part);
    }
    Ok(whole.into())
}
