//! Finds the file where a term is at home. To BM25, five uses are nearly as good as fifty, so it
//! cannot tell the file that is about something from those that deal with it in passing.

use crate::services::context::map::{RepoMap, bag::Bag, kind::Kind, matches::Matches};

/// Added to a term's uses, so that a single use does not make a home.
const UNSEEN_USES: f32 = 3.0;
/// Added to a file's share of the source, so that a tiny file is not the home of all its terms.
const UNSEEN_SHARE: f32 = 0.002;
/// A term starts to count where a file has this many times the uses that its size would give it.
const NOTABLE: f32 = 5.0;

/// How far the source's uses of the terms in `part` gather in each file.
pub fn home(map: &RepoMap, found: &Matches, part: &Bag) -> Vec<f32> {
    let is_source = |file: usize| map.files[file].kind == Kind::Source;
    let (mut uses, mut all) = (vec![UNSEEN_USES; found.term_count()], 1.0);
    for file in (0..map.files.len()).filter(|&file| is_source(file)) {
        found.in_text(file).iter().for_each(|hit| uses[hit.term()] += hit.count);
        all += found.lengths()[file];
    }
    let stress = found.stress(part);
    let values = found.lengths().iter().enumerate().map(|(file, length)| {
        let expected = length / all + UNSEEN_SHARE;
        let hits = found.in_text(file).iter().filter(|hit| stress[hit.term()] > 0.0);
        hits.map(|hit| {
            // Any other file is judged as if it joined the source.
            let uses = uses[hit.term()] + if is_source(file) { 0.0 } else { hit.count };
            stress[hit.term()] * (hit.count / uses / expected / NOTABLE).ln_1p()
        })
        .sum()
    });
    map.scaled(values.collect())
}
