//! Shows the bot's own comments on a page.

use pulldown_cmark::{Event, Parser, Tag, TagEnd};

use super::render::escape;

/// Keeps paragraphs, lists, bold text and code. Links and HTML leave only their words.
pub fn html(markdown: &str) -> String {
    let piece = |event| match event {
        Event::Text(text) => escape(&text),
        Event::Code(code) => format!("<code>{}</code>", escape(&code)),
        Event::SoftBreak | Event::HardBreak => " ".into(),
        Event::Start(tag) => {
            element(Tag::to_end(&tag)).map(|it| format!("<{it}>")).unwrap_or_default()
        }
        Event::End(tag) => element(tag).map(|it| format!("</{it}>")).unwrap_or_default(),
        _ => String::new(),
    };
    Parser::new(markdown).map(piece).collect()
}

fn element(tag: TagEnd) -> Option<&'static str> {
    Some(match tag {
        TagEnd::Paragraph => "p",
        TagEnd::Strong => "strong",
        TagEnd::CodeBlock => "pre",
        TagEnd::List(_) => "ul",
        TagEnd::Item => "li",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_markup_or_link_of_the_text_gets_through() {
        let text = "**A** `<b>` <img src=x> [b](javascript:c) \\<i>\n\n```\n</live>\n```\n<script>";
        let html = "<p><strong>A</strong> <code>&lt;b&gt;</code>  b &lt;i&gt;</p><pre>&lt;/live&gt;\n</pre>";
        assert_eq!(super::html(text), html);
    }
}
