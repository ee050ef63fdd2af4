//! Makes Gitea's links fit for people.
//!
//! From 1.26 Gitea builds its links from the host that a call was made to. For the bot that may be
//! an inner address, which no browser reaches.

use super::*;

impl Gitea {
    /// Finds out Gitea's `ROOT_URL`. No route tells it, but each error links to the API's manual
    /// below it. If that fails, links stay as Gitea gives them.
    pub async fn learn_root_url(&self) {
        let token = format!("token {}", self.connection.token.expose_secret());
        let absent = self.connection.api.get(self.url(&["api", "v1", "repositories", "0"]));
        let ask = async { absent.header(header::AUTHORIZATION, token).send().await?.json().await };
        let error: serde_json::Value = ask.await.unwrap_or_default();
        if let Some(manual) = error["url"].as_str().and_then(|url| Url::parse(url).ok()) {
            self.connection.root.get_or_init(|| manual.origin());
        }
    }

    /// Rewrites `link` to `ROOT_URL`. An HTTPS one stays: it came through a proxy that people use
    /// too.
    pub fn public_link(&self, link: &str) -> String {
        match (Url::parse(link), self.connection.root.get()) {
            (Ok(url), Some(root)) if url.scheme() == "http" => {
                root.ascii_serialization() + &url[url::Position::BeforePath..]
            }
            _ => link.into(),
        }
    }
}
