//! Lets a client ask, just before it writes, whether this node still holds the lease to do so.

use std::sync::Arc;

use futures::future::BoxFuture;

#[derive(Clone)]
pub struct Fence {
    holds: Arc<dyn Fn() -> bool + Send + Sync>,
    confirm: Arc<dyn Fn() -> BoxFuture<'static, bool> + Send + Sync>,
    /// Whether there are other nodes, which could take the lease over.
    pub is_contested: bool,
}

impl Fence {
    pub fn new(
        holds: impl Fn() -> bool + Send + Sync + 'static,
        confirm: impl Fn() -> BoxFuture<'static, bool> + Send + Sync + 'static,
        is_contested: bool,
    ) -> Self {
        Self { holds: Arc::new(holds), confirm: Arc::new(confirm), is_contested }
    }

    /// Whether the lease is held, as far as this node knows. It answers at once.
    pub fn holds(&self) -> bool {
        (self.holds)()
    }

    /// Asks the store whether the lease is held. Call it just before anything irreversible.
    pub async fn confirm(&self) -> bool {
        (self.confirm)().await
    }
}
