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
}

impl OwnWords {
    pub fn of(comment: &str) -> Self {
        let mut text = visible::markdown(comment);
        let mut line_starts = prose_lines(&text);
        let end = mail_trappings(&text, &line_starts);
        text.truncate(end);
        line_starts.retain(|&start| start < end);
        Self { text, line_starts }
    }
}

fn prose_lines(text: &str) -> Vec<usize> {
    static QUOTING: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?i)<(/?)(?:blockquote|q|pre|code|kbd|samp|tt)>").unwrap());

    let mut starts = Vec::new();
    let (mut quoted, mut quoted_in_html) = (0_u32, 0_u32);
    for (event, range) in Parser::new(text).into_offset_iter() {
        match event {
            Event::Start(Tag::BlockQuote(_) | Tag::CodeBlock(_)) => quoted += 1,
            Event::End(TagEnd::BlockQuote(_) | TagEnd::CodeBlock) => quoted -= 1,
            Event::Html(html) | Event::InlineHtml(html) => {
                for tag in QUOTING.captures_iter(&html) {
                    let step = if tag[1].is_empty() { 1 } else { -1 };
                    quoted_in_html = quoted_in_html.saturating_add_signed(step);
                }
            }
            Event::Text(_) if quoted + quoted_in_html == 0 => {
                let before =
                    text[..range.start].chars().rev().find(|c| *c == '\n' || !c.is_whitespace());
                if before.is_none_or(|c| c == '\n') {
                    starts.push(range.start);
                }
            }
            _ => {}
        }
    }
    starts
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
