//! Short-lived records that all nodes share and no export holds, such as sessions.

use serde::{Serialize, de::DeserializeOwned};

use super::{Notice, Result, Scan, Store, Transaction, keys};

impl Store {
    pub async fn local<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        self.get(&key(name)).await
    }

    /// All whose names start with `prefix`, by name. One that is damaged is left out.
    pub async fn locals<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        let read = |(key, value): (String, String)| {
            Some((key[keys::LOCAL.len()..].into(), serde_json::from_str(&value).ok()?))
        };
        Ok(self.backend.scan(Scan::of(&key(prefix))).await?.into_iter().filter_map(read).collect())
    }

    /// Makes, changes or removes it, unless it is no longer as it was read.
    pub async fn swap_local<T: Serialize>(
        &self,
        name: &str,
        read: Option<&T>,
        value: Option<&T>,
        notice: Option<Notice>,
    ) -> Result<bool> {
        let expect = Some((key(name), read.map(serde_json::to_string).transpose()?));
        let mut change = Transaction { expect, notice, ..Transaction::default() };
        match value {
            Some(value) => change.put(key(name), value)?,
            None => change.remove(key(name)),
        }
        self.commit(change).await
    }

    pub async fn remove_local(&self, name: &str, notice: Option<Notice>) -> Result<()> {
        let mut change = Transaction { notice, ..Transaction::default() };
        change.remove(key(name));
        self.commit(change).await.map(drop)
    }
}

fn key(name: &str) -> String {
    format!("{}{name}", keys::LOCAL)
}
