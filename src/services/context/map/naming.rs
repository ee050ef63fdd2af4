//! Picks out of an issue's Markdown what may be paths and symbols, without knowing the repository.

use std::sync::LazyLock;

use pulldown_cmark::{Event, Parser, Tag, TagEnd};
use regex::Regex;

use super::{paths, words};

/// Lines of stack traces. The first that matches decides.
const FRAMES: &[&str] = &[
    // Python
    r#"File "(?<path>[^"]+)", line \d+(, in (?<symbol>\w+))?"#,
    // Java and its kin
    r"\bat (\S*/)?(?<package>[\w.]+)\.[\w$]+\.(?<symbol>[\w$<>-]+)\((?<path>[^:)]*)",
    // C#
    r"\bat \S*?(?<symbol>\w*)\(.*\) in (?<path>.+):line \d+",
    // JavaScript
    r"\bat (async |new )?\S*?(?<symbol>\w*) (\[as \w+\] )?\((file://)?(?<path>[^()]+):\d+:\d+\)",
    // Ruby
    r"(?<path>\S+):\d+:in [`'][^']*?(?<symbol>\w*)[?!=]?'",
];

#[derive(PartialEq, Eq, Hash)]
pub enum Named {
    /// A path. `is_code` says that it stands in backticks, a code block or a trace.
    Path {
        written: String,
        is_code: bool,
    },
    /// A symbol, perhaps qualified. `is_code` is false if it could be prose, like "JavaScript".
    Symbol {
        written: String,
        is_code: bool,
    },
    Frame {
        path: String,
        package: Option<String>,
        symbol: Option<String>,
    },
}

pub fn named_in(markdown: &str) -> Vec<Named> {
    static ADDRESS: LazyLock<Regex> = LazyLock::new(|| {
        let address =
            r"\b((https?|ftp|ssh|git|wss?)://|www\.|git@)[^\s`)>]+|\w[\w.+-]*@\w+\.[a-z]+";
        Regex::new(address).expect("the pattern is valid")
    });
    let mut named = Vec::new();
    let mut rest = String::new();
    // Frames go first, since Markdown would take their `__init__` and `<module>` apart.
    for line in markdown.lines() {
        let line = ADDRESS.replace_all(line, "");
        match frame(&line) {
            Some(frame) => named.push(frame),
            None => rest.extend([&*line, "\n"]),
        }
    }
    let (mut prose, mut in_block) = (String::new(), false);
    for (event, range) in Parser::new(&rest).into_offset_iter() {
        match event {
            Event::Start(Tag::CodeBlock(_)) => in_block = true,
            Event::End(TagEnd::CodeBlock) => in_block = false,
            // A block is a log or the writer's own program: only `path:line` in it is about ours.
            Event::Text(text) if in_block => named.extend(located(&text)),
            Event::Text(text) => prose.push_str(&words::without_ideographs(&text)),
            Event::Code(code) => {
                named.extend(scan(&std::mem::take(&mut prose), false));
                named.extend(scan(&code, true));
            }
            Event::Start(Tag::Strong) | Event::End(TagEnd::Strong) => {
                prose.push_str(if rest[range].starts_with('_') { "__" } else { " " });
            }
            _ => prose.push(' '),
        }
    }
    named.extend(scan(&prose, false));
    named
}

fn frame(line: &str) -> Option<Named> {
    static PATTERNS: LazyLock<Vec<Regex>> = LazyLock::new(|| {
        FRAMES.iter().map(|pattern| Regex::new(pattern).expect("the pattern is valid")).collect()
    });
    let found = PATTERNS.iter().find_map(|pattern| pattern.captures(line))?;
    let part = |name| found.name(name).map(|part| part.as_str().to_owned());
    let is_plain = |name: &String| words::names(name).next() == Some(name);
    Some(Named::Frame {
        path: paths::tidy(&found["path"]),
        package: part("package"),
        symbol: part("symbol").filter(is_plain),
    })
}

fn located(log: &str) -> Vec<Named> {
    static LOCATION: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\S+\.\w+(:\d|\(\d+[,)])").expect("the pattern is valid"));
    (LOCATION.find_iter(log).flat_map(|found| paths::candidates(found.as_str())))
        .map(|written| Named::Path { written, is_code: true })
        .collect()
}

/// The paths and symbols in prose, or in the inside of one pair of backticks.
fn scan(text: &str, is_code: bool) -> Vec<Named> {
    static SYMBOL: LazyLock<Regex> = LazyLock::new(|| {
        let symbol = r"^[^\w/\\-]*(?<name>[A-Za-z_]\w*((::|\.|->|#)[A-Za-z_]\w*)*)(?<after>.*)";
        Regex::new(symbol).expect("the pattern is valid")
    });
    let mut named = Vec::new();
    for (index, token) in text.split_whitespace().enumerate() {
        let before = named.len();
        let paths = paths::candidates(token).filter(|path| paths::has_path_form(path));
        named.extend(paths.map(|written| Named::Path { written, is_code }));
        let Some(found) = SYMBOL.captures(token).filter(|_| named.len() == before) else {
            continue;
        };
        let (name, after) = (&found["name"], &found["after"]);
        // "file(s)" is no call.
        let is_call = after.starts_with("()") || (is_code && index == 0 && after.starts_with('('));
        let is_alone = is_code && token == text.trim() && !after.starts_with('-');
        let is_snake = name.trim_matches('_').contains('_') && name.contains(char::is_lowercase);
        let is_compound = words::names(name).any(words::is_compound);
        if is_call || is_alone || is_compound || name.contains("::") {
            let is_code = is_call || (is_alone && is_compound) || is_snake || name.contains("::");
            named.push(Named::Symbol { written: name.to_owned(), is_code });
        }
    }
    named
}
