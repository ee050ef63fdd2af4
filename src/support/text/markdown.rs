//! Shortens the bot's own Markdown without changing what any part of it means.

use std::borrow::Cow;

use pulldown_cmark::{Event, Parser, Tag};

const GAP: &str = "\n\n*… left out here …*\n\n";
const END_OF_FOLD: &str = "\n\n</details>";

/// The start of a line at which the text can be split.
struct Boundary {
    at: usize,
    /// How many `<details>` are open there.
    folds: usize,
    is_in_list: bool,
}

/// Cuts the middle out of `text` to fit `limit` bytes. The end stays, since it says what to reply.
///
/// Blocks and list items are kept or dropped whole. Half a fence or code span would make the text
/// in it live, or swallow what follows.
pub fn shorten(text: &str, limit: usize) -> Cow<'_, str> {
    if text.len() <= limit {
        return text.into();
    }
    let (boundaries, room) = (boundaries(text), limit.saturating_sub(GAP.len()));
    let starts_tail =
        |it: &&Boundary| it.folds == 0 && !it.is_in_list && text.len() - it.at <= room / 2;
    let tail = boundaries.iter().find(starts_tail).map_or("", |it| &text[it.at..]);
    let ends_head = |it: &&Boundary| it.at + it.folds * END_OF_FOLD.len() <= room - tail.len();
    let (head, folds) =
        boundaries.iter().rfind(ends_head).map_or(("", 0), |it| (&text[..it.at], it.folds));
    format!("{}{}{GAP}{tail}", head.trim_end(), END_OF_FOLD.repeat(folds))
        .trim_end()
        .to_owned()
        .into()
}

fn boundaries(text: &str) -> Vec<Boundary> {
    let (mut found, mut depth, mut folds) = (Vec::new(), 0, 0_usize);
    for (event, range) in Parser::new(text).into_offset_iter() {
        let is_in_list = depth == 1 && event == Event::Start(Tag::Item);
        if depth == 0 || is_in_list {
            let at = text[..range.start].rfind('\n').map_or(0, |end| end + 1);
            found.push(Boundary { at, folds, is_in_list });
        }
        match event {
            Event::Start(_) => depth += 1,
            Event::End(_) => depth -= 1,
            Event::Html(html) => {
                folds += html.matches("<details").count();
                folds = folds.saturating_sub(html.matches("</details").count());
            }
            _ => {}
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use pulldown_cmark::TagEnd;

    use super::*;
    use crate::support::text::inert;

    #[test]
    fn a_list_is_cut_between_items_and_its_fold_is_closed() {
        let steps = "- A step\n".repeat(100);
        let text = format!("### Plan\n\n<details>\n\n{steps}\n</details>\n\nReply.");
        assert_eq!(
            shorten(&text, 90),
            "### Plan\n\n<details>\n\n- A step\n- A step\n\n</details>\n\n*… left out here …*\n\nReply."
        );
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn no_cut_makes_text_live_or_hides_the_marker(limit in 30..400_usize, pieces in prop::collection::vec(
            prop::sample::select(&[
                "`", "```", "\n```\n", "\n", "\n\n", " ", "   ", "\\", "@all", "ё", "<details>", "- ", "1. ",
            ][..]),
            0..60,
        )) {
            let foreign = pieces.concat();
            let (prose, block) = (inert::prose(&foreign), inert::block(&foreign));
            let text = format!("{prose}\n\n<details>\n\n{block}\n\n{prose}\n\n</details>\n\n{block}\n\n{prose}");
            let short = shorten(&text, limit);
            prop_assert!(short.len() <= limit, "{short:?}");

            let (marked, mut html, mut in_block) = (format!("{short}\n\n<!-- marker -->"), String::new(), false);
            for event in Parser::new(&marked) {
                match event {
                    Event::Start(Tag::CodeBlock(_)) => in_block = true,
                    Event::End(TagEnd::CodeBlock) => in_block = false,
                    Event::Text(words) => prop_assert!(in_block || !words.starts_with("@all") && !words.contains(" @all"), "{short:?}"),
                    Event::Html(tag) | Event::InlineHtml(tag) => html.push_str(tag.trim()),
                    _ => {}
                }
            }
            prop_assert_eq!(html.replace("<details></details>", ""), "<!-- marker -->", "{:?}", short);
        }
    }
}
