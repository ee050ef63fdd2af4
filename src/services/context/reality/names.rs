//! Do the paths and symbols that the issue names exist?

use std::sync::LazyLock;

use regex::Regex;

use super::Judgement;
use crate::{
    model::evidence::{Missing, Observation},
    services::context::map::Mention,
};

pub fn judge(mentions: Vec<Mention>, text: &str) -> Judgement {
    let (mut found, mut missing, mut to_add) = (Vec::new(), Vec::new(), Vec::new());
    for Mention { name, exists, nearest } in mentions {
        if exists {
            found.push(name);
        } else if is_to_be_added(&name, text) {
            to_add.push(name);
        } else {
            missing.push(Missing { name, nearest });
        }
    }
    let named = found.len() + missing.len();
    let value = (named > 0).then(|| found.len() as f64 / named as f64);
    (value, Observation::Names { found, missing, to_add })
}

/// Whether the issue asks for `name` to be added, so that it is missing with good reason.
fn is_to_be_added(name: &str, text: &str) -> bool {
    static ASKS_FOR: LazyLock<Regex> = LazyLock::new(|| {
        let verb = "add|create|introduce|implement|write|new";
        let noun = "an?|new|file|folder|module|function|method|class|struct|type|field|flag|option|setting|test|helper|called|named";
        Regex::new(&format!(
            r"(?i)\b(?:(?:{verb})(?:\s+(?:{noun}))*|(?:rename|move)\s+\S+\s+to)\s+`?$"
        ))
        .unwrap()
    });
    (text.match_indices(name).take(100)).any(|(at, _)| {
        ASKS_FOR.is_match(&text[text.floor_char_boundary(at.saturating_sub(200))..at])
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_thing_asked_for_is_excused() {
        for text in ["Add `mul()`", "Create a new function called mul", "rename `times` to `mul`"] {
            assert!(is_to_be_added("mul", text), "{text}");
        }
        for text in ["Add a check to `mul`", "`mul` is wrong. Add", "renew mul"] {
            assert!(!is_to_be_added("mul", text), "{text}");
        }
    }
}
