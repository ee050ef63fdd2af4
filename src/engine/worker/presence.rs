//! Lets every node know of this one's workers.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use super::STORE_RETRY;
use crate::{app::bot::Bot, services::store::Notice};

pub async fn keep(bot: Arc<Bot>, leave: CancellationToken) {
    while !leave.is_cancelled() {
        if let Ok(Some(lease)) = bot.store.join(&bot.name, bot.config.workers).await {
            leave.run_until_cancelled(lease.lost().cancelled()).await;
            lease.release().await;
            bot.store.announce(Notice::Anything);
        }
        leave.run_until_cancelled(tokio::time::sleep(STORE_RETRY)).await;
    }
}
