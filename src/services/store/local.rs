//! Short-lived records that all nodes share and no export holds, such as sessions.

use serde::{Serialize, de::DeserializeOwned};

use super::{Notice, Result, Scan, Store, Transaction, keys};

impl Store {
    pub async fn local<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        self.get(&key(name)).await
    }

    /// The local records whose names start with `prefix`, by name. A damaged one is left out.
    pub async fn locals<T: DeserializeOwned>(&self, prefix: &str) -> Result<Vec<(String, T)>> {
        let read = |(key, value): (String, String)| {
            Some((key[keys::LOCAL.len()..].into(), serde_json::from_str(&value).ok()?))
        };
        Ok(self.backend.scan(Scan::of(&key(prefix))).await?.into_iter().filter_map(read).collect())
    }

    /// Sets or removes a local record if it still equals `read`. Returns whether it did.
    pub async fn swap_local<T: Serialize>(
        &self,
        name: &str,
        read: Option<&T>,
        value: Option<&T>,
        notice: Option<Notice>,
    ) -> Result<bool> {
        let expect = Some((key(name), read.map(serde_json::to_string).transpose()?));
        let mut transaction = Transaction { expect, notice, ..Transaction::default() };
        match value {
            Some(value) => transaction.put(key(name), value)?,
            None => transaction.remove(key(name)),
        }
        self.commit(transaction).await
    }

    pub async fn remove_local(&self, name: &str, notice: Option<Notice>) -> Result<()> {
        let mut transaction = Transaction { notice, ..Transaction::default() };
        transaction.remove(key(name));
        self.commit(transaction).await.map(drop)
    }
}

fn key(name: &str) -> String {
    format!("{}{name}", keys::LOCAL)
}
