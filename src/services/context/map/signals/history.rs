//! Whether a file changed in commits that read like the text.

use super::{Signal, find, home::home};
use crate::services::context::map::{RepoMap, matches::Matches, query::Query};

pub fn signals(map: &RepoMap, query: &Query, in_messages: &Matches) -> Vec<Signal> {
    let found = find(map, &query.text.words, |file| &file.log_words);
    let similar = |part| similar_commits(map, &in_messages.bm25(part));
    vec![
        ("history.words.text", map.scaled(found.bm25(&query.text.words))),
        ("history.words.title", map.scaled(found.bm25(&query.title.words))),
        ("history.home.title", home(map, &found, &query.title.words)),
        ("history.similar.text", similar(&query.text.words)),
        ("history.similar.title", similar(&query.title.words)),
        ("history.similar.area", similar(&query.area)),
    ]
}

/// How much the commits whose messages are most alike changed the file.
fn similar_commits(map: &RepoMap, likeness: &[f32]) -> Vec<f32> {
    let values = credit(map, |age| likeness[age].powi(4) / (1.0 + age as f32 / 300.0).sqrt());
    map.scaled(values.into_iter().map(f32::sqrt).collect())
}

/// Shares the `worth` of each past commit, given its age, among its files.
pub fn credit(map: &RepoMap, worth: impl Fn(usize) -> f32) -> Vec<f32> {
    let mut values = vec![0.0; map.files.len()];
    for (age, change) in map.history.iter().enumerate() {
        let share = worth(age) / (change.files.len() as f32).sqrt();
        change.files.iter().for_each(|&file| values[file] += share);
    }
    values
}
