//! Counts how often a repository's commands run, which they cannot do in their own fresh folders.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::{Path, State};
use axum::routing::post;

use super::loopback;

type Counts = Arc<Mutex<HashMap<String, u32>>>;

pub struct Counter {
    url: String,
    counts: Counts,
}

impl Counter {
    pub async fn start() -> Self {
        let counts = Counts::default();
        let app = Router::new().route("/{name}/{step}", post(add)).with_state(counts.clone());
        Self { url: loopback::serve(app).await, counts }
    }

    /// A command that adds one to the count `name`, and prints it. It holds no quote.
    pub fn tick(&self, name: &str) -> String {
        format!("curl -sSfX POST {}/{name}/1", self.url)
    }

    /// A command that only prints the count.
    pub fn read(&self, name: &str) -> String {
        format!("curl -sSfX POST {}/{name}/0", self.url)
    }

    pub fn get(&self, name: &str) -> u32 {
        self.counts.lock().unwrap().get(name).copied().unwrap_or(0)
    }

    pub fn set(&self, name: &str, count: u32) {
        self.counts.lock().unwrap().insert(name.into(), count);
    }
}

async fn add(State(counts): State<Counts>, Path((name, step)): Path<(String, u32)>) -> String {
    let mut counts = counts.lock().unwrap();
    let count = counts.entry(name).or_default();
    *count += step;
    format!("{count}\n")
}
