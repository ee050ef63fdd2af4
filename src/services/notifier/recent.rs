//! The messages that lately gave a command.
//!
//! A task knows only the id of the message that it answers. By the time the answer is sent, the
//! group may be a supergroup, where that id is another message's.

use crate::{
    adapters::telegram::MessageRef,
    services::store::{Result, Store},
};

const NOTE: &str = "telegram/commands";
/// How many commands are remembered. The answer to an older one is sent, but not as a reply.
const MOST: usize = 100;

pub async fn remember(store: &Store, message: MessageRef) -> Result<()> {
    let mut latest = all(store).await?;
    latest.insert(0, message);
    latest.truncate(MOST);
    store.set_note(NOTE, &latest).await
}

pub async fn find(store: &Store, id: i32) -> Result<Option<MessageRef>> {
    Ok(all(store).await?.into_iter().find(|message| message.id == id))
}

async fn all(store: &Store) -> Result<Vec<MessageRef>> {
    Ok(store.note(NOTE).await?.unwrap_or_default())
}
