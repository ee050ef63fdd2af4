//! Scores files by their ties to the best-ranked ones: references, shared commits and folders.

use super::{RepoMap, bag::Bag, kind};

/// A name that more files define says little about which of them is meant.
const MOST_DEFINERS: usize = 3;

/// The index of one of the best files so far, and its share of the likelihood.
pub type Seed = (usize, f32);
/// Gives each file's closeness to the file at this index, from 0 to 1.
type Relation = fn(&RepoMap, usize) -> Vec<f32>;

/// Each relation with its name in `weights.txt`.
pub const RELATIONS: &[(&str, Relation)] = &[
    ("related.changed_with", changed_with),
    ("related.used_by", used_by),
    ("related.users_of", users_of),
    ("related.same_folder", same_folder),
    ("related.namesakes", namesakes),
];

/// Passes each seed's share on to the files that are close to it.
pub fn spread(map: &RepoMap, seeds: &[Seed], relation: Relation) -> Vec<f32> {
    let mut values = vec![0.0; map.files.len()];
    for &(seed, share) in seeds {
        let mut closeness = relation(map, seed);
        closeness[seed] = 0.0;
        values.iter_mut().zip(closeness).for_each(|(value, close)| *value += share * close);
    }
    values.into_iter().map(f32::sqrt).collect()
}

/// The share of the seed's commits that also changed each file.
pub fn changed_with(map: &RepoMap, seed: usize) -> Vec<f32> {
    let mut together = vec![0.0; map.files.len()];
    for change in map.history.iter().filter(|change| change.files.contains(&seed)) {
        let weight = 1.0 / (change.files.len() as f32).sqrt();
        change.files.iter().for_each(|&file| together[file] += weight);
    }
    let all = together[seed] + 1.0;
    together.into_iter().map(|count| count / all).collect()
}

/// The files whose symbols the seed uses.
fn used_by(map: &RepoMap, seed: usize) -> Vec<f32> {
    let mut uses = vec![0.0; map.files.len()];
    let names = map.files[seed].digest.terms.names.terms().iter();
    for definers in names.filter_map(|name| map.definers.get(name)) {
        if definers.len() <= MOST_DEFINERS {
            definers.iter().for_each(|&file| uses[file] += 1.0 / definers.len() as f32);
        }
    }
    uses[seed] = 0.0;
    map.scaled(uses)
}

/// The files that use the seed's symbols.
pub fn users_of(map: &RepoMap, seed: usize) -> Vec<f32> {
    let is_rare = |name: &_| map.definers.get(name).is_none_or(|all| all.len() <= MOST_DEFINERS);
    let own: Bag = map.files[seed].digest.defined.terms().iter().copied().filter(is_rare).collect();
    let mut uses = own.search(map.files.iter().map(|file| &file.digest.terms.names));
    uses[seed] = 0.0;
    map.scaled(uses)
}

/// The files in the seed's folder. The more there are, the less each counts.
fn same_folder(map: &RepoMap, seed: usize) -> Vec<f32> {
    let folder = kind::split(&map.files[seed].path).0;
    let beside: Vec<_> =
        map.files.iter().map(|file| f32::from(kind::split(&file.path).0 == folder)).collect();
    let count: f32 = beside.iter().sum();
    beside.into_iter().map(|beside| beside / count.sqrt()).collect()
}

/// The files that are named like the seed: its test, its header, or its like for another backend.
pub fn namesakes(map: &RepoMap, seed: usize) -> Vec<f32> {
    map.files.iter().map(|file| f32::from(file.topic == map.files[seed].topic)).collect()
}
