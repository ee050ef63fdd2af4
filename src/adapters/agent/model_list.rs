//! Reads an API's list of models, and finds a model in it.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

pub struct ModelList {
    names: Vec<String>,
    /// Whether the list is complete, with no further page.
    pub is_whole: bool,
    /// Whether the list can be read without a key.
    pub is_public: bool,
}

impl ModelList {
    /// Parses the list. An answer in no known form gives an empty one.
    pub fn read(body: &str, is_public: bool) -> Self {
        let list: Value = serde_json::from_str(body).unwrap_or_default();
        let entries = [&list["data"], &list["models"], &list].into_iter().find_map(Value::as_array);
        let names = entries.into_iter().flatten().filter_map(|entry| {
            let name = entry["id"].as_str().or(entry["name"].as_str())?;
            Some(name.trim_start_matches("models/").to_owned())
        });
        let goes_on = list["has_more"] == true
            || list["nextPageToken"].as_str().is_some_and(|token| !token.is_empty());
        Self { names: names.collect(), is_whole: !goes_on, is_public }
    }

    pub fn has(&self, model: &str) -> bool {
        // Anthropic lists a model with its date, and Ollama with its tag. Both take the bare name.
        static VERSION: LazyLock<Regex> =
            LazyLock::new(|| Regex::new(r"(?:-\d{8}|[-:]latest)$").expect("a valid pattern"));
        self.names.iter().any(|name| match name.strip_suffix('*') {
            // A gateway may list a pattern, such as `openai/*`.
            Some(start) => model.starts_with(start),
            None => name == model || VERSION.replace(name, "") == model.trim_end_matches("-latest"),
        })
    }

    /// The name that is most like `model`. `None` if the list is empty.
    pub fn nearest(&self, model: &str) -> Option<&str> {
        self.names.iter().min_by_key(|name| strsim::levenshtein(name, model)).map(String::as_str)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_model_is_found_in_each_form_of_list_but_not_by_a_part_of_its_name() {
        let dated = r#"{"data": [{"id": "claude-haiku-4-5-20251001"}]}"#;
        for (body, model, is_listed) in [
            (dated, "claude-haiku-4-5", true),
            (dated, "claude-haiku-4-5-20251001", true),
            (dated, "claude-haiku-4-5-20240101", false),
            (dated, "claude-haiku-4", false),
            (r#"{"models": [{"name": "models/gemini-4-argon"}]}"#, "gemini-4-argon", true),
            (r#"{"data": [{"id": "qwen3-coder:latest"}]}"#, "qwen3-coder", true),
            (r#"{"data": [{"id": "qwen3-coder:30b"}]}"#, "qwen3-coder", false),
            (r#"[{"id": "openai/*"}]"#, "openai/gpt-6.1-sol", true),
            ("<html>", "gpt-6.1-sol", false),
        ] {
            assert_eq!(ModelList::read(body, false).has(model), is_listed, "{model} in {body}");
        }
    }
}
