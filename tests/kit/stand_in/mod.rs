//! A stateful stand-in for Gitea that keeps the real one's traps.
//!
//! The scenarios in `contract.rs` pass on both, which is what holds the two together.

mod accounts;
mod actions;
mod ci;
mod git;
mod hooks;
mod issues;
mod labels;
mod model;
mod oauth;
mod pulls;
mod repos;
mod reviews;
mod routes;
mod timeline;
mod wire;

use std::path::Path;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::{self, DefaultBodyLimit, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::any;
use url::Url;

use super::loopback;
use super::person::Tokens;
use super::world::{Make, Site};
use model::Gitea;
use wire::Call;

/// Serves an empty forge and returns its address.
pub async fn start(dir: &Path, root_url: &str, tokens: &Tokens, site: &Site) -> String {
    let mut gitea = Gitea::new(dir, root_url, tokens.clone());
    gitea.refuses_loopback = site.refuses_loopback;
    gitea.largest_page = site.largest_page.unwrap_or(wire::LARGEST_PAGE);
    gitea.has_log_api = site.make != Make::OlderForgejoStandIn;
    gitea.is_forgejo = matches!(site.make, Make::ForgejoStandIn | Make::OlderForgejoStandIn);
    let app = Router::new().route("/{*path}", any(handle)).layer(DefaultBodyLimit::disable());
    let app =
        app.layer(middleware::from_fn_with_state(Url::parse(root_url).unwrap(), fill_in_links));
    loopback::serve(app.with_state(Arc::new(Mutex::new(gitea)))).await
}

/// From 1.26, `html_url` has the host that was called. An error's link still has the `ROOT_URL`.
async fn fill_in_links(State(root): State<Url>, request: Request, next: Next) -> Response {
    let host = request.headers()["host"].to_str().unwrap().to_owned();
    let (mut head, body) = next.run(request).await.into_parts();
    if head.headers.get("content-type").is_none_or(|it| it != "application/json") {
        return Response::from_parts(head, body);
    }
    let json = axum::body::to_bytes(body, usize::MAX).await.unwrap();
    let link_at = |origin: String| format!(r#""html_url":"{origin}"#);
    let json = (str::from_utf8(&json).unwrap())
        .replace(&link_at(root.origin().ascii_serialization()), &link_at(format!("http://{host}")))
        .replace(r#""url":"/api/swagger""#, &format!(r#""url":"{root}api/swagger""#));
    head.headers.remove("content-length");
    Response::from_parts(head, json.into())
}

async fn handle(
    State(gitea): State<Arc<Mutex<Gitea>>>,
    extract::Path(path): extract::Path<String>,
    request: Request,
) -> Response {
    let mut call = Call::read(request).await;
    let answer = tokio::task::spawn_blocking(move || {
        if path == "user/login" || path.starts_with("login/oauth/") {
            return gitea.lock().unwrap().route_sign_in(&call, &path);
        }
        call.user = gitea.lock().unwrap().authenticate(&call)?;
        call.largest_page = gitea.lock().unwrap().largest_page;
        match path.split('/').collect::<Vec<_>>().as_slice() {
            ["api", "v1", rest @ ..] => gitea.lock().unwrap().route(&call, rest),
            ["attachments", uuid] => gitea.lock().unwrap().download(&call, uuid),
            [owner, name, "actions", rest @ ..] => {
                gitea.lock().unwrap().job_page(&call, owner, name, rest)
            }
            [owner, name, rest @ ..] => git::serve(&gitea, &call, owner, name, rest),
            _ => Err(wire::not_found()),
        }
    });
    answer
        .await
        .expect("the stand-in Gitea panicked")
        .unwrap_or_else(|refusal| refusal)
        .into_response()
}
