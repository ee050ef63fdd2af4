//! Notes: small values that a part of the bot stores under a name.
//!
//! A note with a task's id in its name, as in `conflict/<task>`, is removed some time after that
//! task has ended. A task can be taken up again later, so its notes must be safe to lose.

use serde::{Serialize, de::DeserializeOwned};

use super::{Notice, Result, Store, Transaction, decode_or_log, keys};

impl Store {
    pub async fn note<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        self.get(&keys::note(name)).await
    }

    /// Loads a note that its owner can do without: a damaged one is logged and counts as absent.
    pub async fn note_unless_damaged<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let key = keys::note(name);
        Ok(self.backend.get(&key).await?.and_then(|stored| decode_or_log(&key, &stored)))
    }

    pub async fn set_note(&self, name: &str, value: &impl Serialize) -> Result<()> {
        let mut transaction = Transaction::default();
        transaction.put(keys::note(name), value)?;
        self.commit(transaction).await.map(drop)
    }

    /// Sets a note and wakes every node, if the note still equals `read`. Returns whether it did.
    pub async fn swap_note<T>(&self, name: &str, read: Option<&T>, value: &T) -> Result<bool>
    where
        T: PartialEq + Serialize + DeserializeOwned,
    {
        let key = keys::note(name);
        let stored = self.backend.get(&key).await?;
        if stored.as_deref().map(serde_json::from_str::<T>).transpose()?.as_ref() != read {
            return Ok(false);
        }
        let mut transaction =
            Transaction { notice: Some(Notice::Anything), ..Transaction::default() };
        transaction.put(key.clone(), value)?;
        self.commit(Transaction { expect: Some((key, stored)), ..transaction }).await
    }

    /// The first value that any node has offered under this name. No export holds it.
    pub async fn agree_on(&self, name: &str, offer: &str) -> Result<String> {
        let key = format!("{}{name}", keys::LOCAL);
        let mut transaction =
            Transaction { expect: Some((key.clone(), None)), ..Transaction::default() };
        transaction.put(key.clone(), &offer)?;
        self.commit(transaction).await?;
        Ok(self.get(&key).await?.unwrap_or(offer.into()))
    }
}
