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
use secrecy::ExposeSecret;
use tokio::{sync::Semaphore, time::timeout};

use super::{Problem, auth};
use crate::{
    app::bot::Bot,
    inputs::sync::{
        Thread,
        arrivals::Arrivals,
        webhook::{self, Rejection},
    },
    services::store::Notice,
};

const LARGEST: usize = 8 << 20;
/// For all bodies that are larger than [`SMALL`].
const ROOM: usize = 2 * LARGEST;
/// Nearly every real one is, and never waits behind a large one.
const SMALL: usize = 64 << 10;
const PATIENCE: Duration = Duration::from_secs(10);

pub fn routes<S: Clone + Send + Sync + 'static>(bot: Arc<Bot>) -> Router<S> {
    let (room, arrivals) = (Arc::new(Semaphore::new(ROOM)), Arc::<Mutex<Arrivals>>::default());
    let tell = {
        let (bot, arrivals) = (bot.clone(), arrivals.clone());
        async move |headers: HeaderMap| tell_doctor(&bot, &arrivals, &headers)
    };
    let receive = async move |request: Request| {
        let (head, body) = request.into_parts();
        receive(&bot, &room, &arrivals, &head.headers, body).await
    };
    Router::new().route("/webhook", post(receive)).route("/webhook/arrivals", get(tell))
}

fn tell_doctor(
    bot: &Bot,
    arrivals: &Mutex<Arrivals>,
    headers: &HeaderMap,
) -> Result<Json<Arrivals>, Problem> {
    let is_admin = auth::bears_admin_token(bot, headers);
    is_admin.then(|| Json(arrivals.lock().unwrap().clone())).ok_or(Problem::UNAUTHORIZED)
}

async fn receive(
    bot: &Bot,
    room: &Semaphore,
    arrivals: &Mutex<Arrivals>,
    headers: &HeaderMap,
    body: Body,
) -> Result<StatusCode, Problem> {
    let announced =
        body.size_hint().upper().map(|bytes| usize::try_from(bytes).unwrap_or(usize::MAX));
    if announced > Some(LARGEST) {
        // A caller that is still sending would meet a reset instead of the answer.
        let discard = body.into_data_stream().take_while(|part| std::future::ready(part.is_ok()));
        tokio::spawn(timeout(PATIENCE, discard.count()));
        return Err(Problem::TOO_LARGE);
    }
    let _room = match announced.unwrap_or(LARGEST) {
        ..=SMALL => None,
        bytes => Some(
            timeout(PATIENCE, room.acquire_many(bytes as u32)).await.map_err(|_| Problem::BUSY)?,
        ),
    };
    let body = timeout(PATIENCE, read(body, announced)).await.map_err(|_| Problem::TOO_SLOW)??;
    let webhook = webhook::read(headers, &body, bot.webhook_secret.expose_secret());
    arrivals.lock().unwrap().count(&webhook);
    match webhook {
        Ok(Some(Thread { repo, number })) => bot.store.announce(Notice::Hint { repo, number }),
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
