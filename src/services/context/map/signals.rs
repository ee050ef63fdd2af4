//! Scores each file by itself: by its words, its symbols, its path and its history.

use rustc_hash::FxHashMap;

use super::{
    File, RepoMap,
    bag::{Bag, Term},
    kind::{self, Kind},
    query::Query,
};

/// Gives a value for each file.
type Signal = fn(&RepoMap, &Query) -> Vec<f32>;

/// Each signal with its weight, in log-odds: one point more makes a file e times as likely.
pub const SIGNALS: &[(f32, Signal)] = &[
    // Content
    (1.3, |map, query| search(map, &query.text.words, |file| &file.digest.terms.words)),
    (1.2, |map, query| search(map, &query.title.words, |file| &file.digest.terms.words)),
    (0.9, |map, query| search(map, &query.text.phrases, |file| &file.digest.terms.phrases)),
    (0.4, |map, query| search(map, &query.title.phrases, |file| &file.digest.terms.phrases)),
    (1.0, |map, query| search(map, &query.text.names, |file| &file.digest.terms.names)),
    (0.4, matching_test),
    (0.15, size),
    // Symbols
    (1.5, |map, query| search(map, &query.identifiers, |file| &file.digest.terms.names)),
    (1.2, |map, query| search(map, &query.identifiers, |file| &file.digest.defined)),
    (0.4, |map, query| search(map, &query.title.words, |file| &file.digest.defined_words)),
    // Path
    (0.9, |map, query| search(map, &query.text.words, |file| &file.path_words)),
    (1.0, |map, query| search(map, &query.title.words, |file| &file.path_words)),
    (0.8, |map, query| search(map, &query.area, |file| &file.path_words)),
    (0.5, module_named),
    (10.0, path_named),
    // History
    (0.6, |map, query| search(map, &query.text.words, |file| &file.log_words)),
    (0.8, |map, query| search(map, &query.title.words, |file| &file.log_words)),
    (1.0, |map, query| similar_commits(map, &query.text.words)),
    (0.5, |map, query| similar_commits(map, &query.title.words)),
    (0.7, |map, query| similar_commits(map, &query.area)),
    (0.75, |map, _| activity(map, 8.0)),
    (0.15, |map, _| activity(map, 80.0)),
];

fn each(map: &RepoMap, value: impl Fn(&File) -> f32) -> Vec<f32> {
    map.files.iter().map(value).collect()
}

fn search(map: &RepoMap, query: &Bag, field: fn(&File) -> &Bag) -> Vec<f32> {
    map.scaled(query.search(map.files.iter().map(field)))
}

/// Whether the text has the file's name without its extension, as that of a module or a class.
fn module_named(map: &RepoMap, query: &Query) -> Vec<f32> {
    each(map, |file| f32::from(query.text.names.contains(Term::of(kind::subject(&file.path)))))
}

/// Whether the text gives the file's path, in prose, a link or a stack trace.
fn path_named(map: &RepoMap, query: &Query) -> Vec<f32> {
    let mut values = vec![0.0; map.files.len()];
    for written in &query.paths {
        let meant = map.paths.resolve(written);
        for file in meant.iter().filter_map(|path| map.index_of(path)) {
            values[file] = f32::max(values[file], 1.0 / (meant.len() as f32).sqrt());
        }
    }
    // A log that lists many files says less about each.
    let crowd = (values.iter().sum::<f32>() / 8.0).max(1.0).sqrt();
    values.into_iter().map(|value| value / crowd).collect()
}

/// How much the commits whose messages are like the text changed the file.
fn similar_commits(map: &RepoMap, words: &Bag) -> Vec<f32> {
    let likeness = words.search(map.history.iter().map(|change| &change.commit.words));
    let values = credit(map, |age| likeness[age].powi(4) / (1.0 + age as f32 / 300.0).sqrt());
    map.scaled(values.into_iter().map(f32::sqrt).collect())
}

/// How often the file changed of late. A commit counts half after `half_life` further ones.
fn activity(map: &RepoMap, half_life: f32) -> Vec<f32> {
    let values = credit(map, |age| (-(age as f32) / half_life).exp2());
    values.into_iter().map(|value| (3.0 * value).ln_1p()).collect()
}

/// Shares the `worth` of each past commit, given its age, among its files.
fn credit(map: &RepoMap, worth: impl Fn(usize) -> f32) -> Vec<f32> {
    let mut values = vec![0.0; map.files.len()];
    for (age, change) in map.history.iter().enumerate() {
        let share = worth(age) / (change.files.len() as f32).sqrt();
        change.files.iter().for_each(|&file| values[file] += share);
    }
    values
}

/// Favours large files, since more happens in them.
fn size(map: &RepoMap, _: &Query) -> Vec<f32> {
    each(map, |file| (file.digest.terms.words.total() + 30.0).ln())
}

/// How well the file's test matches. Tests describe behaviour in the words of a user.
fn matching_test(map: &RepoMap, query: &Query) -> Vec<f32> {
    let tests: Vec<_> = map.files.iter().filter(|file| file.kind == Kind::Test).collect();
    let scores = query.text.words.search(tests.iter().map(|test| &test.digest.terms.words));
    let top = scores.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
    let mut best = FxHashMap::default();
    for (test, score) in tests.into_iter().zip(scores) {
        let best = best.entry(test.topic).or_insert(0.0);
        *best = f32::max(*best, (score / top).powi(2));
    }
    each(map, |file| best.get(&file.topic).copied().unwrap_or(0.0))
}
