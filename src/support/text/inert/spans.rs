//! Writes one line of Markdown anew, so that no difference between parsers can be played on.

use std::{ops::Range, sync::LazyLock};

use regex::Regex;

use super::{ACTIVE, code};

pub(super) fn spans(line: &str) -> String {
    static CODE: LazyLock<Regex> = LazyLock::new(|| {
        // Gitea makes a link or an image of what stands in double brackets.
        Regex::new(r"``(.+?)``|`([^`]+)`|(\[\[[^`]*?\]\])").unwrap()
    });
    static LIST_MARKERS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"^(?:(?:[-+*]|\d+[.)])\s+)*").unwrap());

    let is_rule = !line.is_empty() && line.chars().all(|c| "-=:*_ \t".contains(c));
    let markers = if is_rule { 0 } else { LIST_MARKERS.find(line).map_or(0, |it| it.end()) };
    let (markers, line) = line.split_at(markers);
    let mut writer = Writer { line, emphasis: emphasis(line), out: markers.into() };
    if line.starts_with('#') && !line[1..].starts_with(|c: char| c.is_ascii_digit())
        || line.starts_with('>')
        || is_rule && line.starts_with(['-', '=', ':'])
    {
        writer.out.push('\\');
    }
    let mut done = 0;
    for found in CODE.captures_iter(line) {
        let (whole, [inside]) = (found.get_match(), found.extract().1);
        writer.words(done..whole.start());
        writer.code(inside);
        done = whole.end();
    }
    writer.words(done..line.len());
    writer.out
}

/// Where the signs are that are meant as emphasis. Those of `__init__` or `2*3*4` are not.
fn emphasis(line: &str) -> Vec<Range<usize>> {
    static EMPHASIS: LazyLock<Regex> = LazyLock::new(|| {
        let (first, last) = (r#"[\p{L}\d`"“(]"#, r#"[\p{L}\d`"”).,:!?]"#);
        let starred = format!("{first}(?:[^*]*{last})?");
        let underlined = format!("{first}[^_]* [^_]*{last}");
        Regex::new(&format!(
            r#"(?:^|[\s("“])(?:\*\*\*({starred})\*\*\*|\*\*({starred})\*\*|\*({starred})\*|_({underlined})_)"#
        ))
        .unwrap()
    });
    let mut signs = Vec::new();
    for found in EMPHASIS.captures_iter(line) {
        let (end, inside) = (found.get_match().end(), found.iter().skip(1).flatten().next());
        let next = line[end..].chars().next();
        if let Some(inside) = inside
            && next.is_none_or(|it| it.is_whitespace() || ".,:;!?)\"”—".contains(it))
        {
            signs
                .extend([inside.start() - (end - inside.end())..inside.start(), inside.end()..end]);
        }
    }
    signs
}

struct Writer<'a> {
    line: &'a str,
    emphasis: Vec<Range<usize>>,
    out: String,
}

impl Writer<'_> {
    fn words(&mut self, Range { start: mut done, end }: Range<usize>) {
        // What follows a code span is a new text to Gitea, so each search starts anew too.
        while let Some(found) = ACTIVE.captures(&self.line[done..end]) {
            let whole = found.get_match();
            let start = found.name("before").map_or(whole.start(), |before| before.end());
            self.escaped(done..done + start);
            self.code(&self.line[done + start..done + whole.end()]);
            done += whole.end();
        }
        self.escaped(done..end);
    }

    fn code(&mut self, text: &str) {
        // Touching backticks would join into a longer fence, and a link would swallow the opening.
        if self.out.ends_with('`') || self.is_in_address() {
            self.out.push(' ');
        }
        self.out.push_str(&code(text));
    }

    fn escaped(&mut self, range: Range<usize>) {
        static ENTITY: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"^&#?\w+;").unwrap());

        for (at, c) in self.line[range.clone()].char_indices() {
            let at = range.start + at;
            match c {
                '<' => self.out.push_str("&lt;"),
                '&' if ENTITY.is_match(&self.line[at..]) => self.out.push_str("&amp;"),
                '\\' | '`' | '[' | '|' | '$' | '~' => self.out.extend(['\\', c]),
                '*' | '_' if self.would_vanish(at, c) => self.out.extend(['\\', c]),
                _ => self.out.push(c),
            }
        }
    }

    /// Whether the `*` or `_` at this place could be taken for emphasis that is not meant.
    fn would_vanish(&self, at: usize, sign: char) -> bool {
        let sides = [self.line[..at].chars().next_back(), self.line[at + 1..].chars().next()];
        let is_between = |kind: fn(char) -> bool| sides.iter().all(|it| it.is_some_and(kind));
        let is_plain = is_between(char::is_whitespace)
            || sign == '_' && is_between(char::is_alphanumeric)
            || self.is_in_address();
        let next = self.emphasis.partition_point(|signs| signs.end <= at);
        !is_plain && !self.emphasis.get(next).is_some_and(|signs| signs.contains(&at))
    }

    fn is_in_address(&self) -> bool {
        let last_word = self.out.rsplit(' ').next().unwrap_or_default();
        last_word.contains("://") || last_word.contains("www.")
    }
}
