//! Where changes tend to go whatever the text says: to large files, and to those changed lately.

use super::{Signal, each, history::credit};
use crate::services::context::map::{RepoMap, query::Query};

/// These signals count half for a text with so many different words. They are most of what is known
/// of a one-line task, but would drown what a full report says.
const HALVING_WORDS: f32 = 15.0;

pub fn signals(map: &RepoMap, query: &Query) -> Vec<Signal> {
    let share = HALVING_WORDS / (HALVING_WORDS + query.text.words.terms().len() as f32);
    let faded = |values: Vec<f32>| values.into_iter().map(|value| value * share).collect();
    vec![
        ("prior.size", faded(each(map, |file| (file.digest.terms.words.total() + 30.0).ln()))),
        ("prior.latest", faded(activity(map, 8.0))),
        ("prior.recent", faded(activity(map, 80.0))),
    ]
}

/// How often the file changed of late. A commit counts half after `half_life` further ones.
fn activity(map: &RepoMap, half_life: f32) -> Vec<f32> {
    let values = credit(map, |age| (-(age as f32) / half_life).exp2());
    values.into_iter().map(|value| (3.0 * value).ln_1p()).collect()
}
