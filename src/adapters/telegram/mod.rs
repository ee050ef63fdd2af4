//! A client for one Telegram chat. It knows nothing of tasks.

mod chat;
mod error;
mod updates;

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use secrecy::{ExposeSecret, SecretString};
use teloxide_core::{
    RequestError,
    prelude::*,
    requests::Output,
    types::{
        CallbackQueryId, InlineKeyboardButton, InlineKeyboardMarkup, InputFile, LinkPreviewOptions,
        MessageId, ParseMode, ReplyParameters, ThreadId,
    },
};

pub use self::{
    chat::{Chat, MessageRef},
    error::*,
    updates::{Content, Incoming},
};
use crate::support::{breaker::Breakers, fence::Fence, metrics, text};

const NO_PREVIEW: LinkPreviewOptions = LinkPreviewOptions {
    is_disabled: true,
    url: None,
    prefer_small_media: false,
    prefer_large_media: false,
    show_above_text: false,
};

pub struct Settings {
    pub token: SecretString,
    /// The chat's id, or its @name.
    pub chat: String,
    pub topic: Option<u32>,
    pub api_url: Option<url::Url>,
}

#[derive(Clone)]
pub struct Telegram {
    bot: Bot,
    chat_setting: String,
    /// The supergroup's id, once the configured chat is known to have been upgraded.
    supergroup: Arc<OnceLock<i64>>,
    topic: Option<ThreadId>,
    /// One call at a time, so that a flood wait holds back all of them.
    turn: Arc<tokio::sync::Mutex<Breakers<()>>>,
    fence: Option<Fence>,
}

#[derive(Default)]
pub struct Outgoing<'a> {
    pub html: &'a str,
    /// Each button's label, and the data that pressing it sends.
    pub buttons: Vec<(&'a str, String)>,
    /// The message to reply to. The reply goes to that message's topic.
    pub reply_to: Option<MessageRef>,
    pub silent: bool,
}

impl<'a> Outgoing<'a> {
    pub fn new(html: &'a str) -> Self {
        Self { html, ..Self::default() }
    }
}

impl Telegram {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let client = teloxide_core::net::default_reqwest_settings().build()?;
        let mut bot = Bot::with_client(settings.token.expose_secret(), client);
        if let Some(url) = &settings.api_url {
            bot = bot.set_api_url(url.clone());
        }
        let topic = settings.topic.map(|id| ThreadId(MessageId(id.cast_signed())));
        Ok(Self {
            bot,
            chat_setting: settings.chat.clone(),
            supergroup: Arc::default(),
            topic,
            turn: Arc::default(),
            fence: None,
        })
    }

    /// The same client, but it sends nothing once `fence` no longer holds.
    pub fn fenced(&self, fence: &Fence) -> Self {
        Self { fence: Some(fence.clone()), ..self.clone() }
    }

    /// Sends the message. Returns `None` if it was sent but Telegram's receipt cannot be read.
    pub async fn send(&self, message: Outgoing<'_>) -> Result<Option<MessageRef>> {
        let Outgoing { html, buttons, reply_to, silent } = message;
        let button = |(label, data)| InlineKeyboardButton::callback(label, data);
        let row = Vec::from_iter(buttons.into_iter().map(button));
        let request = |chat| {
            let mut request = self
                .bot
                .send_message(self.recipient(chat), html)
                .parse_mode(ParseMode::Html)
                .link_preview_options(NO_PREVIEW);
            let reply_to = reply_to.filter(|earlier| earlier.chat == chat);
            request.disable_notification = silent.then_some(true);
            request.message_thread_id = self.topic.filter(|_| reply_to.is_none());
            request.reply_parameters = reply_to
                .map(|it| ReplyParameters::new(MessageId(it.id)).allow_sending_without_reply());
            request.reply_markup =
                (!row.is_empty()).then(|| InlineKeyboardMarkup::new([row.clone()]).into());
            request
        };
        Ok(self.call(request).await?.map(|(chat, sent)| MessageRef { chat, id: sent.id.0 }))
    }

    /// Replaces a message's text and removes its buttons. For a message from before an upgrade to a
    /// supergroup it sends a new one, since nobody writes in the old group any more.
    pub async fn edit(&self, message: MessageRef, html: &str) -> Result<Option<MessageRef>> {
        if message.chat != self.chat() {
            return self.send(Outgoing { silent: true, ..Outgoing::new(html) }).await;
        }
        let request = |_| {
            self.bot
                .edit_message_text(self.recipient(message.chat), MessageId(message.id), html)
                .parse_mode(ParseMode::Html)
                .link_preview_options(NO_PREVIEW)
        };
        Ok(self.call(request).await?.map(|_| message))
    }

    pub async fn send_file(&self, name: String, content: Vec<u8>) -> Result<Option<MessageRef>> {
        let file = InputFile::memory(content).file_name(name);
        let request = |chat| {
            let mut request = self.bot.send_document(self.recipient(chat), file.clone());
            (request.message_thread_id, request.disable_notification) = (self.topic, Some(true));
            request
        };
        Ok(self.call(request).await?.map(|(chat, sent)| MessageRef { chat, id: sent.id.0 }))
    }

    /// Shows `words` to the one who pressed a button.
    pub async fn answer_press(
        &self,
        id: &str,
        words: &str,
        as_alert: bool,
    ) -> Result<Option<MessageRef>> {
        let request = |_| {
            let request = self.bot.answer_callback_query(CallbackQueryId(id.into()));
            request.text(text::clip(words, 190)).show_alert(as_alert)
        };
        self.call(request).await.map(|_| None)
    }

    /// Sends what `request` makes for the bot's chat. Returns that chat and the receipt.
    async fn call<R: Request<Err = RequestError>>(
        &self,
        request: impl Fn(Chat) -> R,
    ) -> Result<Option<(Chat, Output<R>)>> {
        let breaker = self.turn.lock().await;
        breaker.admit(&()).map_err(|open| Error::Unreachable(open.cause))?;
        let answer = loop {
            if let Some(fence) = &self.fence
                && !fence.confirm().await
            {
                return Err(Error::Unreachable("another node may have taken over".into()));
            }
            let chat = self.chat();
            match request(chat).send().await {
                Err(RequestError::RetryAfter(wait)) => {
                    metrics::telegram_call(metrics::Call::Failed);
                    tokio::time::sleep(wait.duration().max(Duration::from_secs(1))).await
                }
                Err(RequestError::MigrateToChatId(to))
                    if self.follow(chat, to.0) && self.chat() != chat => {}
                // The call succeeded. Only the receipt has a shape that the library does not know.
                Err(RequestError::InvalidJson { raw, .. }) if is_receipt(&raw) => break Ok(None),
                answer => break answer.map(|receipt| Some((chat, receipt))).map_err(Error::from),
            }
        };
        match &answer {
            Err(Error::Unreachable(cause)) => breaker.failed((), cause.clone(), None),
            _ => breaker.succeeded(&()),
        }
        counted(answer)
    }
}

fn counted<T>(answer: Result<T>) -> Result<T> {
    metrics::telegram_call(match &answer {
        Ok(_) => metrics::Call::Ok,
        Err(Error::Refused(_)) => metrics::Call::Refused,
        Err(Error::Unreachable(_)) => metrics::Call::Failed,
    });
    answer
}

fn is_receipt(answer: &str) -> bool {
    serde_json::from_str::<serde_json::Value>(answer).is_ok_and(|answer| answer["ok"] == true)
}
