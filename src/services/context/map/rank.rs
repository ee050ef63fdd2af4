//! Adds the signals up to one ranking.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{
    RepoMap,
    kind::Kind,
    passages,
    query::Query,
    relations::{RELATIONS, Seed, spread},
    signals::{self, Signal},
    weights,
};

/// How many of the best files pass some of their score on to related ones.
const SEEDS: usize = 10;
/// How many of the best files come with the values of their signals.
const EXPLAINED: usize = 50;

#[derive(Clone, Debug, Serialize)]
pub struct Ranked {
    pub path: String,
    /// The file's share of the likelihood. The scores of all files add up to 1.
    pub score: f32,
    /// The signals that are not zero, by name. The weights are fitted on them.
    pub signals: BTreeMap<&'static str, f32>,
}

impl RepoMap {
    /// Every file, the likeliest to need a change for `query` first. It reads a few files, and
    /// so may block.
    pub fn rank(&self, query: &str) -> Vec<Ranked> {
        let query = Query::new(query);
        let mut scores: Vec<_> = self.files.iter().map(|file| handicap(file.kind)).collect();
        let mut signals = signals::all(self, &query);
        signals.iter().for_each(|signal| add(&mut scores, signal));
        let seeds: Vec<_> = best_first(&scores).take(SEEDS).collect();
        for &(name, relation) in RELATIONS {
            let signal = (name, spread(self, &seeds, relation));
            add(&mut scores, &signal);
            signals.push(signal);
        }
        for signal in passages::signals(self, &query, best_first(&scores).map(|(file, _)| file)) {
            add(&mut scores, &signal);
            signals.push(signal);
        }
        let ranked = |(place, (file, score)): (usize, Seed)| {
            let values = signals.iter().map(|(name, values)| (*name, values[file]));
            let signals = values.filter(|&(_, value)| place < EXPLAINED && value != 0.0).collect();
            Ranked { path: self.files[file].path.clone(), score, signals }
        };
        best_first(&scores).enumerate().map(ranked).collect()
    }

    /// Scales values so that the best source file has 1. Otherwise a changelog, which has every
    /// word and is in every commit, would set the scale.
    pub(super) fn scaled(&self, mut values: Vec<f32>) -> Vec<f32> {
        let weighed = values.iter().zip(&self.files).map(|(value, file)| match file.kind {
            Kind::Source => *value,
            _ => value / 1.5,
        });
        let best = weighed.fold(f32::MIN_POSITIVE, f32::max);
        values.iter_mut().for_each(|value| *value /= best);
        values
    }
}

/// The starting score of a kind of file. Tests and documents repeat an issue's words, but the
/// change is mostly elsewhere.
fn handicap(kind: Kind) -> f32 {
    match kind {
        Kind::Source => 0.0,
        Kind::Example => -2.0,
        Kind::Other => -3.5,
        Kind::Document => -4.5,
        Kind::Test | Kind::Generated => -5.5,
    }
}

fn add(scores: &mut [f32], (name, values): &Signal) {
    let weight = weights::of(name);
    scores.iter_mut().zip(values).for_each(|(score, value)| *score += weight * value);
}

/// Each file's index with its share by softmax, best first. Ties go by path.
fn best_first(scores: &[f32]) -> impl Iterator<Item = Seed> {
    let mut order: Vec<_> = (0..scores.len()).collect();
    order.sort_by(|&a, &b| scores[b].total_cmp(&scores[a]));
    let best = order.first().map_or(0.0, |&file| scores[file]);
    let sum: f32 = scores.iter().map(|score| (score - best).exp()).sum();
    order.into_iter().map(move |file| (file, (scores[file] - best).exp() / sum))
}
