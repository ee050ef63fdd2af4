//! Where changes tend to go whatever the text says: to large files, and to those changed lately.

use super::{Signal, each, history::credit, times};
use crate::services::context::map::{RepoMap, query::Query};

pub fn signals(map: &RepoMap, query: &Query) -> Vec<Signal> {
    // These are most of what is known of a one-line task, but would drown what a full report says.
    let faded = |values| times(values, 1.0 - query.fullness());
    // A file that is in many commits matches any long text by its history alone.
    let busy = credit(map, |_| 1.0).into_iter().map(f32::ln_1p).collect();
    vec![
        ("prior.size", faded(each(map, |file| (file.digest.terms.words.total() + 30.0).ln()))),
        ("prior.latest", faded(activity(map, 8.0))),
        ("prior.recent", faded(activity(map, 80.0))),
        ("prior.busy", times(busy, -query.fullness() / 2.0)),
    ]
}

/// How often the file changed of late. A commit counts half after `half_life` further ones.
fn activity(map: &RepoMap, half_life: f32) -> Vec<f32> {
    let values = credit(map, |age| (-(age as f32) / half_life).exp2());
    values.into_iter().map(|value| (3.0 * value).ln_1p()).collect()
}
