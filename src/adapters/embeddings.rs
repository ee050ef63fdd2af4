//! A client for an OpenAI-compatible embeddings endpoint. It knows nothing of tasks.

use anyhow::{Context, ensure};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::json;
use url::Url;

use crate::support::{breaker::Breakers, text};

#[derive(Clone)]
pub struct Settings {
    pub url: Url,
    pub model: String,
    pub key: Option<SecretString>,
}

pub struct Embeddings {
    client: reqwest::Client,
    settings: Settings,
    breaker: Breakers<()>,
}

#[derive(Deserialize)]
struct EmbeddingList {
    data: Vec<Embedding>,
}

#[derive(Deserialize)]
struct Embedding {
    #[serde(default)]
    index: usize,
    embedding: Vec<f32>,
}

impl Embeddings {
    pub fn new(settings: &Settings) -> reqwest::Result<Self> {
        Ok(Self {
            client: reqwest::Client::builder().build()?,
            settings: settings.clone(),
            breaker: Breakers::default(),
        })
    }

    /// Runs `work` that needs the endpoint, unless such work has just been failing.
    pub async fn guarded<T>(
        &self,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<T> {
        self.breaker.admit(&()).map_err(|open| anyhow::anyhow!(open.cause))?;
        let done = work.await;
        match &done {
            Ok(_) => self.breaker.succeeded(&()),
            Err(error) => self.breaker.failed((), format!("{error:#}"), None),
        }
        done
    }

    pub fn model(&self) -> &str {
        &self.settings.model
    }

    /// Embeds `texts`: one vector for each, in order. The caller sets the time limit.
    pub async fn of(&self, texts: &[String]) -> anyhow::Result<Vec<Vec<f32>>> {
        let Settings { url, model, key } = &self.settings;
        let mut request =
            self.client.post(url.clone()).json(&json!({"model": model, "input": texts}));
        if let Some(key) = key {
            request = request.bearer_auth(key.expose_secret());
        }
        let response = request.send().await.context("`memory.embeddings_url` cannot be reached")?;
        let (status, body) = (response.status(), response.text().await?);
        ensure!(status.is_success(), "{url} answered {status}: {}", text::clip(&body, 300));

        let EmbeddingList { mut data } =
            serde_json::from_str(&body).with_context(|| format!("{url} gave no embeddings"))?;
        ensure!(
            data.len() == texts.len(),
            "{url} gave {} vectors for {} texts",
            data.len(),
            texts.len()
        );
        let is_like_first = |item: &Embedding| {
            !item.embedding.is_empty() && item.embedding.len() == data[0].embedding.len()
        };
        ensure!(data.iter().all(is_like_first), "{url} gave empty or uneven vectors");
        data.sort_by_key(|item| item.index);
        Ok(data.into_iter().map(|item| item.embedding).collect())
    }
}
