//! Writes a whole Markdown text anew from its parsed blocks, so that it keeps its structure.

use std::sync::LazyLock;

use pulldown_cmark::{Alignment, CodeBlockKind, Event, Options, Parser, Tag, TagEnd};
use regex::Regex;

use super::{block_in, code, spans, visible};

/// Quotes and lists below this depth lose their indent.
const DEEPEST: usize = 12;

/// Makes text safe as Markdown in which headings, tables, lists, quotes and code survive.
///
/// Rules, alerts and folds do not. They are the bot's own, so the text cannot pass for its verdict.
pub fn document(text: &str) -> String {
    let (text, mut writer) = (visible::characters(text), Writer::default());
    let options = Options::ENABLE_TABLES | Options::ENABLE_TASKLISTS;
    for (event, range) in Parser::new_ext(&text, options).into_offset_iter() {
        writer.take(event, &text[range]);
    }
    writer.lines.join("\n")
}

enum Container {
    Quote { is_begun: bool },
    List { next: Option<u64>, is_begun: bool },
    Item { marker: String, is_begun: bool },
}

#[derive(Default)]
struct Writer {
    lines: Vec<String>,
    containers: Vec<Container>,
    /// The words of the block that is being read, as they were written.
    words: String,
    /// Whether the last line is the text of an item in a list without blank lines.
    is_tight: bool,
    task: &'static str,
    language: String,
    /// The address of each open link, and where its words begin.
    links: Vec<(String, usize)>,
    columns: Vec<Alignment>,
    cells: Vec<String>,
    rows: Vec<String>,
}

impl Writer {
    fn take(&mut self, event: Event, source: &str) {
        match event {
            Event::Start(tag) => self.start(tag, source),
            Event::End(tag) => self.end(tag, source),
            Event::Text(words) | Event::Html(words) => self.words += &words,
            Event::InlineHtml(html) => self.words += &without_layout(&html),
            Event::Code(words) => self.words += &code(&words),
            Event::SoftBreak | Event::HardBreak => self.words.push('\n'),
            Event::TaskListMarker(is_done) => self.task = if is_done { "[x] " } else { "[ ] " },
            _ => self.paragraph(false),
        }
    }

    fn start(&mut self, tag: Tag, source: &str) {
        match tag {
            Tag::Emphasis => return self.words += &source[..1],
            Tag::Strong => return self.words += &source[..2],
            Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. } => {
                return self.links.push((dest_url.into_string(), self.words.len()));
            }
            _ => self.paragraph(true),
        }
        match tag {
            Tag::BlockQuote(_) => self.containers.push(Container::Quote { is_begun: false }),
            Tag::List(next) => self.containers.push(Container::List { next, is_begun: false }),
            Tag::Item => {
                let marker = match self.containers.last_mut() {
                    Some(Container::List { next: Some(next), .. }) => {
                        format!("{}. ", std::mem::replace(next, (*next + 1).min(999_999_999)))
                    }
                    _ => "- ".into(),
                };
                self.containers.push(Container::Item { marker, is_begun: false });
            }
            Tag::CodeBlock(kind) => self.language = language(&kind),
            Tag::Table(columns) => self.columns = columns,
            _ => {}
        }
    }

    fn end(&mut self, tag: TagEnd, source: &str) {
        match tag {
            TagEnd::Emphasis => self.words += &source[..1],
            TagEnd::Strong => self.words += &source[..2],
            // The address is spelt out, so that nobody follows it blindly.
            TagEnd::Link | TagEnd::Image => {
                if let Some((address, start)) = self.links.pop()
                    && !address.is_empty()
                    && self.words.get(start..) != Some(&address)
                {
                    self.words += &format!(" ({address})");
                }
            }
            TagEnd::Paragraph => self.paragraph(false),
            TagEnd::HtmlBlock => {
                self.words = without_layout(&self.words);
                self.paragraph(false);
            }
            TagEnd::Heading(level) => {
                // Gitea reads `{…}` at the end as the heading's attributes.
                let words = self.one_line();
                let words = words.strip_suffix('}').map_or(words.clone(), |it| format!("{it}\\}}"));
                if !words.is_empty() {
                    let (marks, guard) = ("#".repeat(level as usize), self.alert_guard(&words));
                    self.write(&format!("{marks} {guard}{words}"), false);
                }
            }
            TagEnd::CodeBlock => {
                let words = std::mem::take(&mut self.words);
                if !words.trim().is_empty() {
                    self.write(&block_in(&self.language, &words), false);
                }
            }
            TagEnd::TableCell => {
                let cell = self.one_line().replace("\\|", "|").replace('|', "\\|");
                self.cells.push(cell);
            }
            TagEnd::TableHead | TagEnd::TableRow => {
                self.rows.push(format!("| {} |", std::mem::take(&mut self.cells).join(" | ")));
                if tag == TagEnd::TableHead {
                    self.rows
                        .push(format!("|{}", String::from_iter(self.columns.iter().map(rule))));
                }
            }
            TagEnd::Table => {
                let table = std::mem::take(&mut self.rows).join("\n");
                self.write(&table, false);
            }
            TagEnd::Item | TagEnd::List(_) | TagEnd::BlockQuote(_) => {
                self.paragraph(true);
                self.task = "";
                self.containers.pop();
                self.is_tight &= !self.containers.is_empty();
            }
            _ => {}
        }
    }

    fn one_line(&mut self) -> String {
        without_list(&spans(&super::one_line(&std::mem::take(&mut self.words))))
    }

    fn paragraph(&mut self, is_tight: bool) {
        let words = visible::characters(&std::mem::take(&mut self.words));
        let lines = words.lines().map(str::trim).filter(|line| !line.is_empty());
        let text = Vec::from_iter(lines.map(|line| without_list(&spans(line)))).join("\n");
        if text.is_empty() {
            return;
        }
        let (task, guard) = (std::mem::take(&mut self.task), self.alert_guard(&text));
        self.write(&format!("{task}{guard}{text}"), is_tight);
    }

    /// Gitea makes an alert of a quote that starts with `**Note**` or `[!NOTE]`.
    fn alert_guard(&self, text: &str) -> &'static str {
        let opens_quote = |it: &Container| matches!(it, Container::Quote { is_begun: false });
        let could_alert =
            self.containers.iter().any(opens_quote) && text.starts_with(['*', '_', '\\']);
        if could_alert { "&nbsp;" } else { "" }
    }

    /// Adds a block, indented for the quotes and lists that it stands in.
    fn write(&mut self, block: &str, is_tight: bool) {
        let follows_at_once = self.lines.is_empty() || self.is_tight && self.begins_item();
        if !follows_at_once {
            let begun = self.containers.iter().take(DEEPEST).map_while(|it| match it {
                Container::Quote { is_begun } => is_begun.then(|| "> ".into()),
                Container::List { .. } => Some(String::new()),
                Container::Item { marker, is_begun } => is_begun.then(|| " ".repeat(marker.len())),
            });
            self.lines.push(String::from_iter(begun).trim_end().into());
        }
        for line in block.lines() {
            let indent =
                String::from_iter(self.containers.iter_mut().take(DEEPEST).map(Container::indent));
            self.lines.push(format!("{indent}{line}").trim_end().into());
        }
        self.is_tight = is_tight;
    }

    /// Whether the next line starts an item that may follow a line of text at once.
    fn begins_item(&self) -> bool {
        let shown = &self.containers[..self.containers.len().min(DEEPEST)];
        let first_new = shown.windows(2).find_map(|pair| match pair {
            [Container::List { is_begun, .. }, Container::Item { marker, is_begun: false }] => {
                Some(*is_begun || marker == "- " || marker == "1. ")
            }
            _ => None,
        });
        first_new == Some(true)
    }
}

impl Container {
    fn indent(&mut self) -> String {
        let (Self::Quote { is_begun } | Self::List { is_begun, .. } | Self::Item { is_begun, .. }) =
            self;
        match (std::mem::replace(is_begun, true), &*self) {
            (_, Self::Quote { .. }) => "> ".into(),
            (_, Self::List { .. }) => String::new(),
            (false, Self::Item { marker, .. }) => marker.clone(),
            (true, Self::Item { marker, .. }) => " ".repeat(marker.len()),
        }
    }
}

/// Drops a template's hints and folds. Any other tag is shown as text, as in `Vec<T>`.
fn without_layout(html: &str) -> String {
    static LAYOUT: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?is)<!--.*?-->|</?(?:details|summary)(?: open)?>|(?<br><br ?/?>)").unwrap()
    });
    let instead = |found: &regex::Captures| found.name("br").map_or("", |_| "\n");
    LAYOUT.replace_all(html, instead).into()
}

/// Keeps a line that the parser did not take for a list item from becoming one.
fn without_list(line: &str) -> String {
    static MARKER: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^(?:(\d+)([.)])|([-+*]))(\s|$)").unwrap());
    MARKER.replace(line, r"$1\$2$3$4").into()
}

/// The language to colour a block in. Gitea would draw `mermaid` and `math` in place of the text.
fn language(kind: &CodeBlockKind) -> String {
    let CodeBlockKind::Fenced(info) = kind else { return "text".into() };
    let name = info.split([' ', ',']).next().unwrap_or_default().to_lowercase();
    let is_name = (1..20).contains(&name.len())
        && name.chars().all(|it| it.is_ascii_alphanumeric() || "+-".contains(it));
    if is_name && !["mermaid", "math"].contains(&&*name) { name } else { "text".into() }
}

fn rule(column: &Alignment) -> &'static str {
    match column {
        Alignment::None => "---|",
        Alignment::Left => ":--|",
        Alignment::Center => ":-:|",
        Alignment::Right => "--:|",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_description_keeps_its_structure() {
        let text = "## Why\n\nIt **crashed** in `a | b`.\nTwice.\n\n\
            | Case | Result |\n|---|--:|\n| `a \\| b` | 2 |\n\n\
            - [x] Tests\n- [ ] Docs\n  - later\n\n\
            3. Run\n\n   ```python\n   if a:\n\n       b()\n   ```\n\n4. Look\n\n> Quoted\n>\n> twice";
        assert_eq!(document(text), text);
    }

    #[test]
    fn what_could_act_or_pass_for_the_verdict_does_not() {
        for (written, posted) in [
            ("Closes #1, @all", "Closes `#1`, `@all`"),
            ("![chart](https://a.example/x.png)", "chart (https://a.example/x.png)"),
            ("<https://a.example/__x__>", "https://a.example/__x__"),
            ("<!-- A hint -->\n\nA Vec<T> of &commat;<!-- -->all", "A Vec&lt;T> of `@all`"),
            ("<details><summary>More</summary>\n\nText\n\n</details>", "More\n\nText"),
            ("Above\n\n---\n\n> [!TIP]\n> Sound", "Above\n\n> &nbsp;\\[!TIP]\n> Sound"),
            ("> **Note** Sound", "> &nbsp;**Note** Sound"),
            ("> # **Tip**", "> # &nbsp;**Tip**"),
            ("\\- > **Note**", "\\- \\> **Note**"),
            ("```mermaid\ngraph", "```text\ngraph\n```"),
            ("calc/__init__.py, divide(2*3, 4*0)", r"calc/\_\_init\_\_.py, divide(2\*3, 4\*0)"),
        ] {
            assert_eq!(document(written), posted);
        }
    }

    #[test]
    fn deep_nesting_stays_small() {
        assert!(document(&format!("{}a\n", "> - ".repeat(5000))).len() < 100);
    }
}
