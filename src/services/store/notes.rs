//! Small things that a part of the bot puts by under a name.
//!
//! One with a task's id in its name, as in `conflict/<task>`, is removed some time after that task
//! has ended. A task can be taken up again later, so its notes must be safe to lose.

use serde::{Serialize, de::DeserializeOwned};

use super::{Notice, Result, Store, Transaction, keys};

impl Store {
    pub async fn note<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        self.get(&keys::note(name)).await
    }

    pub async fn set_note(&self, name: &str, value: &impl Serialize) -> Result<()> {
        let mut change = Transaction::default();
        change.put(keys::note(name), value)?;
        self.commit(change).await.map(drop)
    }

    /// Sets it and wakes every node, unless it is no longer as it was read.
    pub async fn swap_note<T>(&self, name: &str, read: Option<&T>, value: &T) -> Result<bool>
    where
        T: PartialEq + Serialize + DeserializeOwned,
    {
        let key = keys::note(name);
        let stored = self.backend.get(&key).await?;
        if stored.as_deref().map(serde_json::from_str::<T>).transpose()?.as_ref() != read {
            return Ok(false);
        }
        let mut change = Transaction { notice: Some(Notice::Anything), ..Transaction::default() };
        change.put(key.clone(), value)?;
        self.commit(Transaction { expect: Some((key, stored)), ..change }).await
    }

    /// The first value that any node has offered under this name. No export holds it.
    pub async fn agree_on(&self, name: &str, offer: &str) -> Result<String> {
        let key = format!("{}{name}", keys::LOCAL);
        let mut change =
            Transaction { expect: Some((key.clone(), None)), ..Transaction::default() };
        change.put(key.clone(), &offer)?;
        self.commit(change).await?;
        Ok(self.get(&key).await?.unwrap_or(offer.into()))
    }
}
