//! The part of a comment that its author says, as opposed to quotes, code and email signatures.

use std::sync::LazyLock;

use pulldown_cmark::{Event, Parser, Tag, TagEnd};
use regex::Regex;

use crate::support::text::visible;

pub struct OwnWords {
    /// The comment's visible text, without a signature or quoted mail below.
    pub text: String,
    /// Where in `text` lines of plain prose begin.
    pub line_starts: Vec<usize>,
    /// The words outside quotes and code.
    prose: String,
    /// The code spans and blocks outside quotes.
    pub code: Vec<String>,
}

static MENTION: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?:^|[^\w@./-])@(\w(?:[-.\w/]*\w)?)").unwrap());

impl OwnWords {
    pub fn of(comment: &str) -> Self {
        let mut text = visible::markdown(comment);
        let whole = read(&text);
        let end = mail_trappings(&text, &whole.line_starts);
        text.truncate(end);
        if end == whole.text.len() { whole } else { read(&text) }
    }

    pub fn mentions(&self, login: &str) -> bool {
        self.mentioned().any(|name| name.eq_ignore_ascii_case(login))
    }

    pub fn mentions_others(&self, login: &str) -> bool {
        self.mentioned().any(|name| !name.eq_ignore_ascii_case(login))
    }

    /// The words outside quotes and code, less the mentions of `login`.
    pub fn prose_without(&self, login: &str) -> String {
        let keep = |found: &regex::Captures| match found[1].eq_ignore_ascii_case(login) {
            true => " ".into(),
            false => found[0].to_owned(),
        };
        MENTION.replace_all(&self.prose, keep).into()
    }

    fn mentioned(&self) -> impl Iterator<Item = &str> {
        MENTION.captures_iter(&self.prose).map(|found| found.extract::<1>().1[0])
    }
}

fn read(text: &str) -> OwnWords {
    static QUOTING: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?i)<(/?)(?:blockquote|q|pre|code|kbd|samp|tt)>").unwrap());

    let (mut line_starts, mut prose, mut code) = (Vec::new(), String::new(), Vec::new());
    let (mut quoted, mut quoted_in_html, mut in_block) = (0_u32, 0_u32, false);
    for (event, range) in Parser::new(text).into_offset_iter() {
        match event {
            Event::Start(Tag::BlockQuote(_)) => quoted += 1,
            Event::End(TagEnd::BlockQuote(_)) => quoted -= 1,
            Event::Start(Tag::CodeBlock(_)) => in_block = true,
            Event::End(TagEnd::CodeBlock) => in_block = false,
            Event::Html(html) | Event::InlineHtml(html) => {
                for tag in QUOTING.captures_iter(&html) {
                    let step = if tag[1].is_empty() { 1 } else { -1 };
                    quoted_in_html = quoted_in_html.saturating_add_signed(step);
                }
            }
            _ if quoted + quoted_in_html > 0 => {}
            Event::Code(span) => code.push(span.into_string()),
            Event::Text(lines) if in_block => code.push(lines.into_string()),
            Event::Text(words) => {
                prose.push_str(&words);
                let before =
                    text[..range.start].chars().rev().find(|c| *c == '\n' || !c.is_whitespace());
                if before.is_none_or(|c| c == '\n') {
                    line_starts.push(range.start);
                }
            }
            _ => prose.push(' '),
        }
    }
    OwnWords { text: text.into(), line_starts, prose, code }
}

/// Where a signature or the mail being answered begins.
fn mail_trappings(text: &str, prose: &[usize]) -> usize {
    const OPENINGS: [&str; 5] = [
        r"-- ?$",
        r"-{2,} ?(?:original|forwarded) message",
        r"(?:_{8,}\n+)?from: .+\n(?:sent|date|to): ",
        r"sent from my .{1,40}$",
        r"get outlook for ",
    ];
    // A sign-off and a quoted mail count only if the author wrote nothing after them.
    const SIGN_OFF: &str =
        r"(?:thanks|thank you|cheers|best|(?:best |kind )?regards),\s*\n.{1,40}\s*";
    const QUOTED_MAIL: &str =
        r"(?:on .+\n)?.*(?:wrote|schrieb.*|écrit ?|escribió|писал.*|>):\s*\n(?:>.*\s*)+";
    static TRAPPING: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(&format!(
            r"(?im)^(?:{}|(?:{SIGN_OFF})?(?:{QUOTED_MAIL})?\z)",
            OPENINGS.join("|")
        ))
        .unwrap()
    });

    let Some(&first) = prose.first() else { return text.len() };
    let in_fence = |at: usize| text[..at].matches("```").count() % 2 == 1;
    (TRAPPING.find_iter(text).map(|found| found.start()))
        .find(|&at| at >= first && !in_fence(at) && !text[at..].starts_with(['/', '@']))
        .unwrap_or(text.len())
}
