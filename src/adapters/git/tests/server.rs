//! Serves git and LFS under a sub-path. Only repositories named `public` need no token.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::{Arc, Mutex},
};

use axum::{
    Json, Router,
    body::Bytes,
    http::{HeaderMap, Method, StatusCode, Uri},
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use url::Url;

use super::PUBLIC_URL;

pub const TOKEN: &str = "the-token-of-the-bot";

pub struct Server {
    pub url: Url,
    /// The paths of the requests that carried credentials.
    pub authorized: Arc<Mutex<Vec<String>>>,
    /// While this is set, every request is answered with that status.
    pub outage: Arc<Mutex<Option<StatusCode>>>,
}

impl Server {
    pub async fn start(root: PathBuf) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/git/", listener.local_addr().unwrap()).parse().unwrap();
        let server = Self { url, authorized: Arc::default(), outage: Arc::default() };
        let (authorized, outage) = (server.authorized.clone(), server.outage.clone());
        let app = Router::new().fallback(
            move |method: Method, uri: Uri, headers: HeaderMap, body: Bytes| async move {
                if headers.contains_key("authorization") {
                    authorized.lock().unwrap().push(uri.path().to_owned());
                }
                let outage = *outage.lock().unwrap();
                outage.map_or_else(
                    || answer(&root, &method, &uri, &headers, &body),
                    IntoResponse::into_response,
                )
            },
        );
        tokio::spawn(axum::serve(listener, app).into_future());
        server
    }
}

fn answer(root: &Path, method: &Method, uri: &Uri, headers: &HeaderMap, body: &[u8]) -> Response {
    let path = uri.path().strip_prefix("/git").unwrap();
    let login = format!("Basic {}", BASE64_STANDARD.encode(format!("samovar:{TOKEN}")));
    if !path.contains("/public") && !headers.get_all("authorization").iter().eq([&login]) {
        return StatusCode::UNAUTHORIZED.into_response();
    }
    match path.split_once("/info/lfs/objects/") {
        Some((repository, "batch")) => {
            let mut batch: Value = serde_json::from_slice(body).unwrap();
            let operation = batch["operation"].as_str().unwrap().to_owned();
            for object in batch["objects"].as_array_mut().unwrap() {
                let id = object["oid"].as_str().unwrap();
                let href = format!("{PUBLIC_URL}{}/info/lfs/objects/{id}", &repository[1..]);
                let action = json!({"href": href, "header": {"Authorization": login}});
                object["actions"] = json!({&operation: action, "verify": action});
            }
            Json(json!({"objects": batch["objects"]})).into_response()
        }
        Some((_, id)) if method == Method::PUT => {
            fs::write(root.join(id), body).map_err(|_| StatusCode::BAD_REQUEST).into_response()
        }
        Some((_, id)) => fs::read(root.join(id)).map_err(|_| StatusCode::NOT_FOUND).into_response(),
        None => {
            let header = |name| headers.get(name).map_or("", |value| value.to_str().unwrap());
            let mut backend = Command::new("git");
            backend.arg("http-backend").env("GIT_PROJECT_ROOT", root).envs([
                ("GIT_HTTP_EXPORT_ALL", "1"),
                ("REMOTE_USER", "samovar"),
                ("PATH_INFO", path),
                ("REQUEST_METHOD", method.as_str()),
                ("QUERY_STRING", uri.query().unwrap_or("")),
                ("CONTENT_TYPE", header("content-type")),
                ("HTTP_CONTENT_ENCODING", header("content-encoding")),
                ("GIT_PROTOCOL", header("git-protocol")),
            ]);
            gateway(backend, body)
        }
    }
}

fn gateway(mut program: Command, body: &[u8]) -> Response {
    let mut child = program.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(body).unwrap();
    let output = child.wait_with_output().unwrap().stdout;
    let end = output.windows(4).position(|window| window == b"\r\n\r\n").unwrap();
    let mut response = Response::builder();
    for line in str::from_utf8(&output[..end]).unwrap().lines() {
        response = match line.split_once(": ").unwrap() {
            ("Status", status) => response.status(&status[..3]),
            (name, value) => response.header(name, value),
        };
    }
    response.body(output[end + 4..].to_vec().into()).unwrap()
}
