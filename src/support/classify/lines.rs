//! Turns raw output into the lines that a person would have seen on a terminal.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::Regex;

use crate::support::{patterns::regex, text::without_escapes};

/// A longer line is data, such as a minified bundle. Its two ends are kept.
const LONGEST_LINE: usize = 4000;

/// What CI systems, Docker and workspace tools put before each line of a command.
static PREFIX: LazyLock<Regex> = LazyLock::new(|| {
    regex(concat!(
        r"^(?:\[?\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?\]?(?: |$)",
        r"|\[\d\d:\d\d:\d\d(?:\.\d+)?\](?: |$)|\d\d:\d\d:\d\d(?:\.\d+)?(?: |$)|#\d+ \d+\.\d+(?: |$)",
        r"|[\w@/.-]+[ :](?:test|build|lint|typecheck):(?: |$))?(?:##\[error\])?",
    ))
});

pub fn clean(log: &str) -> Vec<String> {
    log.lines().map(clean_line).collect()
}

fn clean_line(raw: &str) -> String {
    let raw = go_event_output(raw).map_or(Cow::Borrowed(raw), Cow::Owned);
    // A progress bar redraws its line after a carriage return: only the last drawing stays.
    let shown = raw.rsplit('\r').find_map(|drawing| {
        let text = without_escapes(drawing);
        let erases = || drawing.contains("[K") || drawing.contains("[2K");
        (!text.is_empty() || erases()).then_some(text)
    });
    let shown = shown.unwrap_or_default();
    let start = PREFIX.find(&shown).map_or(0, |prefix| prefix.end());
    shorten(shown[start..].trim_end(), LONGEST_LINE)
}

/// `go test -json` wraps each line of its usual output in an event.
fn go_event_output(line: &str) -> Option<String> {
    if !line.starts_with(r#"{"Time":"#) && !line.starts_with(r#"{"ImportPath":"#) {
        return None;
    }
    let event: serde_json::Value = serde_json::from_str(line).ok()?;
    Some(event["Output"].as_str().unwrap_or_default().trim_end().to_owned())
}

/// Cuts the middle out of a text of more than `limit` bytes.
pub fn shorten(text: &str, limit: usize) -> String {
    if text.len() <= limit {
        return text.to_owned();
    }
    let head = text.floor_char_boundary(limit * 2 / 3);
    let tail = text.ceil_char_boundary(text.len() - limit / 3);
    format!("{}…{}", &text[..head], &text[tail..])
}

/// Whether the line is source code that a tool shows, or a pointer under such a line.
pub fn is_quoted_source(lines: &[String], at: usize) -> bool {
    static GUTTER: LazyLock<Regex> =
        LazyLock::new(|| regex(r"^\s*>?\s*\d*\s*[|│](?:\s|$)|^\s*\d+\|"));
    static POINTER: LazyLock<Regex> = LazyLock::new(|| regex(r"^\s*[~^]+$"));
    let line = &lines[at];
    let follows_frame = at > 0 && lines[at - 1].trim_start().starts_with("File \"");
    GUTTER.is_match(line)
        || POINTER.is_match(line)
        || lines.get(at + 1).is_some_and(|next| POINTER.is_match(next))
        || (follows_frame && line.starts_with("    "))
}
