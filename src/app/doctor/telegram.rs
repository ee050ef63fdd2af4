//! The Telegram token and chat. Nothing is sent there.

use super::Report;
use crate::adapters::telegram::{Chat, Error, Settings, Telegram};

const PART: &str = "Telegram";
const UNREACHABLE: &str = "Let this machine reach Telegram, or correct `telegram.api_url`.";

pub async fn check(settings: Option<&Settings>, report: &mut Report) {
    let Some(settings) = settings else { return report.ok(PART, "not set up; it is optional") };
    let telegram = match Telegram::new(settings) {
        Ok(telegram) => telegram,
        Err(error) => return report.fault(PART, &format!("{error:#}"), UNREACHABLE),
    };
    let name = match telegram.name().await {
        Ok(name) => name,
        Err(Error::Refused(why)) => {
            let fix = "Set `telegram.token` (TELEGRAM_BOT_TOKEN) to the token from BotFather.";
            return report.fault(PART, &format!("it refuses the token: {why}"), fix);
        }
        Err(error) => return report.fault(PART, &error.to_string(), UNREACHABLE),
    };
    let chat = &settings.chat;
    match telegram.find_chat().await {
        Ok(found @ Chat::Id(supergroup)) if found != telegram.configured_chat() => report.warning(
            PART,
            &format!("the group {chat} has become a supergroup, which @{name} follows"),
            &format!("Set `telegram.chat_id` (TELEGRAM_CHAT_ID) to {supergroup}."),
        ),
        Ok(_) => report.ok(PART, &format!("@{name} sees the chat {chat}")),
        Err(Error::Refused(why)) => report.fault(
            PART,
            &format!("@{name} does not see the chat {chat}: {why}"),
            &format!("Add @{name} to the chat, or correct `telegram.chat_id` (TELEGRAM_CHAT_ID). A group's id is negative."),
        ),
        Err(error) => report.fault(PART, &error.to_string(), UNREACHABLE),
    }
}
