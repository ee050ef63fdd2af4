//! Lets every node know of this one's workers.

use tokio_util::sync::CancellationToken;

use super::{Node, STORE_RETRY};
use crate::services::store::{Notice, Store};

pub async fn keep(store: Store, node: Node, leave: CancellationToken) {
    while !leave.is_cancelled() {
        if let Ok(Some(lease)) = store.join(&node.name, node.workers).await {
            leave.run_until_cancelled(lease.lost().cancelled()).await;
            lease.release().await;
            store.announce(Notice::Anything);
        }
        leave.run_until_cancelled(tokio::time::sleep(STORE_RETRY)).await;
    }
}
