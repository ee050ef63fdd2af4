//! Finds the tests to edit along with the best files. The ranking itself holds tests back.

use super::{
    File, RepoMap,
    bag::Bag,
    kind::{self, Kind},
    query::Query,
    relations::{self, Seed},
};

/// How many of the best source files have their tests looked for.
const SOURCES: usize = 5;
const MOST_TESTS: usize = 3;
/// A further test needs this part of the best one's score.
const LEAST_SHARE: f32 = 0.6;

/// The tests that are tied to the `best` files and most like the query, best first. A test that is
/// named for the first file is among them.
pub fn find(map: &RepoMap, best: &[Seed], query: &Query) -> Vec<usize> {
    let is_test = |file: &File| {
        file.kind == Kind::Test && kind::is_source_extension(&kind::extension(&file.path))
    };
    let tests: Vec<_> = (0..map.files.len()).filter(|&file| is_test(&map.files[file])).collect();
    let sources = sources(map, best);
    let search = |words: &Bag, field: fn(&File) -> &Bag| {
        up_to_one(words.search(tests.iter().map(|&test| field(&map.files[test]))))
    };
    let related = |relation| {
        let closeness = relations::spread(map, &sources, relation);
        Vec::from_iter(tests.iter().map(|&test| closeness[test]))
    };
    let ties = [
        related(relations::namesakes),
        related(relations::changed_with),
        up_to_one(related(relations::users_of)),
    ];
    let Some(first) = sources.first().map(|&(file, _)| &map.files[file]) else { return Vec::new() };
    let likenesses = [
        search(&query.text.words, |test| &test.digest.terms.words),
        search(&query.text.names, |test| &test.digest.terms.names),
        search(&query.title.words, |test| &test.digest.terms.words),
        search(&query.title.words, |test| &test.digest.defined_words),
        search(&query.title.words, |test| &test.path_words),
        search(&query.title.words, |test| &test.log_words),
        search(&first.path_words, |test| &test.path_words),
    ];
    let mut scored: Vec<_> = (tests.iter().enumerate())
        .filter(|&(at, _)| ties.iter().any(|tie| tie[at] > 0.0))
        .map(|(at, &test)| (test, ties.iter().chain(&likenesses).map(|all| all[at]).sum::<f32>()))
        .collect();
    scored.sort_by(|a, b| b.1.total_cmp(&a.1));

    let least = scored.first().map_or(0.0, |&(_, score)| score * LEAST_SHARE);
    let namesake = scored.iter().position(|&(test, _)| map.files[test].topic == first.topic);
    (scored.iter().enumerate())
        .filter(|&(at, &(_, score))| (at < MOST_TESTS && score >= least) || Some(at) == namesake)
        .map(|(_, &(test, _))| test)
        .collect()
}

/// The first source files, with shares that add up to 1. Square roots give the later ones a say.
fn sources(map: &RepoMap, best: &[Seed]) -> Vec<Seed> {
    let sources = best.iter().filter(|&&(file, _)| map.files[file].kind == Kind::Source);
    let sources = sources.take(SOURCES).map(|&(file, score)| (file, score.sqrt()));
    let sum = sources.clone().map(|(_, share)| share).sum::<f32>().max(f32::MIN_POSITIVE);
    sources.map(|(file, share)| (file, share / sum)).collect()
}

fn up_to_one(values: Vec<f32>) -> Vec<f32> {
    let best = values.iter().copied().fold(f32::MIN_POSITIVE, f32::max);
    values.into_iter().map(|value| value / best).collect()
}
