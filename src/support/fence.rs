//! Lets a client ask, just before it writes, whether this node still has the right to.

use std::sync::Arc;

use futures::future::BoxFuture;

#[derive(Clone)]
pub struct Fence {
    holds: Arc<dyn Fn() -> bool + Send + Sync>,
    confirm: Arc<dyn Fn() -> BoxFuture<'static, bool> + Send + Sync>,
    /// Whether there are other nodes, which could take the right over.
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

    /// Answers at once, from what this node knows.
    pub fn holds(&self) -> bool {
        (self.holds)()
    }

    /// Asks whoever grants the right. Call it just before anything that cannot be taken back.
    pub async fn confirm(&self) -> bool {
        (self.confirm)().await
    }
}
