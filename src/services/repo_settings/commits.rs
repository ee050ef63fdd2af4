//! The `[commits]` table.

use regex::Regex;
use serde::{Deserialize, Deserializer, de::Error};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Commits {
    /// If unset, the repository's history decides.
    pub sign_off: Option<bool>,
    /// What the subjects and the pull request's title must match.
    #[serde(deserialize_with = "pattern")]
    pub subject: Option<Regex>,
}

fn pattern<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Regex>, D::Error> {
    Regex::new(&String::deserialize(from)?).map(Some).map_err(|error| {
        // The lines before the last draw the pattern, with an arrow below it.
        let error = error.to_string();
        let cause = error.lines().next_back().unwrap_or_default().trim_start_matches("error: ");
        D::Error::custom(format!("is no regular expression that I can use: {cause}"))
    })
}
