//! Where a query's terms occur in a list of texts, and BM25 over that.

use super::bag::{Bag, Term};

/// BM25's `k1`: how soon repeating a term stops adding to a score.
const SATURATION: f32 = 1.2;
/// BM25's `b`: how much a long text is marked down.
const LENGTH_PENALTY: f32 = 0.75;
/// The [`rarity`] of a term that one text in 150 has. It brings a sum of rarities to about 1.
pub const FAIRLY_RARE: f32 = 5.0;

/// Finding the terms is the slow part of a search, so the parts of one query share it. A term is
/// known by its position in the query.
pub struct Matches<'a> {
    query: &'a Bag,
    /// Which slots the query's terms take. Most other terms are ruled out by it, without a search.
    slots: Vec<bool>,
    /// How many texts have each term.
    holders: Vec<u32>,
    lengths: Vec<f32>,
    /// How many texts are not empty.
    filled: f32,
    hits: Vec<Hit>,
    /// Where each text's hits start, and where the last one's end.
    starts: Vec<usize>,
}

pub struct Hit {
    term: u32,
    pub count: f32,
}

impl Hit {
    pub fn term(&self) -> usize {
        self.term as usize
    }
}

impl<'a> Matches<'a> {
    pub fn new<'b>(query: &'a Bag, texts: impl Iterator<Item = &'b Bag>) -> Self {
        let mut slots = vec![false; Term::SLOTS];
        query.terms().iter().for_each(|term| slots[term.slot()] = true);
        let holders = vec![0; query.terms().len()];
        let (lengths, hits, starts) = (Vec::new(), Vec::new(), vec![0]);
        let mut matches = Self { query, slots, holders, lengths, filled: 0.0, hits, starts };
        texts.for_each(|text| matches.add(text));
        matches
    }

    fn add(&mut self, text: &Bag) {
        for (there, &term) in text.terms().iter().enumerate() {
            if let Some(term) = self.position(term) {
                self.holders[term] += 1;
                self.hits.push(Hit { term: term as u32, count: text.count_at(there) });
            }
        }
        self.starts.push(self.hits.len());
        self.lengths.push(text.total());
        self.filled += f32::from(text.total() > 0.0);
    }

    /// Where the query has `term`.
    pub fn position(&self, term: Term) -> Option<usize> {
        self.slots[term.slot()].then(|| self.query.terms().binary_search(&term).ok())?
    }

    pub fn term_count(&self) -> usize {
        self.holders.len()
    }

    /// How many terms each text has, repeats included.
    pub fn lengths(&self) -> &[f32] {
        &self.lengths
    }

    /// The hits in one text, in the order of the query's terms.
    pub fn in_text(&self, text: usize) -> &[Hit] {
        &self.hits[self.starts[text]..self.starts[text + 1]]
    }

    /// The BM25 score of each text for a `part` of the query.
    pub fn bm25(&self, part: &Bag) -> Vec<f32> {
        self.scores(&self.weights(part))
    }

    /// How much `part` stresses each term by repeating it. It is zero for those that it lacks.
    pub fn stress(&self, part: &Bag) -> Vec<f32> {
        let mut stress = vec![0.0; self.term_count()];
        for (term, position) in self.query.shared(part) {
            stress[term] = 1.0 + part.count_at(position).ln();
        }
        stress
    }

    /// BM25's weight for each term of `part`.
    pub fn weights(&self, part: &Bag) -> Vec<f32> {
        let stress = self.stress(part).into_iter().zip(&self.holders);
        stress.map(|(stress, &holders)| stress * rarity(holders as f32, self.filled)).collect()
    }

    /// The BM25 score of each text, given a weight for each term.
    pub fn scores(&self, weights: &[f32]) -> Vec<f32> {
        let usual_length = self.lengths.iter().sum::<f32>() / self.filled;
        let score = |(text, length): (usize, &f32)| {
            let worth =
                |hit: &Hit| weights[hit.term()] * saturated(hit.count, length / usual_length);
            self.in_text(text).iter().map(worth).sum()
        };
        self.lengths.iter().enumerate().map(score).collect()
    }
}

/// What `count` uses of a term are worth to BM25, in a text of `length` times the usual size.
pub fn saturated(count: f32, length: f32) -> f32 {
    count / (count + SATURATION * (1.0 + LENGTH_PENALTY * (length - 1.0)))
}

/// BM25's inverse document frequency of a term that `holders` of so many `texts` have.
pub fn rarity(holders: f32, texts: f32) -> f32 {
    ((texts + 1.0) / (holders + 0.5)).ln()
}
