//! What people send in the chat, by long polling.

use teloxide_core::{
    prelude::*,
    types::{self, AllowedUpdate, CallbackQuery, Message, Update, UpdateKind},
};

use super::{Chat, MessageRef, Result, Telegram, counted};

/// How long a poll waits. It must stay below the HTTP client's own time limit.
const LONG_POLL_SECONDS: u32 = 10;

pub struct Incoming {
    pub user: u64,
    pub content: Content,
}

pub enum Content {
    Press { id: String, data: String },
    Message { message: MessageRef, text: String, reply_to: Option<MessageRef> },
}

impl Telegram {
    /// The updates from number `offset` on. Asking for later ones confirms them. What is not for
    /// the bot's chat comes as `None`.
    pub async fn updates(&self, offset: u32) -> Result<Vec<(u32, Option<Incoming>)>> {
        let request =
            self.bot.get_updates().offset(offset.cast_signed()).timeout(LONG_POLL_SECONDS);
        let updates =
            request.allowed_updates([AllowedUpdate::Message, AllowedUpdate::CallbackQuery]).await;
        let mut read = Vec::new();
        for update in counted(updates.map_err(Into::into))? {
            read.push((update.id.0, self.read(update).await?));
        }
        Ok(read)
    }

    /// The bot's user name, which commands in a group may end in.
    pub async fn name(&self) -> Result<String> {
        Ok(counted(self.bot.get_me().await.map_err(Into::into))?.user.username.unwrap_or_default())
    }

    async fn read(&self, update: Update) -> Result<Option<Incoming>> {
        let (user, content) = match update.kind {
            UpdateKind::CallbackQuery(press) => (Some(press.from.id), self.press(press).await?),
            UpdateKind::Message(message) => {
                (message.from.as_ref().map(|user| user.id), self.message(message).await?)
            }
            _ => return Ok(None),
        };
        Ok(user.zip(content).map(|(user, content)| Incoming { user: user.0, content }))
    }

    async fn press(&self, press: CallbackQuery) -> Result<Option<Content>> {
        let (Some(message), Some(data)) = (press.message, press.data) else { return Ok(None) };
        let chat = message.chat();
        // The settings may name the supergroup by now, and the button be from before the upgrade.
        let is_ours = self.recognise(chat).await?.is_some()
            || self.supergroup_of(chat.id.0).await?.map(Chat::Id) == Some(self.chat());
        Ok(is_ours.then_some(Content::Press { id: press.id.0, data }))
    }

    async fn message(&self, message: Message) -> Result<Option<Content>> {
        if let Some(supergroup) = message.migrate_to_chat_id() {
            self.follow(Chat::Id(message.chat.id.0), supergroup.0);
        }
        // A forwarded message is only a quote, and never a command.
        let Some(text) = message.text().filter(|_| message.forward_origin().is_none()) else {
            return Ok(None);
        };
        let Some(chat) = self.recognise(&message.chat).await? else { return Ok(None) };
        let reply_to = message.reply_to_message().map(|earlier| MessageRef {
            chat: if earlier.chat.id == message.chat.id {
                chat
            } else {
                Chat::Id(earlier.chat.id.0)
            },
            id: earlier.id.0,
        });
        let message = MessageRef { chat, id: message.id.0 };
        Ok(Some(Content::Message { message, text: text.into(), reply_to }))
    }

    /// Returns the chat if it is the configured one, or the supergroup that this has become.
    async fn recognise(&self, chat: &types::Chat) -> Result<Option<Chat>> {
        let (configured, seen) = (self.configured_chat(), Chat::Id(chat.id.0));
        if configured == Chat::Named {
            let is_named = |name: &str| name.eq_ignore_ascii_case(&self.chat_setting[1..]);
            return Ok(chat.username().is_some_and(is_named).then_some(Chat::Named));
        }
        // The news of an upgrade may have come before a restart, or have expired unread.
        let is_ours =
            seen == configured || chat.is_supergroup() && seen == self.current_chat().await?;
        Ok(is_ours.then_some(seen))
    }
}
