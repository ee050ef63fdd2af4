//! Cuts a ranking where its scores fall, and adds the tests of what is left.

use super::{File, RepoMap, kind::Kind, query::Query, rank::Ranked, related_tests};

const MOST_FILES: usize = 12;
/// So many are listed whatever their scores, since even a sure guess may be wrong.
const FEWEST_FILES: usize = 4;
/// The list ends where a file is this many times less likely than the first.
const FALL: f32 = 50.0;
/// How many examples, documents, settings or tests the ranking may bring, of each kind. They
/// repeat each other's words, so they come in crowds.
const MOST_OF_A_KIND: usize = 2;

/// The files worth a place in a prompt: the best of `ranked`, and then their tests.
pub fn shortlist<'a>(map: &'a RepoMap, ranked: &[Ranked], query: &Query) -> Vec<&'a File> {
    let least = ranked.first().map_or(0.0, |best| best.score / FALL);
    let mut best: Vec<(usize, f32)> = Vec::new();
    for Ranked { path, score, .. } in ranked {
        if best.len() == MOST_FILES || (best.len() >= FEWEST_FILES && *score < least) {
            break;
        }
        let Some(file) = map.index_of(path) else { continue };
        let kind = map.files[file].kind;
        let alike = best.iter().filter(|&&(other, _)| map.files[other].kind == kind).count();
        if kind == Kind::Source || alike < MOST_OF_A_KIND {
            best.push((file, *score));
        }
    }
    let mut files: Vec<_> = best.iter().map(|&(file, _)| file).collect();
    let mut tests = related_tests::find(map, &best, query);
    tests.retain(|test| !files.contains(test));
    files.extend(tests);
    files.into_iter().map(|file| &map.files[file]).collect()
}
