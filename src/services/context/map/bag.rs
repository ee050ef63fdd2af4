//! Counted sets of hashed terms, and BM25 over them.

use serde::{Deserialize, Serialize};

/// BM25's `k1`: how soon repeating a term stops adding to a score.
const SATURATION: f32 = 1.2;
/// BM25's `b`: how much a long text is marked down.
const LENGTH_PENALTY: f32 = 0.75;

/// The hash of a word, name or phrase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Term(#[serde(with = "postcard::fixint::le")] u32);

impl Term {
    pub fn of(text: &str) -> Self {
        Self(crc32fast::hash(text.as_bytes()))
    }

    /// The phrase of this word and the `next`.
    pub fn then(self, next: Self) -> Self {
        Self(self.0.wrapping_mul(0x9e37_79b1).rotate_left(15) ^ next.0)
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Bag {
    /// The distinct terms, sorted. `counts` says how often each occurs.
    terms: Vec<Term>,
    counts: Vec<u8>,
    total: u32,
}

impl From<Vec<Term>> for Bag {
    fn from(mut all: Vec<Term>) -> Self {
        all.sort_unstable();
        let runs = all.chunk_by(|a, b| a == b);
        let (mut terms, mut counts): (Vec<_>, Vec<_>) =
            runs.map(|run| (run[0], u8::try_from(run.len()).unwrap_or(u8::MAX))).unzip();
        terms.shrink_to_fit();
        counts.shrink_to_fit();
        Self { terms, counts, total: all.len() as u32 }
    }
}

impl FromIterator<Term> for Bag {
    fn from_iter<I: IntoIterator<Item = Term>>(terms: I) -> Self {
        Vec::from_iter(terms).into()
    }
}

impl Bag {
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// How many terms went in, repeats included.
    pub fn total(&self) -> f32 {
        self.total as f32
    }

    pub fn contains(&self, term: Term) -> bool {
        self.terms.binary_search(&term).is_ok()
    }

    /// For each term that both bags have, its index here and its index in `other`.
    pub fn shared<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (usize, usize)> + 'a {
        let flip = self.terms.len() > other.terms.len();
        let (small, large) = if flip { (other, self) } else { (self, other) };
        small.terms.iter().enumerate().filter_map(move |(here, term)| {
            let there = large.terms.binary_search(term).ok()?;
            Some(if flip { (there, here) } else { (here, there) })
        })
    }

    /// The BM25 score of each of `texts`, with this bag as the query.
    pub fn search<'a>(&self, texts: impl Iterator<Item = &'a Bag>) -> Vec<f32> {
        let texts: Vec<_> = texts.collect();
        let mut holders = vec![0; self.terms.len()];
        let mut hits = Vec::new();
        for (index, text) in texts.iter().enumerate() {
            for (term, position) in self.shared(text) {
                holders[term] += 1;
                hits.push((index as u32, term as u32, text.counts[position]));
            }
        }
        let filled = texts.iter().filter(|text| text.total > 0).count();
        let usual_length = texts.iter().map(|text| text.total()).sum::<f32>() / filled as f32;
        let weights: Vec<_> = (holders.iter().zip(&self.counts))
            .map(|(&holders, &asked)| rarity(holders, filled) * (1.0 + f32::from(asked).ln()))
            .collect();
        let mut scores = vec![0.0; texts.len()];
        for (index, term, count) in hits {
            let (index, count) = (index as usize, f32::from(count));
            let length = 1.0 + LENGTH_PENALTY * (texts[index].total() / usual_length - 1.0);
            scores[index] += weights[term as usize] * count / (count + SATURATION * length);
        }
        scores
    }
}

/// BM25's inverse document frequency.
fn rarity(holders: usize, all: usize) -> f32 {
    ((all as f32 + 1.0) / (holders as f32 + 0.5)).ln()
}
