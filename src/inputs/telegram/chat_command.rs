//! What a Telegram message asks for.

use std::sync::LazyLock;

use regex::Regex;

use crate::{
    model::command::{self, Command},
    support::text::visible,
};

#[derive(Debug, PartialEq)]
pub enum ChatCommand {
    Overview,
    Pause(bool),
    Night(bool),
    Help,
    /// `named` is a repository's name, which may be empty, and an issue's number.
    OfTask {
        named: Option<(String, u64)>,
        command: Command,
    },
}

/// Parses a message. Returns `None` for plain chat, and for another bot's command.
pub fn read(text: &str, own_name: &str, answers_plan: bool) -> Option<ChatCommand> {
    static COMMAND: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?s)^/([A-Za-z]+)(?:@(\w+))?[.!,:;]?(?:\s+(.*))?$").unwrap());
    static TASK: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?s)^([\w./-]*)#(\d+)(?:\s+(.*))?$|^()(\d+)$").unwrap());

    let text = visible::markdown(text);
    let Some(found) = COMMAND.captures(text.trim()) else {
        let command = match &command::parse(&text, own_name)[..] {
            [Ok(Command::Assent)] => Command::Approve { note: String::new() },
            [Ok(it @ (Command::Approve { .. } | Command::Reject { .. } | Command::Cancel))] => {
                it.clone()
            }
            _ => Command::Revise { what: text.trim().into() },
        };
        return (answers_plan && !text.trim().is_empty())
            .then_some(ChatCommand::OfTask { named: None, command });
    };
    if found.get(2).is_some_and(|name| !name.as_str().eq_ignore_ascii_case(own_name)) {
        return None;
    }
    let rest = found.get(3).map_or("", |rest| rest.as_str());
    let task = TASK.captures(rest);
    let part = |numbers: [usize; 2]| {
        task.as_ref()
            .and_then(|task| numbers.into_iter().find_map(|it| task.get(it)))
            .map(|it| it.as_str())
    };
    let named = part([1, 4]).zip(part([2, 5]).and_then(|number| number.parse().ok()));
    let words = if named.is_some() { part([3, 3]).unwrap_or_default() } else { rest }.to_owned();
    let command = match (found[1].to_lowercase().as_str(), rest.to_lowercase().as_str()) {
        ("status", _) => return Some(ChatCommand::Overview),
        ("pause", _) => return Some(ChatCommand::Pause(true)),
        ("resume", _) => return Some(ChatCommand::Pause(false)),
        ("night", "start") => return Some(ChatCommand::Night(true)),
        ("night", "stop") => return Some(ChatCommand::Night(false)),
        ("cancel", _) => Command::Cancel,
        ("retry", _) => Command::Retry { hint: words },
        ("verify", _) => Command::Verify,
        // These commands are for one plan, so they count only in a reply to its message.
        ("approve", _) if answers_plan => return of_plan(Command::Approve { note: rest.into() }),
        ("reject", _) if answers_plan => return of_plan(Command::Reject { why: rest.into() }),
        ("revise", what) if answers_plan && !what.is_empty() => {
            return of_plan(Command::Revise { what: rest.into() });
        }
        _ => return Some(ChatCommand::Help),
    };
    Some(ChatCommand::OfTask { named: named.map(|(repo, number)| (repo.into(), number)), command })
}

fn of_plan(command: Command) -> Option<ChatCommand> {
    Some(ChatCommand::OfTask { named: None, command })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_read_as_people_send_them() {
        let read = |text| read(text, "SamovarBot", false);
        let retry = |named: Option<(&str, u64)>, hint: &str| {
            Some(ChatCommand::OfTask {
                named: named.map(|(repo, n)| (repo.into(), n)),
                command: Command::Retry { hint: hint.into() },
            })
        };
        assert_eq!(read(" /Status@samovarbot "), Some(ChatCommand::Overview));
        assert_eq!(
            read("/retry acme/app#7 use a\nmap"),
            retry(Some(("acme/app", 7)), "use a\nmap")
        );
        assert_eq!(read("/retry 7"), retry(Some(("", 7)), ""));
        assert_eq!(read("/retry 2 spaces"), retry(None, "2 spaces"));
        let named = Some(("acme/app".into(), 7));
        assert_eq!(
            read("/verify acme/app#7"),
            Some(ChatCommand::OfTask { named, command: Command::Verify })
        );
        assert_eq!(read("/approve"), Some(ChatCommand::Help));
        assert_eq!(
            [read("/status@OtherBot"), read("hello"), read("/usr/bin is full")],
            [None, None, None]
        );
    }

    #[test]
    fn a_decision_below_a_plan_is_never_taken_for_a_revision() {
        for (text, meant) in [
            ("/approve, but keep the tests", "approve"),
            ("Looks good\n/approve", "approve"),
            ("@SamovarBot approve", "approve"),
            ("/reject: too risky", "reject"),
            ("/cancel, wrong issue", "cancel"),
            ("I approve of shorter names", "revise"),
        ] {
            let chat_command = read(text, "SamovarBot", true);
            assert!(
                matches!(chat_command, Some(ChatCommand::OfTask { command, .. }) if command.name() == meant),
                "{text}"
            );
        }
    }
}
