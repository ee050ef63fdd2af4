//! A semaphore for each key, which limits how many callers hold that key at once.

use std::{
    collections::HashMap,
    hash::Hash,
    sync::{Arc, Mutex, Weak},
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub struct KeyedSemaphore<K> {
    at_once: usize,
    in_use: Mutex<HashMap<K, Weak<Semaphore>>>,
}

impl<K: Eq + Hash> KeyedSemaphore<K> {
    pub fn new(at_once: usize) -> Self {
        Self { at_once, in_use: Mutex::default() }
    }

    /// Waits for a permit for `key`. Callers are served in the order that they came.
    pub async fn take(&self, key: K) -> OwnedSemaphorePermit {
        let semaphore = {
            let mut in_use = self.in_use.lock().unwrap();
            in_use.retain(|_, semaphore| semaphore.strong_count() > 0);
            let known = in_use.get(&key).and_then(Weak::upgrade);
            let semaphore = known.unwrap_or_else(|| Semaphore::new(self.at_once).into());
            in_use.insert(key, Arc::downgrade(&semaphore));
            semaphore
        };
        semaphore.acquire_owned().await.expect("nobody closes it")
    }
}
