//! The web proxy that is a confined run's one way out. It does not decide where a run may go.

mod dial;

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{body::Body, response::IntoResponse};
use futures::future::BoxFuture;
use hyper::{
    Method, Request, Response, StatusCode, Uri, body::Incoming, header, service::service_fn,
};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
    sync::Semaphore,
};
use tokio_util::sync::CancellationToken;

pub use self::dial::{Connection, Dialer, own_addresses};
use crate::support::hosts;

/// Further connections wait, so that one run cannot use up the bot's files or memory.
const MOST_CONNECTIONS: usize = 256;
const BUFFER: usize = 64 << 10;

/// Where a run wants to go.
pub struct Target {
    /// In its normal form.
    pub host: String,
    pub port: u16,
    /// Whether it asks for a tunnel, and not for one request in plain HTTP.
    pub is_tunnel: bool,
}

pub enum Rejection {
    Forbidden(String),
    Unreachable(String),
}

/// Judges a target, and connects to it.
pub type Connect =
    Arc<dyn Fn(Target) -> BoxFuture<'static, Result<Connection, Rejection>> + Send + Sync>;

/// Serves as a proxy until `closed` fires, which also cuts its connections.
pub fn serve(listener: TcpListener, connect: Connect, closed: &CancellationToken) {
    let for_tunnels = closed.clone();
    accept(listener, closed, move |client, slot| {
        let (connect, closed) = (connect.clone(), for_tunnels.clone());
        async move {
            let answer = |request| {
                let answer = answer(request, connect.clone(), closed.clone(), slot.clone());
                async { Ok::<_, Infallible>(answer.await.unwrap_or_else(explain)) }
            };
            let server = hyper::server::conn::http1::Builder::new();
            server
                .serve_connection(TokioIo::new(client), service_fn(answer))
                .with_upgrades()
                .await
                .ok();
        }
    });
}

/// Passes each connection on to this host and port.
pub fn forward(listener: TcpListener, host: &str, port: u16, closed: &CancellationToken) {
    let host = host.to_owned();
    accept(listener, closed, move |client, slot| {
        let target = (host.clone(), port);
        async move {
            let _slot = slot;
            if let Ok(server) = TcpStream::connect(target).await {
                server.set_nodelay(true).ok();
                join(client, server).await;
            }
        }
    });
}

type Slot = Arc<tokio::sync::OwnedSemaphorePermit>;

fn accept<F: Future<Output = ()> + Send + 'static>(
    listener: TcpListener,
    closed: &CancellationToken,
    handle: impl Fn(TcpStream, Slot) -> F + Send + 'static,
) {
    let (slots, each) = (Arc::new(Semaphore::new(MOST_CONNECTIONS)), closed.clone());
    tokio::spawn(closed.clone().run_until_cancelled_owned(async move {
        while let Ok(slot) = slots.clone().acquire_owned().await {
            match listener.accept().await {
                Ok((client, _)) => {
                    client.set_nodelay(true).ok();
                    tokio::spawn(
                        each.clone().run_until_cancelled_owned(handle(client, slot.into())),
                    );
                }
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            }
        }
    }));
}

async fn answer(
    mut request: Request<Incoming>,
    connect: Connect,
    closed: CancellationToken,
    slot: Slot,
) -> Result<Response<Body>, Rejection> {
    let (uri, is_tunnel) = (request.uri().clone(), request.method() == Method::CONNECT);
    let host = uri
        .host()
        .and_then(hosts::normal)
        .filter(|_| is_tunnel || uri.scheme_str() == Some("http"));
    let host = host
        .ok_or(Rejection::Forbidden("this is a proxy, for CONNECT and http:// addresses".into()))?;
    let port = uri.port_u16().unwrap_or(if is_tunnel { 443 } else { 80 });
    let Connection { stream, upstream_login } = connect(Target { host, port, is_tunnel }).await?;
    if is_tunnel {
        tokio::spawn(closed.run_until_cancelled_owned(async move {
            let _slot = slot;
            if let Ok(client) = hyper::upgrade::on(request).await {
                join(TokioIo::new(client), stream).await;
            }
        }));
        return Ok(Response::new(Body::empty()));
    }

    let headers = request.headers_mut();
    headers.remove("proxy-connection");
    headers.remove(header::PROXY_AUTHORIZATION);
    // The host that was judged is the one that is asked for.
    let authority = uri.authority().and_then(|it| it.as_str().rsplit('@').next()?.parse().ok());
    headers.extend(authority.map(|it| (header::HOST, it)));
    match upstream_login {
        Some(login) => headers.extend(login.map(|it| (header::PROXY_AUTHORIZATION, it))),
        None => {
            *request.uri_mut() = uri.path_and_query().cloned().map_or_else(Uri::default, Uri::from)
        }
    }
    let failed = |error: hyper::Error| Rejection::Unreachable(error.to_string());
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.map_err(failed)?;
    tokio::spawn(closed.run_until_cancelled_owned(connection));
    Ok(sender.send_request(request).await.map_err(failed)?.map(Body::new))
}

/// Many tools show only the status line of a refusal, so that has the reason too.
fn explain(rejection: Rejection) -> Response<Body> {
    let (status, why) = match rejection {
        Rejection::Forbidden(why) => (StatusCode::FORBIDDEN, why),
        Rejection::Unreachable(why) => (StatusCode::BAD_GATEWAY, why),
    };
    let why = format!("samovar: {why}");
    let mut response = (status, format!("{why}\n")).into_response();
    if let Ok(reason) = hyper::ext::ReasonPhrase::try_from(why) {
        response.extensions_mut().insert(reason);
    }
    response
}

async fn join(mut client: impl AsyncRead + AsyncWrite + Unpin, mut server: TcpStream) {
    tokio::io::copy_bidirectional_with_sizes(&mut client, &mut server, BUFFER / 4, BUFFER)
        .await
        .ok();
}
