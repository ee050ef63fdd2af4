//! Which task and plan a Telegram message or button belongs to.

use serde::{Deserialize, Serialize};

use super::Notifier;
use crate::{
    adapters::telegram::{Chat, MessageRef},
    model::{TaskId, command::Command},
    services::store,
};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Address {
    pub task: TaskId,
    pub plan: Option<u32>,
}

impl Address {
    pub async fn of_message(
        notifier: &Notifier,
        message: MessageRef,
    ) -> store::Result<Option<Self>> {
        notifier.store.note(&message_note(notifier, message)).await
    }

    pub async fn record(
        self,
        notifier: &Notifier,
        message: MessageRef,
        html: &str,
    ) -> store::Result<()> {
        if self.plan.is_some() {
            notifier
                .store
                .set_note(&self.plan_note(notifier, message.chat), &(message.id, html))
                .await?;
        }
        notifier.store.set_note(&message_note(notifier, message), &self).await
    }

    /// The message that showed this plan, and its text.
    pub async fn message(
        self,
        notifier: &Notifier,
    ) -> anyhow::Result<Option<(MessageRef, String)>> {
        let telegram = &notifier.telegram;
        for chat in [telegram.current_chat().await?, telegram.configured_chat()] {
            if let Some((id, html)) = notifier.store.note(&self.plan_note(notifier, chat)).await? {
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
        let task = TaskId::new(repo.parse().ok()?, issue.parse().ok()?);
        Some((Self { task, plan: Some(plan.parse().ok()?) }, command))
    }

    fn plan_note(self, notifier: &Notifier, chat: Chat) -> String {
        format!(
            "telegram/{}/plan/{}/{}",
            notifier.telegram.name_of(chat),
            self.task,
            self.plan.unwrap_or_default()
        )
    }
}

fn message_note(notifier: &Notifier, message: MessageRef) -> String {
    format!("telegram/{}/message/{}", notifier.telegram.name_of(message.chat), message.id)
}
