//! Cuts a ranking where its scores fall, and adds the tests of what is left.

use super::{File, RepoMap, kind::Kind, query::Query, rank::Ranked, related_tests};

/// No file further down is listed. The command line passes no more than these.
const PLACES_READ: usize = 50;
/// After so many files, only documents, settings and related tests are added.
const MOST_FILES: usize = 12;
/// So many are listed whatever their scores, since even a sure guess may be wrong.
const FEWEST_FILES: usize = 5;
/// The list ends where a file is this many times less likely than the first.
const FALL: f32 = 50.0;
/// Documents and settings may fall further: the ranking holds them back, and each takes one line.
const FALL_OF_TEXT: f32 = 500.0;
/// How many examples, documents, settings or tests the ranking may bring, of each kind. They
/// repeat each other's words, so they come in crowds.
const MOST_OF_A_KIND: usize = 2;

/// The files worth a place in a prompt: the best of `ranked`, and then their tests.
pub fn shortlist<'a>(map: &'a RepoMap, ranked: &[Ranked], query: &Query) -> Vec<&'a File> {
    let top = ranked.first().map_or(0.0, |best| best.score);
    let mut best: Vec<(usize, f32)> = Vec::new();
    for Ranked { path, score, .. } in ranked.iter().take(PLACES_READ) {
        let Some(file) = map.index_of(path) else { continue };
        let kind = map.files[file].kind;
        let alike = best.iter().filter(|&&(other, _)| map.files[other].kind == kind).count();
        let is_likely = match kind {
            Kind::Document | Kind::Other => *score >= top / FALL_OF_TEXT,
            _ => *score >= top / FALL && best.len() < MOST_FILES,
        };
        let is_crowded = kind != Kind::Source && alike == MOST_OF_A_KIND;
        if (is_likely || best.len() < FEWEST_FILES) && !is_crowded {
            best.push((file, *score));
        }
    }
    let mut files: Vec<_> = best.iter().map(|&(file, _)| file).collect();
    let mut tests = related_tests::find(map, &best, query);
    tests.retain(|test| !files.contains(test));
    files.extend(tests);
    files.into_iter().map(|file| &map.files[file]).collect()
}
