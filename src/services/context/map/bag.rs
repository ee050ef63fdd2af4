//! Counted sets of hashed terms.

use serde::{Deserialize, Serialize};

use super::matches::Matches;

/// The hash of a word, name or phrase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Term(#[serde(with = "postcard::fixint::le")] u32);

impl Term {
    pub const SLOTS: usize = 1 << 16;

    pub fn of(text: &str) -> Self {
        Self(crc32fast::hash(text.as_bytes()))
    }

    /// A number below [`Self::SLOTS`]. Terms spread evenly over them.
    pub fn slot(self) -> usize {
        self.0 as usize % Self::SLOTS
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

    /// How often the term at `position` went in, up to 255.
    pub fn count_at(&self, position: usize) -> f32 {
        self.counts[position].into()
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
        Matches::new(self, texts).bm25(self)
    }
}
