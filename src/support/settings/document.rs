//! Reads TOML into settings, with errors that name the file, the key and the fix.
//!
//! No error repeats a value: a misplaced one may be a token.

use std::{collections::BTreeMap, sync::LazyLock};

use regex::Regex;
use serde::de::DeserializeOwned;

use super::typography::{self, Encoding};
use crate::support::text;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{origin}: {what}")]
pub struct Problem {
    /// The file or environment variable that the faulty setting came from.
    pub origin: String,
    pub what: String,
}

pub struct Document {
    pub table: toml::Table,
    file: String,
    /// For each key that an environment variable set, that variable's name.
    variables: BTreeMap<String, String>,
}

impl Document {
    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self, Problem> {
        let problem = |what| Problem { origin: file.into(), what };
        let (source, encoding) = decode(bytes)
            .ok_or_else(|| problem("it is neither UTF-8 nor UTF-16. Save it as UTF-8.".into()))?;
        let source =
            typography::straighten(&source, encoding).map_err(|it| problem(it.to_string()))?;
        let table = source.parse().map_err(|error: toml::de::Error| {
            let start = error.span().map_or(0, |span| source.floor_char_boundary(span.start));
            let number = source[..start].matches('\n').count();
            let line = source.lines().nth(number).unwrap_or_default();
            let key = line.split_once('=').map(|(key, _)| format!(" (`{}`)", key.trim()));
            problem(format!(
                "line {}{} is not valid TOML: {}. Write each setting once, as `key = \"value\"`.",
                number + 1,
                key.unwrap_or_default(),
                error.message().trim().replace('\n', "; "),
            ))
        })?;
        Ok(Self::of(file, table))
    }

    pub fn of(file: &str, table: toml::Table) -> Self {
        Self { table, file: file.into(), variables: BTreeMap::new() }
    }

    pub fn set(&mut self, key: &[String], value: toml::Value, variable: Option<&str>) {
        let Some((last, sections)) = key.split_last() else { return };
        let mut table = &mut self.table;
        for section in sections {
            let entry = table.entry(section).or_insert_with(|| toml::Table::new().into());
            // A section that is no table is reported when the document is read.
            let Some(inner) = entry.as_table_mut() else { return };
            table = inner;
        }
        table.insert(last.clone(), value);
        self.variables.extend(variable.map(|variable| (key.join("."), variable.into())));
    }

    pub fn read<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        serde_path_to_error::deserialize(self.table.clone()).map_err(|error| {
            let key = error.path().to_string();
            self.problem(&key, &explain(&key, error.inner().message()))
        })
    }

    /// Makes an error about `key`. `what` continues the sentence, as in "must be a number".
    pub fn problem(&self, key: &str, what: &str) -> Problem {
        let variable = self.variables.get(key.split('[').next().unwrap_or(key));
        let unseen = typography::unseen_in(key).or_else(|| unseen_in(self.value(key)?));
        let hint = unseen.map(|it| format!(" It holds {it}: type it anew.")).unwrap_or_default();
        let origin = variable.unwrap_or(&self.file).clone();
        Problem { origin, what: format!("`{key}` {what}{hint}") }
    }

    /// Makes an error of a whole sentence.
    pub fn problem_in_words(&self, what: String) -> Problem {
        Problem { origin: self.file.clone(), what }
    }

    pub fn value(&self, key: &str) -> Option<&toml::Value> {
        let mut names = key.split('[').next()?.split('.');
        let outermost = self.table.get(names.next()?)?;
        names.try_fold(outermost, |value, name| value.get(name))
    }
}

/// Older Windows editors save in their code page, which is most often 1252.
fn decode(bytes: &[u8]) -> Option<(String, Encoding)> {
    if let Some(source) = text::decode(bytes) {
        return Some((source, Encoding::Known));
    }
    let (source, _) = encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes);
    let is_marked = encoding_rs::Encoding::for_bom(bytes).is_some();
    (!is_marked && !source.contains('\0')).then(|| (text::unix_lines(&source), Encoding::Guessed))
}

fn unseen_in(value: &toml::Value) -> Option<String> {
    match value {
        toml::Value::String(text) => typography::unseen_in(text),
        toml::Value::Array(values) => values.iter().find_map(unseen_in),
        toml::Value::Table(table) => table.keys().find_map(|key| typography::unseen_in(key)),
        _ => None,
    }
}

/// Puts serde's message in a user's words.
pub fn explain(key: &str, message: &str) -> String {
    static QUOTED: LazyLock<Regex> = LazyLock::new(|| Regex::new("`([^`]*)`").unwrap());

    let expected = message.rsplit_once(", expected ").map_or("", |(_, expected)| expected);
    let known: Vec<_> = QUOTED.captures_iter(expected).map(|it| it.extract::<1>().1[0]).collect();
    let listed = known.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");

    if message.starts_with("unknown field") {
        let name = key.rsplit('.').next().unwrap_or(key).replace('-', "_");
        let longer = || known.iter().copied().find(|known| known.contains(&name));
        match text::nearest(&name, known.iter().copied()).or_else(longer) {
            Some(meant) => format!("is not a setting. Did you mean `{meant}`?"),
            None => format!("is not a setting. Remove it, or use one of {listed}."),
        }
    } else if let Some(name) = message.strip_prefix("missing field ") {
        format!("lacks {name}.")
    } else if message.starts_with("unknown variant") {
        format!("must be one of {listed}.")
    } else if message.starts_with("invalid ") && !expected.is_empty() {
        let kind = match expected {
            "a string" | "path string" | "string only" | "string or table" => "text in quotes",
            "a boolean" => "`true` or `false`, without quotes",
            "a sequence" if message.starts_with("invalid type: map") => {
                "a list. For a list of sections, put each heading in [[double brackets]]"
            }
            "a sequence" => "a list, such as `[\"a\", \"b\"]`",
            "f64" => "a number, without quotes",
            _ if expected.starts_with('u') && message.contains("integer") => {
                if message.contains("`-") { "0 or more" } else { "a smaller number" }
            }
            _ if expected.starts_with(['u', 'i']) => "a whole number, without quotes",
            _ if expected.starts_with("struct") || expected == "a map" => {
                "a section, headed by its name in [brackets]"
            }
            other => other,
        };
        format!("must be {kind}.")
    } else if message.starts_with("must ") || message.starts_with("has ") {
        format!("{message}.")
    } else {
        format!("is wrong: {message}.")
    }
}
