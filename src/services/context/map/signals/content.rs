//! How well a file's words, phrases and names match the text.

use super::{Signal, find, home::home, telling, tests_like_it, times};
use crate::services::context::map::{RepoMap, bag::Bag, matches::Matches, query::Query};

pub fn words(map: &RepoMap, query: &Query, in_messages: &Matches) -> Vec<Signal> {
    let found = find(map, &query.text.words, |file| &file.digest.terms.words);
    let odds = telling::log_odds(map, &found, in_messages);
    let telling = |part: &Bag| {
        let weights = found.stress(part).into_iter().zip(&odds).map(|(stress, odds)| stress * odds);
        map.scaled(found.scores(&Vec::from_iter(weights)))
    };
    let scores = found.bm25(&query.text.words);
    let changed_with = times(tests_like_it::changed_with(map, &scores), query.fullness());
    vec![
        ("words.of_test", tests_like_it::named_for(map, &scores)),
        ("history.with_tests", changed_with),
        ("words.text", map.scaled(scores)),
        ("words.title", map.scaled(found.bm25(&query.title.words))),
        ("words.telling.text", telling(&query.text.words)),
        ("words.telling.title", telling(&query.title.words)),
        ("words.telling.prose", telling(&query.prose.words)),
        ("words.home.title", home(map, &found, &query.title.words)),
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
