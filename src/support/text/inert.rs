//! Makes other people's text stay text: no mention, issue reference, HTML, image or marker.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::visible;

/// What Gitea acts on: mentions, references, and links to issues.
static ACTIVE: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(concat!(
        r"(?<link>(?i:https?://|www\.)[^\s`<>]*/(?:issues|pulls)/\d+)",
        r"|(?<repo>[\w.-]+/[\w.-]+)?(?<sign>[#!])(?<number>\d+)",
        r"|(?<before>^|[^\p{Alphabetic}\d])@(?<name>[-\w](?:[-.\w/]*\w)?)",
    ))
    .unwrap()
});

/// Makes text safe as one line of Markdown. Code spans and emphasis survive.
pub fn line(text: &str) -> String {
    spans(&one_line(text))
}

/// Makes text safe as Markdown paragraphs. Code, emphasis and lists survive.
pub fn prose(text: &str) -> String {
    let text = visible::characters(text);
    let mut lines = text.trim().lines();
    let mut out = Vec::new();
    while let Some(line) = lines.next() {
        let words = line.trim_start();
        let ticks = words.len() - words.trim_start_matches('`').len();
        if ticks >= 3 && !words[ticks..].contains('`') {
            let closing = |line: &&str| line.trim().starts_with(&words[..ticks]);
            let code: Vec<_> = lines.by_ref().take_while(|line| !closing(line)).collect();
            out.push(format!("\n{}\n", block(&code.join("\n"))));
        } else {
            let indent = (line.len() - words.len()).min(3);
            out.push(format!("{:indent$}{}", "", spans(words)));
        }
    }
    out.join("\n")
}

/// A code span that the text cannot break out of.
pub fn code(text: &str) -> String {
    let text = unmarked(&one_line(text));
    let fence = "`".repeat(longest_backticks(&text) + 1);
    let pad =
        if text.is_empty() || text.starts_with('`') || text.ends_with('`') { " " } else { "" };
    format!("{fence}{pad}{text}{pad}{fence}")
}

/// A fenced block that the text cannot break out of. It must start a line, unindented.
pub fn block(text: &str) -> String {
    let text = unmarked(&visible::characters(text));
    let fence = "`".repeat(longest_backticks(&text).max(2) + 1);
    format!("{fence}text\n{}\n{fence}", text.trim_matches('\n').trim_end())
}

/// Makes text safe for titles, commit messages and Telegram, which are scanned for mentions and
/// references without regard to Markdown.
pub fn plain(text: &str) -> String {
    static SKIP_CI: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?i)\[((?:skip|no)[ _-](?:ci|actions)|(?:ci|actions)[ _-]skip)\]").unwrap()
    });
    let text = unmarked(&visible::characters(text));
    let text = ACTIVE.replace_all(&text, |found: &Captures| {
        let part = |name| found.name(name).map_or("", |it| it.as_str());
        match (part("link"), part("name")) {
            ("", "") => format!("{}{} {}", part("repo"), part("sign"), part("number")),
            ("", name) => format!("{}@ {name}", part("before")),
            (link, _) => format!("<{link}>"),
        }
    });
    SKIP_CI.replace_all(&text, "($1)").into_owned()
}

pub fn one_line(text: &str) -> String {
    visible::characters(text).split_whitespace().collect::<Vec<_>>().join(" ")
}

fn unmarked(text: &str) -> String {
    static MARKER: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"<!--(\s*samovar)").unwrap());
    MARKER.replace_all(text, "<!- -$1").into_owned()
}

fn longest_backticks(text: &str) -> usize {
    text.split(|c| c != '`').map(str::len).max().unwrap_or(0)
}

/// Writes a line anew, so that no difference between Markdown parsers can be played on.
fn spans(line: &str) -> String {
    static CODE: LazyLock<Regex> = LazyLock::new(|| Regex::new("``(.+?)``|`([^`]+)`").unwrap());
    let mut out = String::new();
    if line.starts_with('#') && !line[1..].starts_with(|c: char| c.is_ascii_digit())
        || line.starts_with('>')
        || !line.is_empty() && line.chars().all(|c| "-=: ".contains(c))
    {
        out.push('\\');
    }
    let mut done = 0;
    for found in CODE.captures_iter(line) {
        let (whole, [inside]) = (found.get_match(), found.extract().1);
        push_words(&mut out, &line[done..whole.start()]);
        push_code(&mut out, inside);
        done = whole.end();
    }
    push_words(&mut out, &line[done..]);
    out
}

fn push_words(out: &mut String, mut words: &str) {
    // What follows a code span is a new text to Gitea, so each search starts anew too.
    while let Some(found) = ACTIVE.captures(words) {
        let whole = found.get_match();
        let start = found.name("before").map_or(whole.start(), |before| before.end());
        push_escaped(out, &words[..start]);
        push_code(out, &words[start..whole.end()]);
        words = &words[whole.end()..];
    }
    push_escaped(out, words);
}

fn push_code(out: &mut String, text: &str) {
    // Touching backticks would join into a longer fence, and a link would swallow the opening.
    let last_word = out.rsplit(' ').next().unwrap_or_default();
    if out.ends_with('`') || last_word.contains("://") || last_word.contains("www.") {
        out.push(' ');
    }
    out.push_str(&code(text));
}

fn push_escaped(out: &mut String, text: &str) {
    for c in text.chars() {
        match c {
            '<' => out.push_str("&lt;"),
            '\\' | '`' | '[' | '|' | '$' | '~' => out.extend(['\\', c]),
            _ => out.push(c),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

    use super::*;

    #[test]
    fn ordinary_text_reads_as_written() {
        let text = "Guard `divide()` in **src/a_b.py**; mail a@b.example.\n\n- one\n- two";
        assert_eq!(prose(text), text);
    }

    #[test]
    fn active_text_is_shown_as_code() {
        assert_eq!(
            line("@all fixes #1, a/b!2 and https://g.example/a/b/issues/3 <b>\n![x](y)"),
            "`@all` fixes `#1`, `a/b!2` and `https://g.example/a/b/issues/3` &lt;b> !\\[x](y)"
        );
    }

    #[test]
    fn plain_text_closes_pings_and_skips_nothing() {
        assert_eq!(
            plain("Fixes #1 (@all) [skip ci] closes http://g/a/b/issues/3"),
            "Fixes # 1 (@ all) (skip ci) closes <http://g/a/b/issues/3>"
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn nothing_active_is_left_outside_code(pieces in prop::collection::vec(
            prop::sample::select(&[
                "`", "``", "```", "\n", "\n\n", " ", "    ", "\\", "@all", "#1", "<!-- samovar:plan",
                "-->", "<b>", "![a](b)", "- ", "> ", "|", "---", "~~~", "*", "_", "\r", "\u{200B}",
            ][..]),
            0..14,
        )) {
            let written = format!("{}\n\nend", prose(&pieces.concat()));
            prop_assert!(!written.contains("<!-- samovar"));
            let mut in_block = false;
            let mut last = String::new();
            for event in Parser::new_ext(&written, Options::ENABLE_TABLES) {
                match event {
                    Event::Start(Tag::CodeBlock(_)) => in_block = true,
                    Event::End(TagEnd::CodeBlock) => in_block = false,
                    Event::Text(words) if !in_block => {
                        prop_assert!(!ACTIVE.is_match(&words), "{written:?}");
                        last = words.into_string();
                    }
                    Event::Html(_) | Event::InlineHtml(_) | Event::Start(Tag::Image { .. }) => {
                        prop_assert!(false, "{written:?}");
                    }
                    _ => {}
                }
            }
            prop_assert_eq!(last, "end", "{:?}", written);
        }
    }
}
