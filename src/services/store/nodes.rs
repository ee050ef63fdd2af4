//! Which nodes are up. Each holds a lease whose name says all there is to know of it.

use super::{Lease, Notice, Result, Store};

const NODES: &str = "node/";

impl Store {
    /// Registers this node as up. Returns `None` while the lease of its earlier run lasts, which
    /// stands for it meanwhile.
    pub async fn join(&self, node: &str, workers: usize) -> Result<Option<Lease>> {
        let lease = self.lease(&[format!("{NODES}{workers}/{node}")]).await?;
        lease.iter().for_each(|_| self.announce(Notice::Anything));
        Ok(lease)
    }

    /// The nodes that are up, by name, each with its number of workers.
    pub async fn nodes(&self) -> Result<std::collections::BTreeMap<String, usize>> {
        let read = |name: &String| {
            let (workers, node) = name.strip_prefix(NODES)?.split_once('/')?;
            Some((node.into(), workers.parse().ok()?))
        };
        Ok(self.backend.held().await?.iter().filter_map(read).collect())
    }
}
