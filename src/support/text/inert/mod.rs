//! Makes other people's text stay text: no mention, issue reference, HTML, image or marker.

mod document;
mod spans;

use std::sync::LazyLock;

use regex::{Captures, Regex};

pub use self::document::document;
use self::spans::spans;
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
    block_in("text", text)
}

fn block_in(language: &str, text: &str) -> String {
    let text = unmarked(&visible::characters(text));
    let fence = "`".repeat(longest_backticks(&text).max(2) + 1);
    format!("{fence}{language}\n{}\n{fence}", text.trim_matches('\n').trim_end())
}

/// Makes text safe for titles, commit messages and Telegram, which are scanned for mentions and
/// references without regard to Markdown.
pub fn plain(text: &str) -> String {
    defused(text, false)
}

/// The same, but with no name broken up: `@types/node` stays, and `@property` becomes code. A
/// reference within the repository stays too, in brackets where it could close an issue.
pub fn for_history(text: &str) -> String {
    defused(text, true)
}

/// Makes text fit to be a pull request's title or a commit's subject.
pub fn title(text: &str) -> String {
    /// Gitea will not merge a pull request whose title starts so.
    static DRAFT_MARK: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?i)^(?:(?:wip:|\[wip\]) *)+(.)").unwrap());
    super::clip(&DRAFT_MARK.replace(&for_history(&one_line(text)), "$1"), 250).into()
}

fn defused(text: &str, is_history: bool) -> String {
    static SKIP_CI: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?i)\[((?:skip|no)[ _-](?:ci|actions)|(?:ci|actions)[ _-]skip)\]").unwrap()
    });
    let text = unmarked(&visible::characters(text));
    let text = ACTIVE.replace_all(&text, |found: &Captures| {
        let part = |name| found.name(name).map_or("", |it| it.as_str());
        let (before, after) =
            (&text[..found.get_match().start()], &text[found.get_match().end()..]);
        // Gitea would show the commit's subject in the other repository, which may be public.
        let stays = is_history && part("repo").is_empty();
        match (part("link"), part("name")) {
            ("", "") if stays && may_close(before, after) => format!("({})", &found[0]),
            ("", "") if stays => found[0].to_owned(),
            ("", "") => format!("{}{} {}", part("repo"), part("sign"), part("number")),
            // In a commit message, `@1h` would log time on the issue.
            ("", name) if is_history && !name.starts_with(char::is_numeric) => {
                let is_code = [before, part("before")].concat().matches('`').count() % 2 == 1;
                let tick = if is_code || name.contains('/') { "" } else { "`" };
                format!("{}{tick}@{name}{tick}", part("before"))
            }
            ("", name) => format!("{}@ {name}", part("before")),
            (link, _) if before.ends_with('<') => link.into(),
            (link, _) => format!("<{link}>"),
        }
    });
    SKIP_CI.replace_all(&text, "($1)").into_owned()
}

/// Whether Gitea could take a reference between these two texts for an order to close its issue.
fn may_close(before: &str, after: &str) -> bool {
    /// An admin can choose the closing words, so this lists words that are none.
    const HARMLESS: &str = "see ref refs in on at to for from of by with as and or since after \
        before like about issue pr request";
    let Some(before) = before.strip_suffix(char::is_whitespace) else { return false };
    let word = before.trim_end().trim_end_matches(':').rsplit(|c: char| !c.is_alphabetic()).next();
    let is_harmless = |word: &str| HARMLESS.split(' ').any(|it| it.eq_ignore_ascii_case(word));
    word.is_some_and(|it| !it.is_empty() && !is_harmless(it))
        && !after.starts_with(char::is_alphanumeric)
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

    #[test]
    fn a_commit_may_name_a_package_or_a_decorator_but_logs_no_time() {
        assert_eq!(for_history("Ask @all, not `a @b`"), "Ask `@all`, not `a @b`");
        assert_eq!(for_history("See public/lib#5"), "See public/lib# 5");
        assert_eq!(for_history("fix(@acme/ui): `@cached` @2h"), "fix(@acme/ui): `@cached` @ 2h");
    }

    #[test]
    fn a_commit_may_refer_to_an_issue_but_not_close_it() {
        assert_eq!(
            for_history("Guard (#12), as on #3. Fixes: #4, behebt !5, `#6`, paint #33aa00"),
            "Guard (#12), as on #3. Fixes: (#4), behebt (!5), `#6`, paint #33aa00"
        );
    }

    fn rendered(markdown: &str) -> String {
        let words = |event| match event {
            Event::Text(it) | Event::Code(it) => it.into_string(),
            _ => String::new(),
        };
        Parser::new(markdown).map(words).collect()
    }

    #[test]
    fn code_without_backticks_loses_no_character() {
        for text in [
            "calc/__init__.py",
            "divide(2*3, 4*0)",
            "Call __init__ with *args, **kwargs and _private_",
            "src/**/*.rs and */*",
            "a * b * c, **x**y**",
            "Write &lt; as &commat;",
            "* * *",
            "[[https://a.example/x.png]]",
        ] {
            for write in [line, prose] {
                assert_eq!(rendered(&write(text)), text);
            }
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(5000))]

        #[test]
        fn nothing_active_is_left_outside_code(pieces in prop::collection::vec(
            prop::sample::select(&[
                "`", "``", "```", "\n", "\n\n", " ", "    ", "\\", "@all", "#1", "<!-- samovar:plan",
                "-->", "<b>", "![a](b)", "- ", "> ", "|", "---", "~~~", "*", "_", "\r", "\u{200B}",
                "1. ", "2. ", "# ", "[x] ", "\n|-|\n", "<!--", "&commat;", "all", "\t", "\n  ", "**",
            ][..]),
            0..18,
        ), is_document: bool) {
            let write = if is_document { document } else { prose };
            let written = format!("{}\n\nend", write(&pieces.concat()));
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
                    Event::Rule if !is_document => {}
                    Event::Html(_) | Event::InlineHtml(_) | Event::Rule | Event::Start(Tag::Image { .. }) => {
                        prop_assert!(false, "{written:?}");
                    }
                    _ => {}
                }
            }
            prop_assert_eq!(last, "end", "{:?}", written);
        }
    }
}
