//! Uploads LFS files through the batch API.
//!
//! `git lfs push` would do, but it confirms each upload at Gitea's `ROOT_URL` whatever it is told,
//! and the bot may be unable to reach that.

use std::{collections::HashMap, path::PathBuf, time::Duration};

use reqwest::{Client, Method, RequestBuilder, Response, StatusCode, header};
use serde::Deserialize;
use serde_json::json;

use crate::adapters::git::{Error, Result, address::Address, error::At, remote::Origin};

const MEDIA_TYPE: &str = "application/vnd.git-lfs+json";
const STALL_TIMEOUT: Duration = Duration::from_secs(120);
const SLOWEST_BYTES_PER_SECOND: u64 = 20_000;

#[derive(Deserialize)]
struct Batch {
    objects: Vec<Object>,
}

/// One object in the batch API's answer. Without actions, the server has it already.
#[derive(Deserialize)]
struct Object {
    oid: String,
    actions: Option<HashMap<String, Action>>,
    error: Option<Refusal>,
}

#[derive(Deserialize)]
struct Action {
    href: String,
    header: Option<HashMap<String, String>>,
}

#[derive(Deserialize)]
struct Refusal {
    message: String,
}

/// Uploads those of `files`, each named by its id, that the server lacks.
pub(super) async fn upload(address: &Address, files: &[PathBuf]) -> Result<()> {
    let origin = &address.now().await?;
    let client = origin.http_client()?;
    let mut offered = HashMap::new();
    for file in files {
        let id = file.file_name().unwrap_or_default().to_string_lossy().into_owned();
        offered.insert(id, (file, file.metadata().at(file)?.len()));
    }
    let objects: Vec<_> =
        offered.iter().map(|(oid, (_, size))| json!({"oid": oid, "size": size})).collect();
    let request = origin.sign(client.post(format!("{}/objects/batch", origin.lfs_api())));
    let answer =
        send(with_json(request, json!({"operation": "upload", "objects": objects}))).await?;
    let batch: Batch = answer.json().await.map_err(broken)?;

    for Object { oid, actions, error } in batch.objects {
        if let Some(Refusal { message }) = error {
            return Err(Error::Rejected(format!("Gitea refused an LFS file: {message}")));
        }
        let (Some(&(file, size)), Some(actions)) = (offered.get(&oid), actions) else { continue };
        if let Some(action) = actions.get("upload") {
            address.confirm(origin).await?;
            let request = (action.request(&client, Method::PUT, origin))
                .header(header::CONTENT_LENGTH, size)
                .timeout(STALL_TIMEOUT + Duration::from_secs(size / SLOWEST_BYTES_PER_SECOND))
                .body(tokio::fs::File::open(file).await.at(file)?);
            send(request).await?;
        }
        if let Some(action) = actions.get("verify") {
            let request = action.request(&client, Method::POST, origin);
            send(with_json(request, json!({"oid": oid, "size": size}))).await?;
        }
    }
    address.confirm(origin).await
}

impl Action {
    fn request(&self, client: &Client, method: Method, origin: &Origin) -> RequestBuilder {
        let ours = |name: &str| ["transfer-encoding", "accept"].contains(&&*name.to_lowercase());
        let headers = self.header.iter().flatten().filter(|(name, _)| !ours(name));
        let request = client.request(method, origin.reachable(&self.href));
        headers.fold(request, |request, (name, value)| request.header(name, value))
    }
}

fn with_json(request: RequestBuilder, body: serde_json::Value) -> RequestBuilder {
    (request.header(header::ACCEPT, MEDIA_TYPE).header(header::CONTENT_TYPE, MEDIA_TYPE))
        .timeout(STALL_TIMEOUT)
        .body(body.to_string())
}

async fn send(request: RequestBuilder) -> Result<Response> {
    let response = request.send().await.map_err(broken)?;
    let status = response.status();
    let message = format!("Gitea answered an LFS upload with {status}");
    match status {
        _ if status.is_success() => Ok(response),
        _ if status.is_server_error() => Err(Error::Unreachable(message)),
        StatusCode::TOO_MANY_REQUESTS => Err(Error::Unreachable(message)),
        StatusCode::NOT_FOUND => {
            Err(Error::Rejected(format!("{message}. Is LFS turned on there?")))
        }
        _ => Err(Error::Rejected(message)),
    }
}

/// Wraps a transfer error without its URL, because a signed one is a credential.
fn broken(error: reqwest::Error) -> Error {
    let error = anyhow::Error::new(error.without_url());
    Error::Unreachable(format!("an LFS upload failed: {error:#}"))
}
