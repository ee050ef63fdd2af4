//! Parses the argument of `/set`.

use std::sync::LazyLock;

use regex::Regex;
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use super::{Command, Mistake};
use crate::{
    model::{budget::Budget, options::Options},
    support::{money::Usd, text},
};

const KEYS: [&str; 10] = [
    "agent",
    "model",
    "max_turns",
    "flow",
    "base_branch",
    "priority",
    "verify",
    "max_cost_usd",
    "max_wall_time",
    "max_attempts",
];

pub fn parse(argument: &str) -> Result<Command, Mistake> {
    static EQUALS: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"\s*=\s*").unwrap());
    static SETTING: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"^\s*[\w.]+\s*=").unwrap());
    // A length of time has spaces in it, as in "1h 30m" and "90 minutes".
    static TIME: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?i)max_wall_time=(?:[\d.]+ *[a-z]+\b *)*[\d.]+ *[a-z]+\b").unwrap()
    });

    // Further lines may be more settings, or a signature.
    let argument = argument.replace(['`', '"', '“', '”'], "");
    let lines = argument.lines().enumerate().filter(|(n, line)| *n == 0 || SETTING.is_match(line));
    let line = Vec::from_iter(lines.map(|(_, line)| EQUALS.replace_all(line, "="))).join(" ");
    let line = TIME.replace_all(&line, |time: &regex::Captures| time[0].replace(' ', ""));
    let (mut budget, mut options) = (Budget::default(), Options::default());
    for pair in line.split_whitespace() {
        let pair = pair.trim_end_matches(['.', ',', ';']);
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        let key = key.to_lowercase();
        let key = key.trim_start_matches("budget.");
        assign(key, value, &mut budget, &mut options).ok_or_else(|| Mistake::BadSetting {
            typed: text::clip(pair, 80).into(),
            meant: text::nearest(key, KEYS).filter(|meant| *meant != key).map(Into::into),
        })?;
    }
    if (budget, &options) == (Budget::default(), &Options::default()) {
        return Err(Mistake::BadSetting { typed: "/set".into(), meant: None });
    }
    Ok(Command::Set(budget, options))
}

/// Stores one setting. Returns `None` for an unknown key, or a value that does not fit it.
fn assign(key: &str, value: &str, budget: &mut Budget, options: &mut Options) -> Option<()> {
    let lower = value.to_lowercase();
    let count = || value.parse().ok().filter(|count| *count > 0);
    // A name may become a program's argument, so it must not look like an option.
    let name = || {
        (value.starts_with(char::is_alphanumeric) && value.len() <= 200).then(|| value.to_owned())
    };
    match key {
        "agent" => options.agent = Some(name()?),
        "model" => options.model = Some(name()?),
        "base_branch" => options.base_branch = Some(name()?),
        "max_turns" => options.max_turns = Some(count()?),
        "flow" => options.flow = Some(variant(&lower)?),
        "priority" => options.priority = Some(variant(lower.trim_start_matches("priority/"))?),
        "verify" => {
            options.verify = Some(
                ["off", "on", "false", "true", "no", "yes"].iter().position(|it| *it == lower)? % 2
                    == 1,
            )
        }
        "max_cost_usd" => {
            let cost = Usd::from_dollars(value.trim_matches('$').parse().ok()?);
            budget.cost = Some(cost.filter(|cost| *cost > Usd::ZERO)?);
        }
        "max_wall_time" => {
            budget.time =
                Some(humantime::parse_duration(&lower).ok().filter(|time| !time.is_zero())?)
        }
        "max_attempts" => budget.attempts = Some(count()?),
        _ => return None,
    }
    Some(())
}

fn variant<T: DeserializeOwned>(name: &str) -> Option<T> {
    T::deserialize(IntoDeserializer::<value::Error>::into_deserializer(name)).ok()
}
