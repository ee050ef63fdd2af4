//! Which chat is the bot's. A group that becomes a supergroup gets a new id.
//!
//! Telegram keeps saying where an upgraded group has gone, so nothing of that is stored.

use serde::{Deserialize, Serialize};
use teloxide_core::{RequestError, prelude::*, types::Recipient};

use super::{Error, Result, Telegram, counted};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Chat {
    Id(i64),
    /// The chat that the settings give by its @name.
    Named,
}

/// Names one message. Each chat numbers its own, so an id alone is not enough.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MessageRef {
    pub chat: Chat,
    pub id: i32,
}

impl Telegram {
    /// The chat as the settings would give it.
    pub fn name_of(&self, chat: Chat) -> String {
        match chat {
            Chat::Id(id) => id.to_string(),
            Chat::Named => self.chat_setting.clone(),
        }
    }

    /// The chat that the settings name.
    pub fn configured_chat(&self) -> Chat {
        self.chat_setting.parse().map_or(Chat::Named, Chat::Id)
    }

    /// The configured chat, or the supergroup that it is known to have become.
    pub(super) fn chat(&self) -> Chat {
        self.supergroup.get().map_or(self.configured_chat(), |id| Chat::Id(*id))
    }

    /// The bot's chat, after asking Telegram whether it has become a supergroup.
    pub async fn current_chat(&self) -> Result<Chat> {
        if let Chat::Id(group) = self.chat()
            && let Some(supergroup) = self.supergroup_of(group).await?
        {
            self.follow(Chat::Id(group), supergroup);
        }
        Ok(self.chat())
    }

    /// Returns the bot's chat, and fails if the bot cannot see it.
    pub async fn find_chat(&self) -> Result<Chat> {
        self.call(|chat| self.bot.get_chat(self.recipient(chat))).await?;
        self.current_chat().await
    }

    /// Notes an upgrade to a supergroup, and returns whether it was that of the configured chat.
    pub(super) fn follow(&self, group: Chat, supergroup: i64) -> bool {
        let is_ours = group == self.configured_chat();
        if is_ours && self.supergroup.set(supergroup).is_ok() {
            tracing::warn!(
                "the Telegram group {} has become a supergroup, and the bot follows it. Set `telegram.chat_id` (TELEGRAM_CHAT_ID) to {supergroup}.",
                self.chat_setting
            );
        }
        is_ours
    }

    /// What a group has become, if it was upgraded.
    pub(super) async fn supergroup_of(&self, group: i64) -> Result<Option<i64>> {
        if !ChatId(group).is_group() {
            return Ok(None);
        }
        // `getChat` would answer for an upgraded group as if nothing had happened.
        let answer = match self.bot.get_chat_member_count(ChatId(group)).await {
            Err(RequestError::MigrateToChatId(supergroup)) => Ok(Some(supergroup.0)),
            answer => answer.map(|_| None).map_err(Error::from),
        };
        match counted(answer) {
            Err(Error::Refused(_)) => Ok(None),
            answer => answer,
        }
    }

    pub(super) fn recipient(&self, chat: Chat) -> Recipient {
        match chat {
            Chat::Id(id) => Recipient::Id(ChatId(id)),
            Chat::Named => Recipient::ChannelUsername(self.chat_setting.clone()),
        }
    }
}
