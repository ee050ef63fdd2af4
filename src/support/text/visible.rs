//! What a reader of rendered Markdown can see, and nothing else.

use std::{ops::Range, sync::LazyLock};

use pulldown_cmark::{Event, LinkType, Options, Parser, Tag, TagEnd};
use regex::Regex;

use super::unix_lines;

/// Drops characters that take no room. Single joiners and selectors that shape a script or an
/// emoji stay; runs of them can carry a message.
pub fn characters(text: &str) -> String {
    static INVISIBLE: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"[\p{Default_Ignorable_Code_Point}\p{Cc}\u{FFF9}-\u{FFFB}&&[^\n\t]]+").unwrap()
    });
    let text = unix_lines(text);
    let kept = INVISIBLE.replace_all(&text, |found: &regex::Captures| {
        let run = found.get_match();
        let shapes =
            ["\u{200C}", "\u{200D}", "\u{FE0F}", "\u{FE0F}\u{200D}"].contains(&run.as_str());
        let after_script = text[..run.start()].chars().next_back().is_some_and(|c| !c.is_ascii());
        if shapes && after_script { run.as_str().to_owned() } else { String::new() }
    });
    kept.into_owned()
}

/// Drops invisible characters, HTML comments and attributes, link definitions and titles, links
/// without words, the alternative text of images, table cells beyond the last column, and what
/// follows the language of a code fence.
pub fn markdown(text: &str) -> String {
    // Characters go last: without them, hidden markup might parse as something else.
    let text = unix_lines(text);
    let mut cuts = hidden_html(&text);
    cuts.extend(hidden_markup(&text));
    cuts.extend(surplus_cells(&text));
    cuts.sort_by_key(|(range, _)| range.start);

    let mut shown = String::with_capacity(text.len());
    let mut done = 0;
    for (range, instead) in cuts {
        if range.start >= done {
            shown.push_str(&text[done..range.start]);
            shown.push_str(&instead);
        }
        done = done.max(range.end);
    }
    shown.push_str(&text[done..]);
    characters(&shown).trim_matches('\n').trim_end().to_owned()
}

/// A range of the source and the text that replaces it.
type Cut = (Range<usize>, String);

fn hidden_html(text: &str) -> Vec<Cut> {
    static OPENING: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"<[!?/a-zA-Z]").unwrap());
    static MARKUP: LazyLock<Regex> = LazyLock::new(|| {
        let unshown = "script|style|title|iframe|object|noscript|noembed|noframes";
        Regex::new(&format!(
            r#"(?is)\A(?:<!--.*?(?:-->|\z)|<[!?].*?(?:>|\z)|<(?:{unshown})[\s/>].*?(?:</(?:{unshown})\s*>|\z)|(?<tag></?[a-z][a-z0-9-]*)(?:"[^"]*"|'[^']*'|[^>])*(?:>|\z))"#
        ))
        .unwrap()
    });

    let mut cuts: Vec<Cut> = Vec::new();
    for (event, range) in Parser::new(text).into_offset_iter() {
        if !matches!(event, Event::Html(_) | Event::InlineHtml(_)) {
            continue;
        }
        for opening in OPENING.find_iter(&text[range.clone()]) {
            let start = range.start + opening.start();
            if cuts.last().is_some_and(|(last, _)| start < last.end) {
                continue;
            }
            // A browser reads on past the end of the block, so this does too.
            if let Some(found) = MARKUP.captures(&text[start..]) {
                let bare = found.name("tag").map(|tag| format!("{}>", tag.as_str()));
                cuts.push((start..start + found.get_match().end(), bare.unwrap_or_default()));
            }
        }
    }
    cuts
}

fn hidden_markup(text: &str) -> Vec<Cut> {
    static DEFINITION: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?m)^[ \t>]*(?:[-*+] +|\d+[.)] +)?(\[[^\]]+\]:.*(?:\n.+)*)").unwrap()
    });

    let mut cuts = Vec::new();
    let mut leaves: Vec<Range<usize>> = Vec::new();
    let mut events = Parser::new(text).into_offset_iter();
    while let Some((event, range)) = events.next() {
        match event {
            Event::Start(Tag::Image { dest_url, .. }) => {
                leaves.push(range.clone());
                cuts.push((range, format!("![]({dest_url})")));
            }
            Event::Start(Tag::Link { .. }) if shows_nothing(&text[range.clone()]) => {
                leaves.push(range.clone());
                cuts.push((range, String::new()));
            }
            Event::Start(Tag::Link { link_type, dest_url, title, .. })
                if !title.is_empty()
                    || !matches!(
                        link_type,
                        LinkType::Inline | LinkType::Autolink | LinkType::Email
                    ) =>
            {
                let label: String = (events.by_ref())
                    .take_while(|(event, _)| *event != Event::End(TagEnd::Link))
                    .filter_map(|(event, _)| match event {
                        Event::Text(words) | Event::Code(words) => Some(words.into_string()),
                        _ => None,
                    })
                    .collect();
                leaves.push(range.clone());
                cuts.push((range, format!("[{label}]({dest_url})")));
            }
            Event::Start(Tag::CodeBlock(pulldown_cmark::CodeBlockKind::Fenced(info))) => {
                let first = text[range.clone()].lines().next().unwrap_or_default();
                if let Some((language, _)) = info.split_once(char::is_whitespace) {
                    let keep = first.find(language).map_or(0, |at| at + language.len());
                    cuts.push((range.start + keep..range.start + first.len(), String::new()));
                }
            }
            Event::Start(Tag::Link { .. }) => leaves.push(range),
            Event::Start(_) | Event::End(_) => {}
            _ => leaves.push(range),
        }
    }

    // The parser reports only the first definition of a label, so find them by what they are:
    // source that yields no event.
    let mut from = 0;
    while let Some(found) = DEFINITION.captures_at(text, from).and_then(|it| it.get(1)) {
        let next = leaves.partition_point(|leaf| leaf.start <= found.start());
        if next > 0 && leaves[next - 1].end > found.start() {
            from = found.start() + 1;
            continue;
        }
        let shown = leaves.get(next).map_or(text.len(), |leaf| leaf.start);
        let line_start = text[..shown].rfind('\n').filter(|_| shown < text.len()).unwrap_or(shown);
        from = line_start.min(found.end()).max(found.start() + 1);
        cuts.push((found.start()..from, String::new()));
    }
    cuts
}

fn shows_nothing(link: &str) -> bool {
    let label = link.strip_prefix('[').and_then(|rest| rest.split_once(']'));
    label.is_some_and(|(label, _)| characters(label).trim().is_empty())
}

fn surplus_cells(text: &str) -> Vec<Cut> {
    let (mut cuts, mut shown_to) = (Vec::new(), 0);
    for (event, range) in Parser::new_ext(text, Options::ENABLE_TABLES).into_offset_iter() {
        match event {
            Event::End(TagEnd::TableCell) => shown_to = range.end,
            Event::End(TagEnd::TableRow) => {
                let end = range.start + text[range].trim_end().len();
                cuts.extend((shown_to + 1 < end).then(|| (shown_to..end, "|".to_owned())));
            }
            _ => {}
        }
    }
    cuts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hidden_text_is_dropped() {
        for source in [
            "shown <!-- HIDDEN --> too",
            "shown\n\n<!--\nHIDDEN\n\nHIDDEN\n-->\n\ntoo",
            "shown too\n\n<!-- HIDDEN, never closed",
            "<div>shown\n<!--\n\nHIDDEN\n\n-->\ntoo</div>",
            "shown\n\n[//]: # (HIDDEN)\n[//]: # (HIDDEN again)\n\ntoo",
            "shown\n\n[a]: #\n  \"HIDDEN\"\ntoo",
            "shown ![HIDDEN](a.png \"HIDDEN\") too",
            "[shown](a \"HIDDEN\") too",
            "shown <img alt=\"a > HIDDEN\"> too",
            "shown <?HIDDEN ?> <style>HIDDEN</style> too",
            "shown [](<HIDDEN words>) [ ](HIDDEN) too",
            "| shown |\n|---|\n| too | HIDDEN |\n| more | HIDDEN",
            "```rust HIDDEN\nshown too\n```",
            "sh\u{200B}own \u{E0048}\u{E0049}\u{202E}too",
        ] {
            let seen = markdown(source);
            assert!(seen.is_ascii() && !seen.contains("HIDDEN"), "{source:?} gave {seen:?}");
            assert!(seen.contains("shown") && seen.contains("too"), "{source:?} gave {seen:?}");
        }
    }

    #[test]
    fn what_shows_is_kept() {
        for source in [
            "`<!-- a -->` and\n\n```html\n<!-- b -->\n[c]: d\n```",
            "Vec<String> is a < b, see [this](https://a.example)",
            "run it with <object-id>, <script-name> or a <template> and more",
            "| a | b |\n|---|---|\n| c | d |\n| e |\n\n- [ ] to do",
            "a log line\n[INFO]: it started",
            "می\u{200C}خواهم 👩\u{200D}💻",
        ] {
            assert_eq!(markdown(source), source);
        }
    }
}
