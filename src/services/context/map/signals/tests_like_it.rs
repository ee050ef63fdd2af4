//! Finds a file through the tests that match the text. Tests describe behaviour in a user's words.

use rustc_hash::FxHashMap;

use super::{each, history::credit};
use crate::services::context::map::{RepoMap, kind::Kind};

/// How many of the best tests have their commits looked at.
const TESTS_FOLLOWED: usize = 15;

/// How well the test that is named for the file scores.
pub fn named_for(map: &RepoMap, scores: &[f32]) -> Vec<f32> {
    let tests = map.files.iter().zip(scores).filter(|(file, _)| file.kind == Kind::Test);
    let top = tests.clone().map(|(_, &score)| score).fold(f32::MIN_POSITIVE, f32::max);
    let mut best = FxHashMap::default();
    for (test, score) in tests {
        let best = best.entry(test.topic).or_insert(0.0);
        *best = f32::max(*best, (score / top).powi(2));
    }
    each(map, |file| best.get(&file.topic).copied().unwrap_or(0.0))
}

/// How much of the history of the best tests the file shares.
pub fn changed_with(map: &RepoMap, scores: &[f32]) -> Vec<f32> {
    let is_test = |file: usize| map.files[file].kind == Kind::Test;
    let mut best = Vec::from_iter((0..scores.len()).filter(|&it| is_test(it) && scores[it] > 0.0));
    best.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    let mut worth = vec![0.0; map.files.len()];
    for &test in best.iter().take(TESTS_FOLLOWED) {
        let commits = map.history.iter().filter(|change| change.files.contains(&test)).count();
        worth[test] = (scores[test] / scores[best[0]]).powi(4) / (commits + 1) as f32;
    }
    let values = credit(map, |age| map.history[age].files.iter().map(|&file| worth[file]).sum());
    let of_others = |(file, value): (usize, f32)| if is_test(file) { 0.0 } else { value.sqrt() };
    map.scaled(values.into_iter().enumerate().map(of_others).collect())
}
