//! Undoes what web pages and word processors do to TOML: odd spaces, invisible characters, curly
//! quotes and code fences. The inside of a string is never changed, and neither is valid TOML.

use std::{fmt, sync::LazyLock};

use regex::Regex;

const DOUBLE_QUOTES: &[char] = &['"', '“', '”', '„', '‟', '«', '»'];
const SINGLE_QUOTES: &[char] = &['\'', '‘', '’', '‚', '‛'];

/// A character that cannot be repaired, because its meaning would be a guess.
#[derive(Debug)]
pub struct Stray {
    line: usize,
    column: usize,
    character: char,
    advice: &'static str,
}

impl fmt::Display for Stray {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { line, column, character, advice } = self;
        write!(f, "line {line}, column {column} has {}. {advice}", describe(*character))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Known,
    /// The encoding was guessed, so only ASCII is certain, and a string may hold nothing else.
    Guessed,
}

/// Repairs the typography of TOML source. Lines keep their numbers, for error messages.
pub fn straighten(source: &str, encoding: Encoding) -> Result<String, Stray> {
    static COMMENT_OR_STRING: LazyLock<Regex> = LazyLock::new(|| {
        let multi_line = r#""""(?s:\\.|[^\\])*?"{3,5}|"#.to_owned() + "'{3}(?s:.)*?'{3,5}";
        Regex::new(&format!(r#"\A(?:#.*|{multi_line}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')"#)).unwrap()
    });
    static FENCE: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\A(?m)```\w* *$").unwrap());

    let (mut plain, mut at) = (String::with_capacity(source.len()), 0);
    while let Some(next) = source[at..].chars().next() {
        let rest = &source[at..];
        let stray = |offset, advice| Stray::at(source, at + offset, advice);
        let (length, repaired) = if let Some(whole) = COMMENT_OR_STRING.find(rest) {
            (whole.len(), whole.as_str().to_owned())
        } else if let Some(quotes) = quotes_like(next) {
            curly_string(rest, quotes).map_err(|offset| {
                stray(offset, "Write this line's quotes as straight ones: \" or '.")
            })?
        } else if let Some(fence) = FENCE.find(rest) {
            (fence.len(), String::new())
        } else if is_invisible(next) {
            (next.len_utf8(), String::new())
        } else if is_odd_space(next) {
            (next.len_utf8(), " ".into())
        } else if next.is_ascii_graphic() || next.is_alphanumeric() || " \t\n".contains(next) {
            (next.len_utf8(), next.into())
        } else {
            return Err(stray(0, "Remove it, or type the plain character in its place."));
        };
        if encoding == Encoding::Guessed && next != '#' && !repaired.is_ascii() {
            let (offset, _) = (rest.char_indices())
                .find(|(_, it)| !it.is_ascii() && repaired.contains(*it))
                .unwrap_or_default();
            return Err(stray(
                offset,
                "That is a guess, since the file is not UTF-8. Save it as UTF-8.",
            ));
        }
        plain.push_str(&repaired);
        at += length;
    }
    Ok(plain)
}

/// Reads a string that lacks a straight quote at one end or both. Gives its length and its plain
/// form, or the offset of the quote that leaves its end or its content in doubt.
fn curly_string(text: &str, quotes: &[char]) -> Result<(usize, String), usize> {
    static STRING_ENDS: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\A[\s\p{Cf}]*(?:[,\]}=.#]|\z)").unwrap());

    let line = text.lines().next().unwrap_or_default();
    let Some(first_curly) = line.find(is_curly) else {
        // The string is merely left open, which the TOML parser explains.
        return Ok((line.len(), line.into()));
    };
    let start = line.ceil_char_boundary(1);
    let is_escaped = |at: usize| {
        quotes == DOUBLE_QUOTES && (at - line[..at].trim_end_matches('\\').len()) % 2 == 1
    };
    let (end, closing) = (line.match_indices(quotes))
        .find(|(at, _)| *at >= start && !is_escaped(*at))
        .ok_or(first_curly)?;
    let (inside, after) = (&line[start..end], &line[end + closing.len()..]);
    // The editor has probably curled this one too, and a shell would not take it for a quote.
    if let Some(inner) = inside.find(is_curly) {
        return Err(start + inner);
    }
    // In “grep “#1” log”, the second quote opens: what follows it is no comment.
    let may_open = inside.ends_with(char::is_whitespace) || after.starts_with(['#', '.']);
    if !STRING_ENDS.is_match(after) || may_open && after.contains(quotes) {
        return Err(first_curly);
    }
    Ok((end + closing.len(), format!("{0}{inside}{0}", quotes[0])))
}

/// Names the first invisible character or odd space in `text`, which may be why it is refused.
pub fn unseen_in(text: &str) -> Option<String> {
    text.chars().find(|it| is_invisible(*it) || is_odd_space(*it)).map(describe)
}

/// Names an invisible character or odd space that spoils a program's name or an option in a shell
/// command. In quotes or in another argument it may be meant.
pub fn unseen_in_command(command: &str) -> Option<String> {
    static NOT_CODE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"'[^']*'|"(?:\\.|[^"\\])*"|(?m:^| )#.*"#).unwrap());

    let code = NOT_CODE.replace_all(command, "''");
    let spoiled = |part: &str| {
        let program = part.split([' ', '\t']).find(|word| !word.is_empty())?;
        let before_options =
            part.match_indices('-').filter_map(|(at, _)| part[..at].chars().next_back());
        unseen_in(program).or_else(|| unseen_in(&String::from_iter(before_options)))
    };
    code.split(['\n', ';', '|', '&']).find_map(spoiled)
}

/// Whether a character is invisible and safe to drop. Those that reorder a line are not safe:
/// without them the line would read otherwise than it is shown.
pub fn is_invisible(character: char) -> bool {
    matches!(character, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
}

fn is_odd_space(character: char) -> bool {
    matches!(
        character,
        '\u{a0}' | '\u{1680}' | '\u{2000}'..='\u{200a}' | '\u{202f}' | '\u{205f}' | '\u{3000}'
    )
}

fn is_curly(character: char) -> bool {
    !character.is_ascii() && quotes_like(character).is_some()
}

/// The family of quotes that `character` belongs to, with the straight quote first.
fn quotes_like(character: char) -> Option<&'static [char]> {
    [DOUBLE_QUOTES, SINGLE_QUOTES].into_iter().find(|quotes| quotes.contains(&character))
}

fn describe(character: char) -> String {
    let name = match character {
        '\u{a0}' | '\u{202f}' => "a no-break space".into(),
        _ if is_odd_space(character) => "an unusual space".into(),
        _ if is_curly(character) => format!("the curly quote {character}"),
        // Rust's escaping leaves alone what can be printed.
        _ if character.escape_debug().len() == 1 => format!("the character {character}"),
        _ => "an invisible character".into(),
    };
    format!("{name} (U+{:04X})", u32::from(character))
}

impl Stray {
    fn at(source: &str, offset: usize, advice: &'static str) -> Self {
        let (before, rest) = source.split_at(offset);
        Self {
            line: before.matches('\n').count() + 1,
            column: before.chars().rev().take_while(|it| *it != '\n').count() + 1,
            character: rest.chars().next().unwrap_or_default(),
            advice,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn straight(source: &str) -> String {
        straighten(source, Encoding::Known).unwrap_or_else(|stray| stray.to_string())
    }

    #[test]
    fn what_was_meant_is_read() {
        for (typed, meant) in [
            ("\u{a0}a\u{2003}=\u{202f}1\u{3000}# b", " a = 1 # b"),
            ("\u{feff}[ver\u{ad}ify]\u{200b}\n\u{200e}a = 1", "[verify]\na = 1"),
            ("a = [“b”, ‘c\\’, „d“, «e»] # “f”", "a = [\"b\", 'c\\', \"d\", \"e\"] # “f”"),
            ("a = \"b”\nc = “d\"\u{200b}", "a = \"b\"\nc = \"d\""),
            ("a = { “1” = “b\u{a0}'c' # \\\"” }", "a = { \"1\" = \"b\u{a0}'c' # \\\"\" }"),
            ("```toml\na = 1\n```", "\na = 1\n"),
            ("a = “”\nb = \"open", "a = \"\"\nb = \"open"),
        ] {
            assert_eq!(straight(typed), meant);
        }
    }

    #[test]
    fn what_would_be_a_guess_is_named_with_its_place() {
        let sources = [
            "a = 1\ntest = “echo “hi””",
            "test = “grep “#1” log”",
            "test = “pytest -k ‘a or b’”",
            "test = “make",
            "test = “““\nmake\n”””",
            "chat_id = –100123",
            "a ＝ 1",
            "a = \u{202e}12",
        ];
        insta::assert_snapshot!(sources.map(straight).join("\n"), @r#"
        line 2, column 8 has the curly quote “ (U+201C). Write this line's quotes as straight ones: " or '.
        line 1, column 8 has the curly quote “ (U+201C). Write this line's quotes as straight ones: " or '.
        line 1, column 19 has the curly quote ‘ (U+2018). Write this line's quotes as straight ones: " or '.
        line 1, column 8 has the curly quote “ (U+201C). Write this line's quotes as straight ones: " or '.
        line 1, column 8 has the curly quote “ (U+201C). Write this line's quotes as straight ones: " or '.
        line 1, column 11 has the character – (U+2013). Remove it, or type the plain character in its place.
        line 1, column 3 has the character ＝ (U+FF1D). Remove it, or type the plain character in its place.
        line 1, column 5 has an invisible character (U+202E). Remove it, or type the plain character in its place.
        "#);
    }

    proptest! {
        #[test]
        fn valid_toml_is_left_as_it_is(
            quote in prop::sample::select(vec!["\"", "'", "\"\"\"", "\x27\x27\x27"]),
            inside in "[a\"'\\\\\n#“”‘’\u{a0}\u{200b} ]{0,8}",
        ) {
            let source = format!("a = {quote}{inside}{quote} # it’s\nb = '“\u{a0}”'");
            let plain = straight(&source);
            prop_assert!(source.parse::<toml::Table>().is_err() || plain == source, "{plain}");
        }
    }
}
