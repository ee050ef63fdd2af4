//! Parses the commands, such as `/approve`, in a comment.

mod natural;
mod own_words;
mod set;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use self::set::parse as parse_settings;
use self::{natural::Reading, own_words::OwnWords};
use super::{
    budget::{Budget, Ceilings},
    options::Options,
};
use crate::support::{hosts::HostPattern, text};

const NAMES: [&str; 17] = [
    "approve", "revise", "reject", "cancel", "retry", "status", "help", "set", "spec", "rebase",
    "verify", "allow", "ask", "review", "fix", "stop", "split",
];
/// Further commands are ignored, so that one comment cannot draw a flood of answers.
const MOST_PER_COMMENT: usize = 5;

#[derive(Clone, Debug, PartialEq)]
pub enum Command {
    Approve {
        note: String,
    },
    /// A reply of only "approve", "approved" or "LGTM". It is chat unless a plan waits.
    Assent,
    Revise {
        what: String,
    },
    Reject {
        why: String,
    },
    Cancel,
    Retry {
        hint: String,
    },
    Status,
    Help,
    Set(Budget, Options),
    Spec {
        note: String,
    },
    Split {
        how: String,
    },
    Rebase,
    Verify,
    /// Public hosts for the task to reach, each as a pattern.
    Allow {
        hosts: Vec<String>,
    },
    /// `/ask`, or any sentence that mentions the bot.
    Ask {
        question: String,
    },
    Review {
        focus: String,
    },
    Fix {
        what: String,
    },
    /// A mention that only thanks, and is not worth an agent's run.
    Thanks,
    /// Words such as "yes, go ahead" that look like a decision on a plan, but are none. `question`
    /// holds them if they mention the bot.
    NearMiss {
        question: Option<String>,
    },
}

/// Why something that looks like a command is not accepted as one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Mistake {
    Mistyped {
        typed: String,
        meant: String,
    },
    ReviseWhat,
    FixWhat,
    AskWhat,
    /// A mention has the command's name, but words around it that may mean something else.
    Unclear {
        command: String,
    },
    /// What came after `/allow` is no public host. `typed` is empty if nothing did.
    BadHost {
        typed: String,
    },
    BadSetting {
        typed: String,
        meant: Option<String>,
    },
    AboveCeiling {
        ceilings: Ceilings,
    },
    NoSuchAgent {
        agents: Vec<String>,
    },
    DirectNotAllowed,
    TooManyTasks {
        limit: u32,
    },
    TooManyCommands {
        limit: u32,
    },
    Edited,
    /// The repository's settings are invalid, so nobody can tell who the `approvers` are.
    BrokenSettings {
        detail: String,
    },
}

impl Command {
    /// Whether the command can start or reopen a task on an issue that has no open one.
    pub fn opens_a_task(&self) -> bool {
        matches!(
            self,
            Self::Retry { .. }
                | Self::Revise { .. }
                | Self::Spec { .. }
                | Self::Split { .. }
                | Self::Verify
        )
    }

    /// Whether the command needs no task.
    pub fn is_side_job(&self) -> bool {
        matches!(self, Self::Ask { .. } | Self::Review { .. } | Self::Fix { .. })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Approve { .. } | Self::Assent | Self::NearMiss { .. } => "approve",
            Self::Ask { .. } | Self::Thanks => "ask",
            Self::Review { .. } => "review",
            Self::Fix { .. } => "fix",
            Self::Revise { .. } => "revise",
            Self::Reject { .. } => "reject",
            Self::Cancel => "cancel",
            Self::Retry { .. } => "retry",
            Self::Status => "status",
            Self::Help => "help",
            Self::Set(..) => "set",
            Self::Spec { .. } => "spec",
            Self::Split { .. } => "split",
            Self::Rebase => "rebase",
            Self::Verify => "verify",
            Self::Allow { .. } => "allow",
        }
    }

    /// The free text that came with the command, such as a note or a hint.
    pub fn words(&self) -> &str {
        match self {
            Self::Approve { note: words }
            | Self::Revise { what: words }
            | Self::Reject { why: words }
            | Self::Retry { hint: words }
            | Self::Spec { note: words }
            | Self::Split { how: words }
            | Self::Ask { question: words }
            | Self::Review { focus: words }
            | Self::Fix { what: words } => words,
            _ => "",
        }
    }
}

/// The commands of a comment, in order. Each takes the text up to the next as its argument, and
/// the first also what its author wrote above it.
pub fn parse(comment: &str, bot: &str) -> Vec<Result<Command, Mistake>> {
    let words = OwnWords::of(comment);
    let commands = exact(&words, bot);
    if commands.is_empty() { Vec::from_iter(natural::read(&words, bot).map(Ok)) } else { commands }
}

/// The visible text of a comment that holds no command, and is neither a question to the bot nor
/// meant for somebody else.
pub fn plain_reply(comment: &str, bot: &str) -> Option<String> {
    plain(comment, bot).map(|words| words.text.trim().into())
}

/// The same, if it says more than "thanks" or "yes".
pub fn remark(comment: &str, bot: &str) -> Option<String> {
    let words = plain(comment, bot).filter(|words| !natural::is_pleasantry(words, bot))?;
    Some(words.text.trim().into())
}

fn plain(comment: &str, bot: &str) -> Option<OwnWords> {
    let words = OwnWords::of(comment);
    (exact(&words, bot).is_empty() && natural::is_for_the_agent(&words, bot)).then_some(words)
}

fn exact(words: &OwnWords, bot: &str) -> Vec<Result<Command, Mistake>> {
    if is_assent(words, bot) {
        return vec![Ok(Command::Assent)];
    }
    let calls: Vec<_> = (words.line_starts.iter())
        .filter_map(|&start| Some((start, call(&words.text[start..], bot)?)))
        .collect();
    let mut above = calls.first().map(|(start, _)| &words.text[words.line_starts[0]..*start]);
    let ends = calls.iter().skip(1).map(|(start, _)| *start).chain([words.text.len()]);
    let mut commands = Vec::<Result<Command, _>>::new();
    for ((_, call), end) in calls.iter().zip(ends).take(MOST_PER_COMMENT) {
        let after = &words.text[words.text.len() - call.rest.len()..end];
        let next = command(call, above.take().unwrap_or_default(), after);
        // A comment has one side job of each kind, so a second adds to the first.
        match (commands.iter_mut().flatten().find(|it| it.name() == call.name), &next) {
            (
                Some(
                    Command::Ask { question: first }
                    | Command::Review { focus: first }
                    | Command::Fix { what: first },
                ),
                Ok(second),
            ) => first.extend(["\n", second.words()]),
            _ => commands.push(next),
        }
    }
    commands
}

/// The opening of a line that addresses the bot.
struct Call<'a> {
    typed: String,
    name: &'static str,
    rest: &'a str,
    is_clear: bool,
}

fn call<'a>(line: &'a str, bot: &str) -> Option<Call<'a>> {
    let mentioned = after_mention(line.trim_start(), bot);
    let slashed = mentioned.unwrap_or(line.trim_start()).strip_prefix(['/', '／']);
    let (line, is_polite) = match slashed {
        Some(line) => (line, false),
        None => natural::without_politeness(mentioned?),
    };
    let (word, after) =
        line.split_at(line.find(|c: char| !c.is_alphabetic()).unwrap_or(line.len()));
    let typed = word.to_lowercase();
    let name = text::nearest(&typed, NAMES)?;

    // "/approve?" asks about the command, and does not give it.
    let asks = matches!(name, "status" | "help") || slashed.is_none();
    let rest =
        after.trim_start_matches(|c| ".!,:;。！，：；".contains(c) || asks && "?？".contains(c));
    let is_set_off =
        after.starts_with([',', ':']) || !after.starts_with(|c: char| c.is_ascii_graphic());
    // The name must stand alone, or the line is a path such as /status/200 or /help.html.
    let is_whole = is_set_off || rest.chars().next().is_none_or(char::is_whitespace);
    // After a bare mention, a near miss is more likely the start of a sentence.
    let has_more = rest.lines().next().is_some_and(|more| !more.trim().is_empty());
    let reading = match slashed {
        Some(_) if mentioned.is_none() || name != "approve" => Reading::Command,
        _ if typed == name => natural::after_mention(name, after, is_polite),
        None if has_more || is_polite => Reading::Sentence,
        _ => Reading::Command,
    };
    let is_clear = reading == Reading::Command;
    (is_whole && reading != Reading::Sentence).then_some(Call { typed, name, rest, is_clear })
}

fn after_mention<'a>(line: &'a str, bot: &str) -> Option<&'a str> {
    let (name, rest) = line.strip_prefix('@')?.split_at_checked(bot.len())?;
    let words =
        rest.trim_start_matches(|c: char| ",:".contains(c) || c.is_whitespace() && c != '\n');
    (name.eq_ignore_ascii_case(bot) && words.len() < rest.len()).then_some(words)
}

fn command(call: &Call, above: &str, after: &str) -> Result<Command, Mistake> {
    if call.typed != call.name {
        return Err(Mistake::Mistyped { typed: call.typed.clone(), meant: call.name.into() });
    }
    if !call.is_clear {
        return Err(Mistake::Unclear { command: call.name.into() });
    }
    let argument = format!("{}\n{}", above.trim(), after.trim()).trim().to_owned();
    Ok(match call.name {
        "approve" => Command::Approve { note: argument },
        "revise" if argument.is_empty() => return Err(Mistake::ReviseWhat),
        "revise" => Command::Revise { what: argument },
        "reject" => Command::Reject { why: argument },
        "cancel" | "stop" => Command::Cancel,
        "ask" => Command::Ask { question: argument },
        "review" => Command::Review { focus: natural::without_fillers(argument) },
        "fix" => Command::Fix { what: argument },
        "retry" => Command::Retry { hint: argument },
        "status" => Command::Status,
        "set" => set::parse(after.trim())?,
        "spec" => Command::Spec { note: argument },
        "split" => Command::Split { how: argument },
        "rebase" => Command::Rebase,
        "verify" => Command::Verify,
        "allow" => allow(after.trim().lines().next().unwrap_or_default())?,
        _ => Command::Help,
    })
}

fn allow(line: &str) -> Result<Command, Mistake> {
    let words = line.split(|it: char| it.is_whitespace() || it == ',');
    let words = words.map(|word| word.trim_matches(|it| "`\"'<>“”.".contains(it)));
    let read = |word: &str| {
        let host = HostPattern::parse(word).filter(HostPattern::may_be_public);
        host.map(|it| it.to_string())
            .ok_or(Mistake::BadHost { typed: text::clip(word, 100).into() })
    };
    let hosts = words
        .filter(|word| !matches!(*word, "" | "and" | "please"))
        .map(read)
        .collect::<Result<Vec<_>, _>>()?;
    if hosts.is_empty() {
        Err(Mistake::BadHost { typed: String::new() })
    } else {
        Ok(Command::Allow { hosts })
    }
}

fn is_assent(words: &OwnWords, bot: &str) -> bool {
    let Some(&start) = words.line_starts.first() else { return false };
    let unquoted = |line: &&str| !line.trim().is_empty() && !line.trim_start().starts_with('>');
    let said = words.text[start..].lines().next().unwrap_or_default().trim();
    let mentioned = after_mention(said, bot);
    let said = mentioned.unwrap_or(said).trim_end_matches(['.', '!', ' ', '。', '👍']);
    // "@bot approve" is the command itself.
    let forms = &["approved", "lgtm", "approve"][..if mentioned.is_some() { 2 } else { 3 }];
    words.text.lines().filter(unquoted).count() == 1
        && forms.iter().any(|word| said.eq_ignore_ascii_case(word))
}
