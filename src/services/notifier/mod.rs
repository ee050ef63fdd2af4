//! The bot's voice in Telegram: it fills the templates, masks secrets, and remembers which message
//! belongs to which task. The plain API client is `adapters::telegram`.

mod addresses;
mod recent;

use std::sync::Arc;

use serde_json::Value;
use tokio::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

pub use self::addresses::Address;
use crate::{
    adapters::telegram::{self, MessageRef, Outgoing, Telegram},
    model::ReplyTarget,
    services::store::{self, Lease, Store},
    support::{templates, text::secrets::Secrets},
};

#[derive(Clone)]
pub struct Notifier {
    pub telegram: Telegram,
    pub settings: Settings,
    store: Store,
    secrets: Secrets,
    sending: Arc<RwLock<()>>,
}

#[derive(Clone, Copy)]
pub struct Settings {
    /// Whether anyone may command from Telegram, so that messages get buttons.
    pub takes_commands: bool,
    pub sends_patches: bool,
}

impl Notifier {
    pub fn new(telegram: Telegram, settings: Settings, store: Store, secrets: Secrets) -> Self {
        Self { telegram, settings, store, secrets, sending: Arc::default() }
    }

    /// The same notifier, but it sends and stores nothing once `lease` has passed to another node.
    pub fn fenced_by(&self, lease: &Lease) -> Self {
        let (telegram, store) = (self.telegram.fenced(&lease.fence()), self.store.fenced_by(lease));
        Self { telegram, store, ..self.clone() }
    }

    pub fn render(&self, template: &str, context: &Value) -> String {
        self.secrets.redact(&templates::render(template, context))
    }

    /// Sends a message that belongs to no task, straight away and past the outbox.
    pub async fn send(&self, template: &str, context: &Value) -> telegram::Result<()> {
        self.telegram.send(Outgoing::new(&self.render(template, context))).await.map(drop)
    }

    /// Notes a message that gave a command, so that [`Self::answer`] can reply to it.
    pub async fn remember_command(&self, message: MessageRef) -> store::Result<()> {
        recent::remember(&self.store, message).await
    }

    /// Answers a command. `answer` has a `code` that `telegram/answer.html` knows.
    pub async fn answer(&self, asker: &ReplyTarget, answer: &Value) -> telegram::Result<()> {
        let html = self.render("telegram/answer.html", answer);
        let sent = match asker {
            ReplyTarget::Button(id) => {
                self.telegram.answer_press(id, &html, answer["code"] != "done").await
            }
            ReplyTarget::Message(id) => {
                // A store in trouble must not keep back the answer that says so.
                let reply_to = recent::find(&self.store, *id).await.unwrap_or_default();
                self.telegram.send(Outgoing { reply_to, ..Outgoing::new(&html) }).await
            }
        };
        telegram::unless_refused(sent).map(drop)
    }

    /// Hold this from a send until its record. A shutdown in between would repeat the message.
    pub async fn begin_sending(&self) -> RwLockReadGuard<'_, ()> {
        self.sending.read().await
    }

    /// Waits for the sends that are under way. None begins while the guard is held.
    pub async fn end_sending(&self) -> RwLockWriteGuard<'_, ()> {
        if self.sending.try_write().is_err() {
            tracing::info!("waiting for Telegram to confirm a message");
        }
        self.sending.write().await
    }
}
