//! What people do in the chat.

use serde_json::{Value, json};

use super::{CHAT, Message, SUPERGROUP, TOPIC, Telegram};
use crate::wait::wait_for;

/// Somebody's Telegram account.
#[derive(Clone, Copy)]
pub struct Sender<'a> {
    pub(super) telegram: &'a Telegram,
    pub(super) id: u64,
    pub chat: i64,
}

impl Telegram {
    pub fn user(&self, id: u64) -> Sender<'_> {
        Sender { telegram: self, id, chat: self.chat.lock().unwrap().id() }
    }

    /// Makes the group a supergroup, and tells the bot nothing: Telegram drops updates after a day.
    pub fn upgrade(&self) {
        self.chat.lock().unwrap().is_upgraded = true;
    }

    /// The service message that the upgrade leaves in the group.
    pub fn announce_upgrade(&self) {
        let mut message = self.user(1).message(CHAT, 9999, "");
        message.as_object_mut().unwrap().remove("text");
        message["migrate_to_chat_id"] = SUPERGROUP.into();
        self.chat.lock().unwrap().updates.push(("message", message));
    }
}

impl Sender<'_> {
    /// Presses a button, even one that an edit has since taken away, and returns the answer.
    pub async fn press(&self, message: &Message, label: &str) -> String {
        let (_, data) =
            message.buttons.iter().find(|(text, _)| text == label).expect("such a button");
        let id = uuid::Uuid::new_v4().to_string();
        let press = json!({"id": id, "from": self.json(), "chat_instance": "1", "data": data, "message": self.message(message.chat, message.id, "")});
        self.telegram.chat.lock().unwrap().updates.push(("callback_query", press));
        wait_for("an answer to the button", async || {
            self.telegram.chat.lock().unwrap().answers.remove(&id)
        })
        .await
    }

    /// Gives the message's id. In a forum, one that answers nothing seems to answer the topic.
    pub fn send(&self, text: &str, reply_to: Option<&Message>) -> u64 {
        let mut chat = self.telegram.chat.lock().unwrap();
        let id = 10_000 + chat.updates.len() as u64;
        let mut message = self.message(self.chat, id, text);
        let (place, earlier) = reply_to.map_or((self.chat, TOPIC), |it| (it.chat, it.id));
        message["reply_to_message"] = self.message(place, earlier, "earlier");
        chat.updates.push(("message", message));
        id
    }

    /// Sends it, and returns the text of the bot's reply.
    pub async fn ask(&self, text: &str, reply_to: Option<&Message>) -> String {
        let id = self.send(text, reply_to);
        let reply =
            async || self.telegram.messages().into_iter().find(|it| it.reply_to == Some(id));
        wait_for(&format!("a reply to {text:?}"), reply).await.text
    }

    fn json(&self) -> Value {
        json!({"id": self.id, "is_bot": false, "first_name": "Somebody"})
    }

    fn message(&self, chat: i64, id: u64, text: &str) -> Value {
        let chat = json!({"id": chat, "type": "supergroup", "title": "Builds", "is_forum": true});
        json!({"message_id": id, "date": 1, "chat": chat, "from": self.json(), "text": text, "message_thread_id": TOPIC, "is_topic_message": true})
    }
}
