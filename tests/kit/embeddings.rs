//! An embeddings endpoint that knows a few topics, or passes calls on to a real model.

use std::sync::{Arc, Mutex};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::loopback;

/// Words of one row mean the same.
const TOPICS: [&[&str]; 2] =
    [&["division", "zero", "quotient", "denominator"], &["login", "password"]];

#[derive(Default)]
pub struct Seen {
    pub is_down: bool,
    pub texts: Vec<String>,
    pub authorization: String,
}

pub struct Embeddings {
    pub url: String,
    pub model: String,
    pub seen: Arc<Mutex<Seen>>,
}

impl Embeddings {
    pub async fn start() -> Self {
        Self::serve("topics".into(), None).await
    }

    /// Passes calls on to the model `EMBEDDINGS_MODEL` at `EMBEDDINGS_URL`.
    pub async fn real() -> Self {
        let [url, model] = ["EMBEDDINGS_URL", "EMBEDDINGS_MODEL"]
            .map(|name| std::env::var(name).unwrap_or_else(|_| panic!("set {name}")));
        Self::serve(model, Some(url)).await
    }

    async fn serve(model: String, real: Option<String>) -> Self {
        let seen = Arc::<Mutex<Seen>>::default();
        let app = Router::new().route("/v1/embeddings", post(embed));
        Self { url: loopback::serve(app.with_state((seen.clone(), real))).await, model, seen }
    }
}

async fn embed(
    State((seen, real)): State<(Arc<Mutex<Seen>>, Option<String>)>,
    headers: HeaderMap,
    Json(request): Json<Value>,
) -> Result<Json<Value>, StatusCode> {
    let texts: Vec<String> = serde_json::from_value(request["input"].clone()).unwrap();
    {
        let mut seen = seen.lock().unwrap();
        if seen.is_down {
            return Err(StatusCode::SERVICE_UNAVAILABLE);
        }
        seen.texts.extend(texts.clone());
        seen.authorization = headers["authorization"].to_str().unwrap().into();
    }
    if let Some(real) = real {
        let answer = loopback::client().post(real).json(&request).send().await.unwrap();
        return Ok(Json(answer.json().await.unwrap()));
    }
    let item = |(index, text): (usize, &String)| {
        let about = TOPICS
            .map(|words| f32::from(words.iter().any(|word| text.to_lowercase().contains(word))));
        // As with many real models, even unrelated texts have much in common.
        json!({"index": index, "embedding": [3.0, about[0], about[1]]})
    };
    Ok(Json(json!({"data": Vec::from_iter(texts.iter().enumerate().rev().map(item))})))
}
