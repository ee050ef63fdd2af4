//! An npm registry that has one package, `secret-sauce`, and serves it only to those who log in.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use axum::Router;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::IntoResponse;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;
use sha2::{Digest, Sha512};

use super::{loopback, shell};

pub const TOKEN: &str = "stand-in-registry-login";

pub struct Registry {
    pub url: String,
    downloads: Arc<AtomicU32>,
}

impl Registry {
    /// `folder` is where the package is packed.
    pub async fn start(folder: &Path) -> Self {
        let script = r#"mkdir package; echo 'module.exports = 42' > package/index.js
            echo '{"name": "secret-sauce", "version": "1.0.0"}' > package/package.json
            tar czf package.tgz package"#;
        let mut pack = shell::command("sh", folder, "publisher");
        pack.args(["-ec", script]);
        shell::run(pack).await;
        let tarball = std::fs::read(folder.join("package.tgz")).unwrap();
        let integrity = format!("sha512-{}", BASE64_STANDARD.encode(Sha512::digest(&tarball)));

        let downloads = Arc::<AtomicU32>::default();
        let count = downloads.clone();
        let answer = async move |uri: Uri, headers: HeaderMap| {
            if headers.get("authorization").is_none_or(|it| *it != format!("Bearer {TOKEN}")) {
                return StatusCode::UNAUTHORIZED.into_response();
            }
            let address = format!("http://{}/package.tgz", headers["host"].to_str().unwrap());
            let version = json!({
                "name": "secret-sauce", "version": "1.0.0",
                "dist": {"tarball": address, "integrity": integrity},
            });
            match uri.path() {
                "/secret-sauce" => axum::Json(json!({
                    "name": "secret-sauce", "dist-tags": {"latest": "1.0.0"},
                    "versions": {"1.0.0": version},
                }))
                .into_response(),
                "/package.tgz" => {
                    count.fetch_add(1, Relaxed);
                    tarball.into_response()
                }
                _ => StatusCode::NOT_FOUND.into_response(),
            }
        };
        Self { url: loopback::serve(Router::new().fallback(answer)).await, downloads }
    }

    /// An `.npmrc` that logs in.
    pub fn npmrc(&self) -> String {
        let place = self.url.trim_start_matches("http:");
        format!(
            "registry={}/\n{place}/:_authToken={TOKEN}\naudit=false\nupdate-notifier=false\n",
            self.url
        )
    }

    pub fn downloads(&self) -> u32 {
        self.downloads.load(Relaxed)
    }
}
