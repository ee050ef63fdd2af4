//! Scores each file by itself: by its content, its symbols, its path and its history.

mod content;
mod history;
mod home;
mod path;
mod prior;
mod symbols;
mod telling;
mod tests_like_it;

use super::{File, RepoMap, bag::Bag, matches::Matches, query::Query};

/// A name in `weights.txt`, and a value for each file.
pub type Signal = (&'static str, Vec<f32>);

pub fn all(map: &RepoMap, query: &Query) -> Vec<Signal> {
    let messages = map.history.iter().map(|change| &change.commit.words);
    let in_messages = Matches::new(&query.text.words, messages);
    // One group at a time, since a long query's matches take much memory.
    let mut signals = content::words(map, query, &in_messages);
    signals.extend(content::phrases(map, query));
    signals.extend(path::signals(map, query));
    signals.extend(history::signals(map, query, &in_messages));
    signals.extend(prior::signals(map, query));
    let names = find(map, &query.names, |file| &file.digest.terms.names);
    signals.extend(content::names(map, query, &names));
    signals.extend(symbols::signals(map, query, &names));
    signals
}

fn find<'a>(map: &RepoMap, query: &'a Bag, field: fn(&File) -> &Bag) -> Matches<'a> {
    Matches::new(query, map.files.iter().map(field))
}

fn each(map: &RepoMap, value: impl Fn(&File) -> f32) -> Vec<f32> {
    map.files.iter().map(value).collect()
}

fn times(values: Vec<f32>, factor: f32) -> Vec<f32> {
    values.into_iter().map(|value| value * factor).collect()
}

/// Gives each file its strongest clue. A clue is the files that one mention may mean, and `worth`
/// says what it counts for each, given their number.
fn strongest(
    map: &RepoMap,
    clues: impl Iterator<Item = Vec<usize>>,
    worth: fn(f32) -> f32,
) -> Vec<f32> {
    let mut values = vec![0.0_f32; map.files.len()];
    for meant in clues {
        let worth = worth(meant.len() as f32);
        meant.into_iter().for_each(|file| values[file] = values[file].max(worth));
    }
    values
}

/// Lowers values that add up to over `few`: a text that names many files says less about each.
fn thinned(values: Vec<f32>, few: f32) -> Vec<f32> {
    let crowd = (values.iter().sum::<f32>() / few).max(1.0).sqrt();
    values.into_iter().map(|value| value / crowd).collect()
}
