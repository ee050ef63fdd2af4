//! What every node does for itself: it prunes old data, and raises the alarm when it cannot store
//! or Gitea refuses its token.

mod alarm;
mod prune;
mod token;

use std::sync::Arc;

use crate::app::bot::Bot;

pub async fn run(bot: Arc<Bot>) {
    tokio::join!(prune::hourly(&bot), alarm::keep_watch(&bot), token::keep_watch(&bot));
}
