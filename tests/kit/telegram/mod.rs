//! A stand-in for Telegram's Bot API that is as strict as the real one about a message's text.

mod markup;
mod people;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::loopback;
use super::wait::wait_for;

pub const TOKEN: &str = "4711:stand-in-telegram-token";
pub const CHAT: i64 = -100_123;
/// What [`Telegram::upgrade`] makes of the group.
pub const SUPERGROUP: i64 = -1_000_000_000_456;
pub const TOPIC: u64 = 9000;

/// Telegram counts UTF-16 code units, after the markup is taken out.
const LONGEST_TEXT: usize = 4096;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Health {
    #[default]
    Up,
    Down,
    Hanging,
    /// Shows a message, but holds its receipt back for as long as this lasts.
    Slow,
    /// The bot was removed from the chat.
    Kicked,
    /// Meets the next message with a flood wait of so many seconds.
    Flooded(u64),
}

#[derive(Clone, Debug)]
pub struct Message {
    pub chat: i64,
    /// Each chat numbers its own.
    pub id: u64,
    /// The label and data of each.
    pub buttons: Vec<(String, String)>,
    pub reply_to: Option<u64>,
    pub topic: Option<u64>,
    pub silent: bool,
    pub html: String,
    /// What the reader sees.
    pub text: String,
}

#[derive(Default)]
struct Chat {
    health: Health,
    is_upgraded: bool,
    silent_until: Option<Instant>,
    messages: Vec<Message>,
    calls: usize,
    mistakes: Vec<String>,
    uploads: Vec<String>,
    /// An update's number is its place here, counted from 1.
    updates: Vec<(&'static str, Value)>,
    confirmed: usize,
    answers: HashMap<String, String>,
}

pub struct Telegram {
    pub url: String,
    chat: Arc<Mutex<Chat>>,
}

impl Telegram {
    pub async fn start() -> Self {
        let chat = Arc::<Mutex<Chat>>::default();
        let app = Router::new().route("/{bot}/{method}", post(handle)).with_state(chat.clone());
        Self { url: loopback::serve(app).await, chat }
    }

    pub fn set(&self, health: Health) {
        self.chat.lock().unwrap().health = health;
    }

    pub fn messages(&self) -> Vec<Message> {
        self.chat.lock().unwrap().messages.clone()
    }

    /// Waits for the message at this place, counted from 0.
    pub async fn message(&self, index: usize) -> Message {
        wait_for("a Telegram message", async || self.messages().into_iter().nth(index)).await
    }

    /// Waits for a message with these words, and gives the latest.
    pub async fn says(&self, words: &str) -> Message {
        wait_for(&format!("{words:?} in Telegram"), async || {
            self.messages().into_iter().rfind(|it| it.text.contains(words))
        })
        .await
    }

    /// The form that each file came in.
    pub fn uploads(&self) -> Vec<String> {
        self.chat.lock().unwrap().uploads.clone()
    }

    /// How often the bot has tried to send, whatever came of it.
    pub fn calls(&self) -> usize {
        self.chat.lock().unwrap().calls
    }

    /// Why calls were refused through the caller's own fault.
    pub fn mistakes(&self) -> Vec<String> {
        self.chat.lock().unwrap().mistakes.clone()
    }
}

type JsonReply = (StatusCode, Json<Value>);

async fn handle(
    State(chat): State<Arc<Mutex<Chat>>>,
    Path((bot, method)): Path<(String, String)>,
    body: String,
) -> JsonReply {
    if bot != format!("bot{TOKEN}") {
        return refusal(401, "Unauthorized");
    }
    let request: Value = serde_json::from_str(&body).unwrap_or_default();
    let answer = match method.to_lowercase().as_str() {
        "sendmessage" => chat.lock().unwrap().send(&request),
        "editmessagetext" => Some(chat.lock().unwrap().edit(&request)),
        "getupdates" => Some(updates(&chat, &request).await),
        "getme" => Some(success(json!({
            "id": 4711, "is_bot": true, "first_name": "Bot", "username": "stand_in_bot",
            "can_join_groups": true, "can_read_all_group_messages": false,
            "supports_inline_queries": false, "has_main_web_app": false,
        }))),
        "getchat" => Some(match chat.lock().unwrap().health {
            Health::Kicked => refusal(403, "Forbidden: bot was kicked from the group chat"),
            // It also finds a group that has been upgraded, and says nothing of that.
            _ => match request["chat_id"].as_i64() {
                Some(id @ (CHAT | SUPERGROUP)) => success(described(id)),
                _ => refusal(400, "Bad Request: chat not found"),
            },
        }),
        "getchatmembercount" => {
            let access = chat.lock().unwrap().open(request["chat_id"].as_i64());
            Some(access.map_or_else(|refusal| refusal, |_| success(3.into())))
        }
        "senddocument" => Some(chat.lock().unwrap().upload(body)),
        "answercallbackquery" => {
            let [id, text] =
                ["callback_query_id", "text"].map(|it| request[it].as_str().unwrap().to_owned());
            assert!(text.chars().count() <= 200);
            chat.lock().unwrap().answers.insert(id, text);
            Some(success(true.into()))
        }
        _ => Some(refusal(404, "Not Found")),
    };
    while method.eq_ignore_ascii_case("sendmessage") && chat.lock().unwrap().health == Health::Slow
    {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    match answer {
        Some(answer) => answer,
        None => std::future::pending().await,
    }
}

/// An update comes again and again until a later one is asked for.
async fn updates(chat: &Mutex<Chat>, request: &Value) -> JsonReply {
    let end = Instant::now() + Duration::from_secs(request["timeout"].as_u64().unwrap_or(0));
    loop {
        let due: Vec<_> = {
            let chat = &mut *chat.lock().unwrap();
            chat.confirmed = chat
                .confirmed
                .max(request["offset"].as_u64().unwrap_or(0).saturating_sub(1) as usize);
            let numbered = (1..).zip(&chat.updates).skip(chat.confirmed);
            numbered.map(|(id, (kind, update))| json!({"update_id": id, *kind: update})).collect()
        };
        if !due.is_empty() || Instant::now() > end {
            return success(due.into());
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

fn success(result: Value) -> JsonReply {
    (StatusCode::OK, Json(json!({"ok": true, "result": result})))
}

fn described(chat: i64) -> Value {
    json!({"id": chat, "type": if chat == CHAT { "group" } else { "supergroup" }, "title": "Builds"})
}

fn receipt(chat: i64, id: u64, text: &str) -> JsonReply {
    success(json!({"message_id": id, "date": 1, "chat": described(chat), "text": text}))
}

fn refusal(code: u16, description: &str) -> JsonReply {
    let body = json!({"ok": false, "error_code": code, "description": description});
    (StatusCode::from_u16(code).unwrap(), Json(body))
}

fn flood_wait(seconds: u64) -> JsonReply {
    let (status, mut body) = refusal(429, &format!("Too Many Requests: retry after {seconds}"));
    body.0["parameters"] = json!({"retry_after": seconds});
    (status, body)
}

impl Chat {
    fn id(&self) -> i64 {
        if self.is_upgraded { SUPERGROUP } else { CHAT }
    }

    /// Whether the bot may write to that chat, and count its members.
    fn open(&self, chat: Option<i64>) -> Result<i64, JsonReply> {
        match chat {
            Some(chat) if chat == self.id() => Ok(chat),
            Some(CHAT) => {
                let (status, mut body) =
                    refusal(400, "Bad Request: group chat was upgraded to a supergroup chat");
                body.0["parameters"] = json!({"migrate_to_chat_id": SUPERGROUP});
                Err((status, body))
            }
            _ => Err(refusal(400, "Bad Request: chat not found")),
        }
    }

    fn upload(&mut self, form: String) -> JsonReply {
        let field = form.split_once("name=\"chat_id\"").map_or("", |(_, rest)| rest);
        match self.open(field.split_whitespace().next().and_then(|id| id.parse().ok())) {
            Ok(chat) => {
                self.uploads.push(form);
                receipt(chat, 0, "")
            }
            Err(refusal) => refusal,
        }
    }

    /// `None` is no answer, ever.
    fn send(&mut self, request: &Value) -> Option<JsonReply> {
        self.calls += 1;
        match self.health {
            Health::Up | Health::Slow => {}
            Health::Down => return Some(refusal(502, "Bad Gateway")),
            Health::Hanging => return None,
            Health::Kicked => {
                return Some(refusal(403, "Forbidden: bot was kicked from the group chat"));
            }
            Health::Flooded(seconds) => {
                self.health = Health::Up;
                self.silent_until = Some(Instant::now() + Duration::from_secs(seconds));
                return Some(flood_wait(seconds));
            }
        }
        if let Some(left) =
            self.silent_until.and_then(|end| end.checked_duration_since(Instant::now()))
        {
            self.mistakes.push("sent during a flood wait".into());
            return Some(flood_wait(left.as_secs() + 1));
        }
        if request["chat_id"] == CHAT && self.is_upgraded {
            return self.open(Some(CHAT)).err();
        }
        let id = self.messages.iter().filter(|it| it.chat == self.id()).count() as u64 + 1;
        Some(match read_message(request, self.id(), id) {
            Ok(message) => {
                self.messages.push(message.clone());
                receipt(message.chat, message.id, &message.text)
            }
            Err(mistake) => self.refuse(mistake, request),
        })
    }

    fn edit(&mut self, request: &Value) -> JsonReply {
        let (chat, id) = (self.id(), request["message_id"].as_u64().unwrap());
        let message = self.messages.iter_mut().find(|it| (it.chat, it.id) == (chat, id));
        match (message, read_message(request, chat, id)) {
            (Some(message), Ok(edited)) => {
                *message = edited;
                receipt(chat, id, &message.text)
            }
            (_, edited) => {
                self.refuse(edited.err().unwrap_or("message to edit not found"), request)
            }
        }
    }

    fn refuse(&mut self, mistake: &str, request: &Value) -> JsonReply {
        self.mistakes.push(format!("{mistake}: {request}"));
        refusal(400, &format!("Bad Request: {mistake}"))
    }
}

fn read_message(request: &Value, chat: i64, id: u64) -> Result<Message, &'static str> {
    if request["chat_id"] != chat {
        return Err("chat not found");
    }
    let html = request["text"].as_str().unwrap_or("").to_owned();
    let text = match request["parse_mode"].as_str() {
        None => html.clone(),
        Some("HTML") => markup::strip_markup(&html).ok_or("can't parse entities")?,
        Some(_) => return Err("unsupported parse_mode"),
    };
    let row = request["reply_markup"]["inline_keyboard"][0].as_array().into_iter().flatten();
    let field = |button: &Value, name: &str| button[name].as_str().unwrap().to_owned();
    let buttons: Vec<_> = row.map(|it| (field(it, "text"), field(it, "callback_data"))).collect();
    if buttons.iter().any(|(_, data)| data.len() > 64) {
        return Err("BUTTON_DATA_INVALID");
    }
    let (reply_to, topic) =
        (request["reply_parameters"]["message_id"].as_u64(), request["message_thread_id"].as_u64());
    let silent = request["disable_notification"] == true;
    match text.trim().encode_utf16().count() {
        0 => Err("message text is empty"),
        1..=LONGEST_TEXT => Ok(Message { chat, id, buttons, reply_to, topic, silent, html, text }),
        _ => Err("message is too long"),
    }
}
