//! Finds passwords, which have no shape of their own, by what stands before them.

use std::sync::LazyLock;

use regex::bytes::Regex;

use super::secrets::{Secret, compile};
use crate::services::checks::test_changes::is_test_path;

/// How the name of a secret ends, in lower case.
const NAMES: &str = "pass(?:word|wd|phrase)?|pwd|secret|token\
    |(?:api|access|secret|private|auth|account|signing|encryption|master)[_.-]?key(?:_base)?";

/// What follows a name: perhaps a type, then the value in quotes, in an XML element, or bare.
const VALUE: &str = r#"(?x)
    (?: \\?["']\]? )? [\ \t]* (?: :[\ ]*[&a-z][\w'&?\ ]*? | string | \[\] )?? [\ \t]*
    (?: (?: :=|=>|\?=|=|: | \ value= ) [\ \t]* [bru@]? \\? (?: "([^"\\\s]+)\\?" | '([^'\s]+)' | `([^`\s]+)` )
      | > ([^<\s]+) </
      | (?: :=|\?=|=|: ) [\ \t]* ([^\s"'`;,&\\\x00]+) )"#;

static ASSIGNMENT: LazyLock<Regex> = LazyLock::new(|| compile(&format!("({NAMES}){VALUE}")));
static URL: LazyLock<Regex> =
    LazyLock::new(|| compile(r#"://[^\s:/@"'<>]*:([^\s/@"'<>\\]+)@([\w.-]*)"#));
static HEADER: LazyLock<Regex> = LazyLock::new(|| {
    compile(r#"authorization["']?\]?[ :=,]+["']?(?:bearer|basic|token) ([\w.+/=-]{24,})"#)
});

/// In these languages a value without quotes is a variable.
#[rustfmt::skip]
const SOURCE_CODE: &[&str] = &[
    "c", "cc", "cjs", "clj", "cpp", "cs", "cts", "dart", "ex", "exs", "fs", "go", "gradle",
    "groovy", "h", "hpp", "hs", "java", "js", "jsx", "kt", "kts", "lua", "m", "mjs", "mts", "php",
    "pl", "py", "pyi", "rb", "rs", "scala", "svelte", "swift", "tf", "ts", "tsx", "vue", "zig",
];

/// Words that say a value is made up.
#[rustfmt::skip]
const PLACEHOLDER_WORDS: &[&str] = &[
    "your", "here", "example", "sample", "dummy", "fake", "mock", "test", "testing", "change",
    "changeme", "changeit", "replace", "placeholder", "redacted", "todo", "invalid", "wrong", "foo",
    "bar",
];

/// Passwords that everyone types into a test, with or without digits and punctuation after them.
#[rustfmt::skip]
const STOCK_PASSWORDS: &[&str] = &[
    "password", "passw0rd", "p@ssw0rd", "p@ssword", "pass", "mypassword", "newpassword",
    "oldpassword", "securepassword", "securepass", "strongpassword", "strongpass", "secret",
    "s3cret", "s3cr3t", "hunter", "token", "qwerty", "abc",
];

/// Signs of a template, a format string, an expression or something left out.
const PLACEHOLDER_SIGNS: &[&str] =
    &["${", "$(", "{{", "#{", "%(", "%s", "%{", "...", "…", "***", "xxx", "://", "::", "->"];

pub(super) fn find(text: &str, path: &str) -> Vec<Secret> {
    let lower = text.to_ascii_lowercase();
    let is_code = path.rsplit_once('.').is_some_and(|(_, end)| SOURCE_CODE.contains(&end));
    let mut secrets = Vec::new();

    if ["pass", "pwd", "secret", "token", "key"].iter().any(|name| lower.contains(name)) {
        for found in ASSIGNMENT.captures_iter(lower.as_bytes()) {
            let mut groups = found.iter().skip(1).flatten().map(|group| group.range());
            let (Some(name), Some(range)) = (groups.next(), groups.next()) else { continue };
            let (before, value) = (&text[..name.start], &text[range.clone()]);
            let bare = found.get(6).is_some();
            let in_string = &text[name.end..range.start] == "=" && is_setting(before);
            if !(bare && (is_expression(value) || is_code && !in_string))
                && is_secret(before, &text[name], value)
            {
                secrets.push(Secret { kind: "a password or key in an assignment", range });
            }
        }
    }
    if lower.contains("://") && lower.contains('@') {
        for found in URL.captures_iter(text.as_bytes()) {
            let (Some(password), Some(host)) = (found.get(1), found.get(2)) else { continue };
            if is_url_password(&text[password.range()], &lower[host.range()]) {
                secrets.push(Secret { kind: "a password in a URL", range: password.range() });
            }
        }
    }
    if lower.contains("authorization") {
        let values = HEADER.captures_iter(lower.as_bytes()).filter_map(|found| found.get(1));
        let ranges = values.map(|value| value.range());
        for range in ranges.filter(|range| is_secret("", "token", &text[range.clone()])) {
            secrets.push(Secret { kind: "a login in an Authorization header", range });
        }
    }
    secrets.retain(|secret| !(is_stock(&lower[secret.range.clone()]) && is_test_path(path)));
    secrets
}

fn is_stock(value: &str) -> bool {
    STOCK_PASSWORDS.contains(&value.trim_end_matches(|c: char| !c.is_ascii_alphabetic()))
}

/// Whether the name that ends `before` starts a string, an option or a part of a connection string.
fn is_setting(before: &str) -> bool {
    let rest = before.trim_end_matches(|c: char| c.is_ascii_alphanumeric() || c == '_');
    rest.ends_with([';', '?', '&', '-', '"', '\'']) || rest.ends_with("export ")
}

fn is_expression(value: &str) -> bool {
    value.contains(['(', '[', '{']) || value.starts_with(['!', '*', '=', ':'])
}

fn is_secret(before: &str, name: &str, value: &str) -> bool {
    // Here `pass` only ends another word, as in `bypass` and `compass`.
    if name == "pass" && before.ends_with(|c: char| c.is_ascii_alphabetic()) {
        return false;
    }
    // Parsers and pagers have tokens too, so a token must be longer to count.
    let shortest = if name.eq_ignore_ascii_case("token") { 12 } else { 7 };
    let passphrase = name.to_ascii_lowercase().starts_with("pass") && is_passphrase(value);
    value.len() >= shortest
        && !is_placeholder(value)
        && !is_name(value)
        && (is_hard_to_guess(value) || passphrase)
}

/// Whether the value is words run together, too many for a label and not about passwords.
fn is_passphrase(value: &str) -> bool {
    value.len() >= 16
        && value.chars().all(|c| c.is_ascii_alphabetic())
        && !value.to_ascii_lowercase().contains("pass")
}

fn is_url_password(password: &str, host: &str) -> bool {
    let made_up_host = host.split('.').any(|part| part == "example")
        || [".test", ".invalid"].iter().any(|end| host.ends_with(end));
    let only_a_word = password.chars().all(|c| c.is_ascii_lowercase() || "-_".contains(c));
    let self_describing = words(password).any(|word| word.starts_with("pass") || word == "secret");
    let local = !host.contains('.') || host == "127.0.0.1";
    password.len() >= 6
        && !is_placeholder(password)
        && (is_hard_to_guess(password)
            || !(made_up_host || self_describing || local && only_a_word))
}

fn is_placeholder(value: &str) -> bool {
    let lower = value.to_ascii_lowercase();
    let wrapped = [('{', '}'), ('[', ']'), ('%', '%'), ('@', '@'), ('_', '_')];
    let variable = value
        .strip_prefix('$')
        .is_some_and(|name| name.chars().all(|c| c.is_ascii_alphanumeric() || "_:.".contains(c)));
    variable
        || value.starts_with('<')
        || value.contains('<') && value.ends_with('>')
        || wrapped.iter().any(|&(open, close)| value.starts_with(open) && value.ends_with(close))
        || PLACEHOLDER_SIGNS.iter().any(|sign| lower.contains(sign))
        || !is_random(value) && words(value).any(|word| PLACEHOLDER_WORDS.contains(&&*word))
}

/// Whether the value names something else: a constant, a path, a dotted key or a version.
fn is_name(value: &str) -> bool {
    let plain = value.chars().all(|c| c.is_ascii_alphanumeric() || "_-./:^~".contains(c));
    let constant = value.contains('_') && !value.contains(|c: char| c.is_ascii_lowercase());
    // A key in Base64 has slashes too, but long runs of both letter cases between them.
    let encoded = value.split(|c: char| !c.is_ascii_alphanumeric()).any(|run| {
        run.len() >= 8
            && run.bytes().skip(1).filter(u8::is_ascii_uppercase).count() * 4 >= run.len()
    });
    let path = value.contains(['/', '.']) && !encoded;
    plain && (constant || path) && !is_random(value)
}

/// Whether the value mixes letters with digits or symbols, or is random. Words alone are far more
/// often labels.
fn is_hard_to_guess(value: &str) -> bool {
    let letters = value.chars().filter(char::is_ascii_alphabetic).count();
    let seasoned = value.contains(|c: char| c.is_ascii_digit() || "!@#$%^&*+".contains(c));
    value.is_ascii() && letters >= 2 && seasoned || is_random(value)
}

/// Whether the value is long, and breaks into scraps too short to be words.
fn is_random(value: &str) -> bool {
    let class = |byte: &u8| (byte.is_ascii_lowercase(), byte.is_ascii_uppercase());
    let is_break = |[a, b]: &[u8; 2]| {
        let starts_word = a.is_ascii_uppercase() && b.is_ascii_lowercase();
        a.is_ascii_alphanumeric()
            && b.is_ascii_alphanumeric()
            && class(a) != class(b)
            && !starts_word
    };
    let breaks = value.as_bytes().array_windows().filter(|pair| is_break(pair)).count();
    value.len() >= 20 && breaks * 10 >= value.len() * 3
}

/// The words of `camelCase` or `snake_case`, in lower case.
fn words(value: &str) -> impl Iterator<Item = String> {
    let together = |a: &u8, b: &u8| {
        a.is_ascii_alphabetic() && b.is_ascii_lowercase()
            || a.is_ascii_uppercase() && b.is_ascii_uppercase()
    };
    value.as_bytes().chunk_by(together).map(|word| String::from_utf8_lossy(word).to_lowercase())
}
