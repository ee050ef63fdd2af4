//! What people mean by words that are no exact command. In doubt, nothing is done.

use super::{Command, own_words::OwnWords};

/// Words that add nothing to a command.
const FILLERS: &str = "please pls now this it that the plan change task job run work pr pull request branch \
    again thanks thank you thx";
/// Words with which people agree.
const CONSENT: &str = "yes yep yeah ok okay sure go ahead lgtm sgtm good great fine ship proceed \
    approve approved agreed perfect continue +1";
/// Words that may stand around those.
const AROUND_CONSENT: &str = "looks look sounds to me for do i let s lets plan with all very and \
    is nice cool a lot";
/// Words that make a command depend on something, where its note begins with one.
const CONDITIONS: &str = "only after once when whenever if unless until before provided assuming \
    as not nothing first in on at";
/// Words that do so anywhere before the first comma or full stop.
const CONJUNCTIONS: &str = "after once when if unless until provided pending depending subject next \
    monday tuesday wednesday thursday friday saturday sunday";
/// With any other word, "cancel" may be meant for less than the whole task.
const AFTER_CANCEL: &str = "please pls now this the task thanks thank you thx";
/// Words that put a command off, wherever they stand.
const DELAYS: [&str; 12] = [
    "wait",
    "hold off",
    "hold on",
    "not yet",
    "not now",
    "later",
    "tomorrow",
    "tonight",
    "only after",
    "only if",
    "only when",
    "only once",
];
/// Words that show the command's name to be a noun, as in "fix looks good".
const AFTER_A_NOUN: &str = "is was are were looks seems works worked says has had did does broke";
/// With any other word after it, "fix" may be a noun, as in "fix confirmed".
const BEFORE_AN_OBJECT: &str = "the this that these those it a an all every my our your please";
/// A longer comment is talk among people.
const MOST_WORDS: usize = 12;

/// What a command's name means where it follows a mention without a slash.
#[derive(PartialEq)]
pub enum Reading {
    Command,
    /// It may be the command, but to guess wrong would cost too much.
    Unclear,
    Sentence,
}

/// `rest` is the text after the name. `is_polite` says that "please" or the like came before it.
pub fn after_mention(name: &str, rest: &str, is_polite: bool) -> Reading {
    let sentence = rest.split("\n\n").next().unwrap_or_default();
    let all = words(sentence);
    let is_filler = |word: &&String| is_in(FILLERS, word) || is_in("but and", word);
    let first = all.iter().find(|word| !is_filler(word));
    let begins_with = |list| first.is_some_and(|word| is_in(list, word));
    let is_put_off =
        DELAYS.iter().any(|it| format!(" {} ", all.join(" ")).contains(&format!(" {it} ")));
    let clause = words(sentence.split([',', '.', ';', ':', '\n']).next().unwrap_or_default());
    let is_noun = clause.iter().take(3).any(|word| is_in(AFTER_A_NOUN, word))
        || name != "review" && clause.first().is_some_and(|word| is_in("for in from of", word));
    let is_conditional = begins_with(CONDITIONS) || clause.iter().any(|it| is_in(CONJUNCTIONS, it));
    let has_object = all.first().is_none_or(|word| is_in(BEFORE_AN_OBJECT, word));
    let (asks, is_set_off) = (sentence.contains(['?', '？']), rest.starts_with([':', ',']));

    let is_clear = match name {
        "ask" => true,
        "status" | "help" => {
            return if first.is_none() { Reading::Command } else { Reading::Sentence };
        }
        "set" if !sentence.contains('=') => return Reading::Sentence,
        "set" | "allow" | "spec" | "revise" | "fix" if is_polite => return Reading::Sentence,
        "review" | "fix" | "spec" | "allow" | "split" if is_noun => return Reading::Sentence,
        "fix" if !is_set_off && !rest.trim_start().starts_with('`') && !has_object => {
            return Reading::Sentence;
        }
        // It may well be about the code, as in "split the function in two".
        "split" if first.is_some() && !is_set_off => false,
        "set" => true,
        "review" => !begins_with("only after once when if") && !is_put_off && (is_polite || !asks),
        _ if is_polite => false,
        "cancel" | "stop" => !asks && all.iter().all(|word| is_in(AFTER_CANCEL, word)),
        "rebase" | "verify" => first.is_none() && !asks,
        "revise" | "spec" | "fix" => {
            is_set_off || !(asks || is_put_off || begins_with("after once when if"))
        }
        _ => !(asks || is_noun || is_put_off || is_conditional),
    };
    if is_clear { Reading::Command } else { Reading::Unclear }
}

/// Strips "please" and the like. Returns whether there was any.
pub fn without_politeness(mut text: &str) -> (&str, bool) {
    let whole = text.len();
    for opening in ["can you ", "could you ", "would you ", "please ", "please, ", "pls "] {
        if text.get(..opening.len()).is_some_and(|start| start.eq_ignore_ascii_case(opening)) {
            text = &text[opening.len()..];
        }
    }
    (text, text.len() < whole)
}

/// Empties a text such as "this PR, please".
pub fn without_fillers(text: String) -> String {
    if words(&text).iter().all(|word| is_in(FILLERS, word)) { String::new() } else { text }
}

/// Reads a comment that holds no command.
pub fn read(comment: &OwnWords, bot: &str) -> Option<Command> {
    let question = comment.mentions(bot).then(|| comment.text.trim().to_owned());
    let prose = comment.prose_without(bot);
    let thanks = words(&prose).iter().any(|word| is_in("thanks thank thx", word));
    if is_near_miss(comment, bot) {
        Some(Command::NearMiss { question })
    } else if thanks && is_pleasantry(comment, bot) && !prose.contains('?') {
        question.map(|_| Command::Thanks)
    } else {
        question.map(|question| Command::Ask { question })
    }
}

pub fn is_for_the_agent(comment: &OwnWords, bot: &str) -> bool {
    let prose = comment.prose_without(bot);
    let (asks, opens_with_a_name) =
        (prose.contains(['?', '？']), prose.trim_start().starts_with('@'));
    let is_for_others = comment.mentions_others(bot) && (asks || opens_with_a_name);
    !(comment.text.trim().is_empty() || is_for_others || asks && comment.mentions(bot))
}

/// Whether the comment only agrees or thanks, and so tells an agent nothing.
pub fn is_pleasantry(comment: &OwnWords, bot: &str) -> bool {
    let is_empty =
        |word: &String| [FILLERS, CONSENT, AROUND_CONSENT].iter().any(|it| is_in(it, word));
    comment.code.is_empty() && words(&comment.prose_without(bot)).iter().all(is_empty)
}

fn is_near_miss(comment: &OwnWords, bot: &str) -> bool {
    let prose = comment.prose_without(bot);
    let all = words(&prose);
    let has = |list| all.iter().any(|word| is_in(list, word));
    if all.len() > MOST_WORDS
        || comment.mentions_others(bot)
        || prose.contains(['?', '？'])
        || has("not don t never before until")
    {
        return false;
    }
    let is_approval =
        |word: &str| ["/approve", "/lgtm"].contains(&word.trim_end_matches(['.', '!', ',']));
    let is_command = |code: &String| super::call(code, bot).is_some_and(|it| it.typed == it.name);
    (has(CONSENT) || all == ["do", "it"]) && is_pleasantry(comment, bot)
        || prose.to_lowercase().split_whitespace().any(is_approval)
        || comment.code.iter().any(is_command)
            && (all.len() <= 3 || all.iter().any(|word| is_in(CONSENT, word)))
}

fn words(text: &str) -> Vec<String> {
    let text = text.to_lowercase().replace('👍', " +1 ").replace(":thumbsup:", " +1 ");
    let parts = text.split(|it: char| !it.is_alphanumeric() && it != '+');
    parts.filter(|word| !word.is_empty()).map(String::from).collect()
}

fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|it| it == word)
}
