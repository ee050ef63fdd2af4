//! What the agent writes about its change, and how that is found in its answer.

use std::sync::LazyLock;

use regex::Regex;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

const KEYS: [&str; 3] = ["title", "commit_message", "description"];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct WriteUp {
    pub title: Option<String>,
    pub commit_message: Option<String>,
    pub description: Option<String>,
}

impl WriteUp {
    /// Splits an answer into its last write-up and the rest of its text.
    pub fn split(answer: &str) -> (Self, String) {
        static START: LazyLock<Regex> = LazyLock::new(|| {
            Regex::new(r#"(?:```(?i:json)?\s*)?(\{)\s*"(?:title|commit_message|description)"\s*:"#)
                .unwrap()
        });
        let (mut last, mut from) = (None, 0);
        while let Some(found) = START.captures_at(answer, from) {
            let (start, brace) =
                (found.get_match().start(), found.get(1).map_or(0, |it| it.start()));
            from = brace + 1;
            let Some((object, length)) = leading_object(&answer[brace..]) else { continue };
            from = brace + length;
            let (before, mut after) = (&answer[..start], answer[from..].trim_start());
            if start < brace {
                after = after.strip_prefix("```").unwrap_or(after);
            }
            // An object in the middle of a sentence is code that the agent speaks of.
            let stands_alone = before.trim_end_matches(' ').ends_with('\n')
                || before.is_empty()
                || after.is_empty();
            // Schemas and manifests have a `title` and a `description` too.
            let is_write_up = object.contains_key("commit_message")
                || object.keys().all(|key| KEYS.contains(&&**key))
                    && after.trim().lines().count() < 2;
            if stands_alone && is_write_up {
                last = Some((object, before, after));
            }
        }
        let Some((object, before, after)) = last else { return (Self::default(), answer.into()) };
        let [title, commit_message, description] = KEYS.map(|key| text(object.get(key)?));
        let rest = format!("{}\n\n{}", before.trim(), after.trim());
        (Self { title, commit_message, description }, rest.trim().into())
    }

    /// Takes what a later run has written. What that leaves out stays as it was.
    pub fn update(&mut self, later: Self) {
        self.title = later.title.or(self.title.take());
        self.commit_message = later.commit_message.or(self.commit_message.take());
        self.description = later.description.or(self.description.take());
    }

    pub fn map(self, change: impl Fn(&str) -> String) -> Self {
        let [title, commit_message, description] =
            [self.title, self.commit_message, self.description]
                .map(|it| it.as_deref().map(&change));
        Self { title, commit_message, description }
    }
}

/// The JSON object that `text` starts with, and its length. Models often break the lines of a long
/// string for real, which JSON forbids.
fn leading_object(text: &str) -> Option<(Map<String, Value>, usize)> {
    let (mut json, mut depth, mut in_string, mut is_escaped) = (String::new(), 0, false, false);
    for (at, c) in text.char_indices() {
        match c {
            '\n' if in_string => json += "\\n",
            '\t' if in_string => json += "\\t",
            '\r' => {}
            _ => json.push(c),
        }
        match c {
            '"' if !is_escaped => in_string = !in_string,
            '{' if !in_string => depth += 1,
            '}' if !in_string && depth == 1 => {
                return Some((serde_json::from_str(&json).ok()?, at + 1));
            }
            '}' if !in_string => depth -= 1,
            _ => {}
        }
        is_escaped = c == '\\' && !is_escaped;
    }
    None
}

/// Models mix up a text and a list of its lines.
fn text(value: &Value) -> Option<String> {
    let text = match value {
        Value::Array(lines) => Vec::from_iter(lines.iter().filter_map(Value::as_str)).join("\n"),
        other => other.as_str()?.into(),
    };
    Some(text.trim().to_owned()).filter(|it| !it.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_write_up_is_taken_out_of_the_answer() {
        let answer = "{\"title\": \"A sketch\"}\nDone.\n```json\r\n{\"title\": \"fix: a {b}\", \
            \"commit_message\": null,\n\"description\": \"## Why\n\n{\\\"title\\\": 1} \\\\\"}\n```\nBye.";
        let (write_up, rest) = WriteUp::split(answer);
        assert_eq!(write_up.title.as_deref(), Some("fix: a {b}"));
        assert_eq!(write_up.commit_message, None);
        assert_eq!(write_up.description.as_deref(), Some("## Why\n\n{\"title\": 1} \\"));
        assert_eq!(rest, "{\"title\": \"A sketch\"}\nDone.\n\nBye.");
    }

    #[test]
    fn plain_text_stays_whole() {
        for answer in [
            "Done.",
            r#"I put {"description": "A tool"} into package.json."#,
            "Done.\n{\"name\": \"x\"}",
            "Done.\n{\"title\": \"cut o",
            "The schema is now:\n```json\n{\"title\": \"Widget\", \"type\": \"object\"}\n```",
            "It sends:\n```json\n{\"title\": \"Hello\"}\n```\nThat is all.\n\nTests pass.",
        ] {
            assert_eq!(WriteUp::split(answer), (WriteUp::default(), answer.into()));
        }
    }

    #[test]
    fn a_later_run_replaces_only_what_it_gives() {
        let (mut write_up, _) = WriteUp::split(r#"{"title": "One", "description": ["a", "b"]}"#);
        write_up.update(WriteUp::split(r#"Mended: {"title": "Two", "description": " "}"#).0);
        assert_eq!(
            (write_up.title.unwrap(), write_up.description.unwrap()),
            ("Two".into(), "a\nb".into())
        );
    }
}
