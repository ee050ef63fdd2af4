//! Keeps each transfer on the repository that it is meant for.
//!
//! git knows a repository only by its name, and after a rename that name can pass to another one,
//! even a public one. So the name is asked for right before a transfer, and again after it.

use std::{
    fmt,
    sync::{Arc, Mutex},
};

use futures::future::BoxFuture;

use super::{Error, Result, remote::Origin};

/// Asks the server for the `owner/name` that a repository has at this moment.
pub type PresentName = Arc<dyn Fn() -> BoxFuture<'static, Result<String>> + Send + Sync>;

#[derive(Clone)]
pub(super) struct Address {
    last_known: Arc<Mutex<Origin>>,
    /// A submodule has no such look-up: it is known by its address alone, and read at one commit.
    present_name: Option<PresentName>,
}

impl Address {
    pub fn new(origin: Origin, present_name: Option<PresentName>) -> Self {
        Self { last_known: Arc::new(origin.into()), present_name }
    }

    /// The address as last looked up, which is good enough to fetch something by its hash.
    pub fn last_known(&self) -> Origin {
        self.last_known.lock().unwrap().clone()
    }

    pub async fn now(&self) -> Result<Origin> {
        let Some(present_name) = &self.present_name else { return Ok(self.last_known()) };
        let name = present_name().await?;
        let origin = self.last_known().renamed(&name)?;
        *self.last_known.lock().unwrap() = origin.clone();
        Ok(origin)
    }

    /// Whether the repository is still at `origin`.
    pub async fn is_still(&self, origin: &Origin) -> Result<bool> {
        Ok(self.now().await?.url() == origin.url())
    }

    /// Fails, in a way that is retried, unless the repository is still at `origin`.
    pub async fn confirm(&self, origin: &Origin) -> Result<()> {
        if self.is_still(origin).await? { Ok(()) } else { Err(Error::Renamed) }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.last_known().url())
    }
}
