//! Markdown as Gitea reads it.

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

/// The text outside code and HTML, in which Gitea looks for mentions and references.
pub fn prose(markdown: &str) -> String {
    let (mut prose, mut in_code) = (String::new(), false);
    for event in Parser::new(markdown) {
        match event {
            Event::Start(Tag::CodeBlock(_)) => in_code = true,
            Event::End(TagEnd::CodeBlock) => in_code = false,
            Event::Text(text) if !in_code => prose.push_str(&text),
            _ => prose.push('\n'),
        }
    }
    prose
}

/// The stand-in's rendering. It has Gitea's tables, task lists and alerts, and none of its links.
pub fn html(markdown: &str) -> String {
    let options = Options::ENABLE_TABLES | Options::ENABLE_TASKLISTS | Options::ENABLE_GFM;
    let mut html = String::new();
    pulldown_cmark::html::push_html(&mut html, Parser::new_ext(markdown, options));
    html
}
