//! Which task and plan a Telegram message or button belongs to.

use serde::{Deserialize, Serialize};

use crate::{
    adapters::telegram::{Chat, MessageRef},
    app::bot::Bot,
    model::{TaskId, command::Command},
    services::store,
};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Address {
    pub task: TaskId,
    pub plan: Option<u32>,
}

impl Address {
    pub async fn of_message(bot: &Bot, message: MessageRef) -> store::Result<Option<Self>> {
        bot.store.note(&message_note(bot, message)).await
    }

    pub async fn record(self, bot: &Bot, message: MessageRef, html: &str) -> store::Result<()> {
        if self.plan.is_some() {
            bot.store.set_note(&self.plan_note(bot, message.chat), &(message.id, html)).await?;
        }
        bot.store.set_note(&message_note(bot, message), &self).await
    }

    /// The message that showed this plan, and its text.
    pub async fn message(self, bot: &Bot) -> anyhow::Result<Option<(MessageRef, String)>> {
        let Some(telegram) = &bot.telegram else { return Ok(None) };
        for chat in [telegram.current_chat().await?, telegram.configured_chat()] {
            if let Some((id, html)) = bot.store.note(&self.plan_note(bot, chat)).await? {
                return Ok(Some((MessageRef { chat, id }, html)));
            }
        }
        Ok(None)
    }

    pub fn button(self, verb: &str) -> String {
        format!("{verb} {} {} {}", self.task.repo, self.task.issue, self.plan.unwrap_or_default())
    }

    pub fn of_button(data: &str) -> Option<(Self, Command)> {
        let [verb, repo, issue, plan] = Vec::from_iter(data.split(' ')).try_into().ok()?;
        let command = match verb {
            "approve" => Command::Approve { note: String::new() },
            "reject" => Command::Reject { why: String::new() },
            _ => return None,
        };
        let task = TaskId { repo: repo.parse().ok()?, issue: issue.parse().ok()? };
        Some((Self { task, plan: Some(plan.parse().ok()?) }, command))
    }

    fn plan_note(self, bot: &Bot, chat: Chat) -> String {
        format!("telegram/{}/plan/{}/{}", name(bot, chat), self.task, self.plan.unwrap_or_default())
    }
}

fn message_note(bot: &Bot, message: MessageRef) -> String {
    format!("telegram/{}/message/{}", name(bot, message.chat), message.id)
}

/// As the settings would give it.
fn name(bot: &Bot, chat: Chat) -> String {
    match chat {
        Chat::Id(id) => id.to_string(),
        Chat::Named => bot.config.telegram.as_ref().map_or("", |it| &it.chat).into(),
    }
}
