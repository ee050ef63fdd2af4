//! What the tokens of a call to a model cost.

use std::{collections::BTreeMap, sync::LazyLock};

use regex::Regex;
use serde::{Deserialize, Deserializer, de::Error};
use serde_json::Value;

use crate::support::{
    money::{GuessedPrice, Usd},
    text,
};

/// Dollars per million tokens.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Price {
    #[serde(deserialize_with = "dollars")]
    input: f64,
    #[serde(deserialize_with = "dollars")]
    output: f64,
    /// The price of cached input. It defaults to a tenth of `input`.
    #[serde(default, deserialize_with = "dollars")]
    cache_read: Option<f64>,
}

const fn price(input: f64, output: f64, cache_read: f64) -> Price {
    Price { input, output, cache_read: Some(cache_read) }
}

/// Models, the prompt size from which a price holds, and that price. The first match wins.
type List = &'static [(&'static [&'static str], u64, Price)];

/// Anthropic's prices. The names leave out `claude-`.
const ANTHROPIC: List = &[
    (&["fable-5-1", "mythos-5-1"], 0, price(10.0, 50.0, 0.25)),
    (&["fable-5", "mythos-5"], 0, price(10.0, 50.0, 1.0)),
    (&["opus-5-5"], 0, price(4.0, 20.0, 0.2)),
    (&["opus-5", "opus-4-8", "opus-4-7", "opus-4-6", "opus-4-5"], 0, price(5.0, 25.0, 0.5)),
    (&["opus-4-1", "opus-4-0", "opus-4"], 0, price(15.0, 75.0, 1.5)),
    (&["sonnet-5-5"], 0, price(2.0, 10.0, 0.1)),
    (&["sonnet-5"], 0, price(2.0, 10.0, 0.2)),
    (&["sonnet-4-5", "sonnet-4-0", "sonnet-4"], 200_001, price(6.0, 22.5, 0.6)),
    (&["sonnet-4-6", "sonnet-4-5", "sonnet-4-0", "sonnet-4"], 0, price(3.0, 15.0, 0.3)),
    (&["haiku-5-5"], 100_001, price(0.5, 2.5, 0.05)),
    (&["haiku-5-5"], 0, price(0.1, 0.5, 0.01)),
    (&["haiku-4-5"], 0, price(1.0, 5.0, 0.1)),
    (&["3-5-haiku"], 0, price(0.8, 4.0, 0.08)),
];

/// OpenAI's prices in the standard tier. The names leave out `gpt-`.
const OPENAI: List = &[
    (&["6-astra"], 272_001, price(20.0, 75.0, 2.0)),
    (&["6-astra"], 0, price(10.0, 50.0, 1.0)),
    (&["6-1-sol"], 272_001, price(4.0, 15.0, 0.2)),
    (&["6-1-sol"], 0, price(2.0, 10.0, 0.1)),
    (&["6-1-terra"], 272_001, price(2.0, 7.5, 0.1)),
    (&["6-1-terra"], 0, price(1.0, 5.0, 0.05)),
    (&["6-sol"], 272_001, price(4.0, 15.0, 0.4)),
    (&["6-sol"], 0, price(2.0, 10.0, 0.2)),
    (&["6-luna"], 272_001, price(0.2, 0.75, 0.02)),
    (&["6-luna"], 0, price(0.1, 0.5, 0.01)),
    (&["5-6-sol", "5-6"], 272_001, price(8.0, 30.0, 0.8)),
    (&["5-6-sol", "5-6"], 0, price(4.0, 20.0, 0.4)),
    (&["5-6-terra"], 272_001, price(4.0, 18.0, 0.4)),
    (&["5-6-terra"], 0, price(2.0, 12.0, 0.2)),
    (&["5-6-luna"], 272_001, price(0.4, 1.8, 0.04)),
    (&["5-6-luna"], 0, price(0.2, 1.2, 0.02)),
    (&["5-5"], 272_001, price(10.0, 45.0, 1.0)),
    (&["5-5"], 0, price(5.0, 30.0, 0.5)),
    (&["5-4"], 272_001, price(5.0, 22.5, 0.5)),
    (&["5-4"], 0, price(2.5, 15.0, 0.25)),
    (&["5-4-mini"], 0, price(0.75, 4.5, 0.075)),
    (&["5-4-nano"], 0, price(0.2, 1.25, 0.02)),
    (&["5-3-codex", "5-2"], 0, price(1.75, 14.0, 0.175)),
    (&["5-1", "5"], 0, price(1.25, 10.0, 0.125)),
    (&["5-mini"], 0, price(0.25, 2.0, 0.025)),
    (&["5-nano"], 0, price(0.05, 0.4, 0.005)),
    // These cost more than an unknown model is taken to, and a cache saves nothing.
    (&["5-5-pro", "5-4-pro"], 272_001, price(60.0, 270.0, 60.0)),
    (&["5-5-pro", "5-4-pro"], 0, price(30.0, 180.0, 30.0)),
    (&["5-2-pro"], 0, price(21.0, 168.0, 21.0)),
    (&["5-pro"], 0, price(15.0, 120.0, 15.0)),
];

/// Google's prices in the paid tier, without introductory offers. The names leave out `gemini-`.
const GOOGLE: List = &[
    (&["4-argon"], 0, price(4.0, 20.0, 0.2)),
    (&["3-8-flash", "3-7-flash", "3-6-flash"], 0, price(1.5, 7.5, 0.15)),
    (&["3-5-flash"], 0, price(1.5, 9.0, 0.15)),
    (&["3-5-flash-lite", "2-5-flash"], 0, price(0.3, 2.5, 0.03)),
    (&["3-1-pro-preview", "3-1-pro-preview-customtools"], 200_001, price(4.0, 18.0, 0.4)),
    (&["3-1-pro-preview", "3-1-pro-preview-customtools"], 0, price(2.0, 12.0, 0.2)),
    (&["3-1-flash-lite"], 0, price(0.25, 1.5, 0.025)),
    (&["3-flash-preview"], 0, price(0.5, 3.0, 0.05)),
    (&["2-5-pro"], 200_001, price(2.5, 15.0, 0.25)),
    (&["2-5-pro"], 0, price(1.25, 10.0, 0.125)),
    (&["2-5-flash-lite"], 0, price(0.1, 0.4, 0.01)),
];

/// The price assumed for an unknown model. It is high, since a wrong guess must stop a run early.
const UNKNOWN: Price = price(15.0, 75.0, 1.5);

/// Among the operator's prices, the name for every model that has none of its own.
const ANY_MODEL: &str = "*";

const LONGEST_NAME: usize = 100;

const CACHE_WRITE: f64 = 1.25;
const CACHE_WRITE_FOR_AN_HOUR: f64 = 2.0;
const WEB_SEARCH: f64 = 0.01;

/// A field of the usage, its value, and the most by which that has multiplied a price.
const SURCHARGES: &[(&str, &str, f64)] = &[("speed", "fast", 6.0), ("inference_geo", "us", 1.1)];

#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub input: u64,
    pub output: u64,
    cache_read: u64,
    cache_write: u64,
    /// The part of `cache_write` that is kept for an hour.
    cache_write_hour: u64,
    searches: u64,
    surcharged: [bool; SURCHARGES.len()],
}

impl Usage {
    /// Builds the usage for an API whose count of the prompt includes the cached part.
    pub fn of(prompt: u64, cache_read: u64, cache_write: u64, output: u64) -> Self {
        let input = prompt.saturating_sub(cache_read).saturating_sub(cache_write);
        Self { input, output, cache_read, cache_write, ..Self::default() }
    }

    /// Merges in a `usage` object of the Messages API. Its counts are totals so far, and any may be
    /// left out.
    pub fn update(&mut self, usage: &Value) {
        for (count, field) in [
            (&mut self.input, "/input_tokens"),
            (&mut self.output, "/output_tokens"),
            (&mut self.cache_read, "/cache_read_input_tokens"),
            (&mut self.cache_write, "/cache_creation_input_tokens"),
            (&mut self.cache_write_hour, "/cache_creation/ephemeral_1h_input_tokens"),
            (&mut self.searches, "/server_tool_use/web_search_requests"),
        ] {
            *count = usage.pointer(field).and_then(Value::as_u64).unwrap_or(0).max(*count);
        }
        for (applies, &(field, value, _)) in self.surcharged.iter_mut().zip(SURCHARGES) {
            *applies |= usage[field] == value;
        }
    }

    pub fn prompt(&self) -> u64 {
        self.input.saturating_add(self.cache_read).saturating_add(self.cache_write)
    }

    pub fn cost(&self, model: &str, own_prices: &BTreeMap<String, Price>) -> Usd {
        let price = find(model, self.prompt(), own_prices).unwrap_or(UNKNOWN);
        let short_write = self.cache_write.saturating_sub(self.cache_write_hour);
        let tokens = [
            (self.input, price.input),
            (self.output, price.output),
            (self.cache_read, price.cache_read.unwrap_or(price.input / 10.0)),
            (short_write, price.input * CACHE_WRITE),
            (self.cache_write_hour, price.input * CACHE_WRITE_FOR_AN_HOUR),
        ];
        let dollars: f64 = tokens.iter().map(|&(count, rate)| count as f64 * rate / 1e6).sum();
        let surcharges = SURCHARGES.iter().zip(self.surcharged).filter(|(_, applies)| *applies);
        let factor: f64 = surcharges.map(|((.., factor), _)| factor).product();
        let dollars = dollars * factor + self.searches as f64 * WEB_SEARCH;
        Usd::from_dollars(dollars.min(f64::MAX)).expect("prices are not negative")
    }
}

/// Returns the price that is assumed for the model, or `None` if its price is known.
pub(super) fn guess(model: &str, own_prices: &BTreeMap<String, Price>) -> Option<GuessedPrice> {
    let Price { input, output, .. } = UNKNOWN;
    let unknown = find(model, 0, own_prices).is_none();
    unknown.then(|| GuessedPrice { model: text::clip(model, LONGEST_NAME).into(), input, output })
}

fn find(model: &str, prompt: u64, own_prices: &BTreeMap<String, Price>) -> Option<Price> {
    let own = own_prices.get(model).or(own_prices.get(ANY_MODEL));
    own.copied().or_else(|| listed(model, prompt))
}

fn listed(model: &str, prompt: u64) -> Option<Price> {
    // Gateways add a vendor before the name, and a date or version after it.
    static NAME: LazyLock<Regex> = LazyLock::new(|| {
        let version = r"[-@]\d{8}.*|-\d{4}-\d\d-\d\d|-latest|-v\d.*|\[1m\]";
        Regex::new(&format!("(claude|gpt|gemini)-(.+?)(?:{version})?$")).expect("a valid pattern")
    });
    let (_, [family, name]) = NAME.captures(model)?.extract();
    let list = match family {
        "claude" => ANTHROPIC,
        "gpt" => OPENAI,
        _ => GOOGLE,
    };
    let name = name.replace('.', "-");
    let fits = |(models, from, _): &&(&[&str], u64, _)| models.contains(&&*name) && prompt >= *from;
    list.iter().find(fits).map(|&(.., price)| price)
}

fn dollars<'de, D: Deserializer<'de>, T: From<f64>>(deserializer: D) -> Result<T, D::Error> {
    let dollars = f64::deserialize(deserializer)?;
    let valid = Usd::from_dollars(dollars).map(|_| dollars.into());
    valid.ok_or_else(|| D::Error::custom("a price is in dollars per million tokens, and 0 or more"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn cost(model: &str, counts: Value) -> f64 {
        let own = toml::from_str("local = { input = 1, output = 0.5 }").unwrap();
        let mut usage = Usage::default();
        usage.update(&counts);
        usage.cost(model, &own).dollars()
    }

    #[test]
    fn a_model_is_known_by_any_of_its_names_and_an_unknown_one_is_dear() {
        for (model, dollars) in [
            ("claude-sonnet-4-5", 15.0),
            ("claude-sonnet-4-5-20250929", 15.0),
            ("us.anthropic.claude-haiku-4-5-20251001-v1:0", 5.0),
            ("anthropic/claude-opus-4.5", 25.0),
            ("claude-opus-5-5[1m]", 20.0),
            ("claude-haiku-5-5-9", 75.0),
            ("gpt-6.1-sol", 10.0),
            ("openai/gpt-5.5-2026-04-23", 30.0),
            ("gpt-5.5-pro", 180.0),
            ("gpt-5.5-turbo", 75.0),
            ("gemini-4-argon", 20.0),
            ("models/gemini-3.5-flash-lite", 2.5),
            ("something-else", 75.0),
            ("local", 0.5),
        ] {
            assert_eq!(cost(model, json!({"output_tokens": 1_000_000})), dollars, "{model}");
        }
    }

    #[test]
    fn caches_searches_long_prompts_and_surcharges_count() {
        let hour = json!({"ephemeral_1h_input_tokens": 1000});
        for (usage, dollars) in [
            (json!({"cache_read_input_tokens": 1000, "input_tokens": null}), 0.0003),
            (json!({"cache_creation_input_tokens": 1000}), 0.00375),
            (json!({"cache_creation_input_tokens": 2000, "cache_creation": hour}), 0.00975),
            (json!({"server_tool_use": {"web_search_requests": 2}}), 0.02),
            (json!({"input_tokens": 300_000}), 1.8),
            (json!({"input_tokens": 1000, "speed": "fast"}), 0.018),
        ] {
            assert_eq!(cost("claude-sonnet-4-5", usage.clone()), dollars, "{usage}");
        }
    }

    #[test]
    fn a_long_prompt_costs_more_at_openai_and_google() {
        for (model, tokens, dollars) in [
            ("gpt-6.1-sol", 272_000, 0.544),
            ("gpt-6.1-sol", 300_000, 1.2),
            ("gemini-3.1-pro-preview", 200_000, 0.4),
            ("gemini-3.1-pro-preview", 300_000, 1.2),
        ] {
            assert_eq!(cost(model, json!({"input_tokens": tokens})), dollars, "{model}");
        }
    }

    #[test]
    fn a_negative_price_is_refused() {
        let error = toml::from_str::<Price>("input = -1\noutput = 1").unwrap_err();
        assert!(error.message().contains("0 or more"), "{error}");
    }
}
