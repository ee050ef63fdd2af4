//! How well a file's words, phrases and names match the text.

use rustc_hash::FxHashMap;

use super::{Signal, each, find, home::home, telling};
use crate::services::context::map::{
    RepoMap, bag::Bag, kind::Kind, matches::Matches, query::Query,
};

pub fn words(map: &RepoMap, query: &Query, in_messages: &Matches) -> Vec<Signal> {
    let found = find(map, &query.text.words, |file| &file.digest.terms.words);
    let odds = telling::log_odds(map, &found, in_messages);
    let telling = |part: &Bag| {
        let weights = found.stress(part).into_iter().zip(&odds).map(|(stress, odds)| stress * odds);
        map.scaled(found.scores(&Vec::from_iter(weights)))
    };
    vec![
        ("words.text", map.scaled(found.bm25(&query.text.words))),
        ("words.title", map.scaled(found.bm25(&query.title.words))),
        ("words.telling.text", telling(&query.text.words)),
        ("words.telling.title", telling(&query.title.words)),
        ("words.telling.prose", telling(&query.prose.words)),
        ("words.home.title", home(map, &found, &query.title.words)),
        ("words.of_test", matching_test(map, &found.bm25(&query.text.words))),
    ]
}

pub fn phrases(map: &RepoMap, query: &Query) -> Vec<Signal> {
    let found = find(map, &query.text.phrases, |file| &file.digest.terms.phrases);
    vec![
        ("phrases.text", map.scaled(found.bm25(&query.text.phrases))),
        ("phrases.title", map.scaled(found.bm25(&query.title.phrases))),
        ("phrases.prose", map.scaled(found.bm25(&query.prose.phrases))),
        ("phrases.home.text", home(map, &found, &query.text.phrases)),
        ("phrases.home.prose", home(map, &found, &query.prose.phrases)),
    ]
}

pub fn names(map: &RepoMap, query: &Query, found: &Matches) -> Vec<Signal> {
    vec![
        ("names.text", map.scaled(found.bm25(&query.text.names))),
        ("names.identifiers", map.scaled(found.bm25(&query.identifiers))),
        ("names.home.title", home(map, found, &query.title.names)),
    ]
}

/// How well the file's test scores. Tests describe behaviour in the words of a user.
fn matching_test(map: &RepoMap, scores: &[f32]) -> Vec<f32> {
    let tests = map.files.iter().zip(scores).filter(|(file, _)| file.kind == Kind::Test);
    let top = tests.clone().map(|(_, &score)| score).fold(f32::MIN_POSITIVE, f32::max);
    let mut best = FxHashMap::default();
    for (test, score) in tests {
        let best = best.entry(test.topic).or_insert(0.0);
        *best = f32::max(*best, (score / top).powi(2));
    }
    each(map, |file| best.get(&file.topic).copied().unwrap_or(0.0))
}
