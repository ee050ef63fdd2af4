//! Scores the best files by their best passage. The words of a text may be strewn all over a large
//! file, but they meet in a few lines where the fault is.

use super::{
    RepoMap,
    bag::{Bag, Term},
    decode,
    kind::Kind,
    matches::{Matches, saturated},
    query::Query,
    signals::Signal,
    words::Splitter,
};

/// The names in `weights.txt`.
pub const SIGNALS: [&str; 3] = ["passage.text", "passage.title", "passage.prose"];
/// How many source files are read again. To keep every passage would take much memory.
const FILES_READ: usize = 15;
const BYTES_READ: usize = 256 << 10;
/// A passage is two runs of so many lines, and overlaps each neighbour by one run.
const RUN: usize = 5;
const USUAL_WORDS: f32 = 40.0;

/// `ranking` has the files' indexes, best first.
pub fn signals(map: &RepoMap, query: &Query, ranking: impl Iterator<Item = usize>) -> Vec<Signal> {
    let is_source = |file: &usize| map.files[*file].kind == Kind::Source;
    let best = Vec::from_iter(ranking.filter(is_source).take(FILES_READ));
    let all_words = map.files.iter().map(|file| &file.digest.terms.words);
    let found = Matches::new(&query.text.words, all_words);
    let weights = [&query.text, &query.title, &query.prose].map(|part| found.weights(&part.words));

    let mut splitter = Splitter::default();
    let blobs = map.repo.blobs_blocking(best.iter().map(|&file| &map.files[file].blob));
    let scores = Vec::from_iter(blobs.map(|bytes| {
        let bytes = bytes.unwrap_or_default();
        let text = decode(&bytes);
        let lines = Vec::from_iter(text[..text.floor_char_boundary(BYTES_READ)].lines());
        let runs = lines.chunks(RUN).map(|run| splitter.words_in_order(&run.join("\n")));
        best_passage(runs, &found, &weights)
    }));

    // The mean is subtracted, so that source files as a whole gain nothing on tests and documents.
    // The unread ones get the lowest value.
    let signal = |(part, name): (usize, &'static str)| {
        let top = scores.iter().map(|it| it[part]).fold(f32::MIN_POSITIVE, f32::max);
        let read = Vec::from_iter(scores.iter().map(|it| it[part] / top * query.fullness()));
        let mean = read.iter().sum::<f32>() / read.len() as f32;
        let least = read.iter().copied().fold(mean, f32::min);
        let unread = |file| if is_source(&file) { least - mean } else { 0.0 };
        let mut values = Vec::from_iter((0..map.files.len()).map(unread));
        best.iter().zip(read).for_each(|(&file, value)| values[file] = value - mean);
        (name, values)
    };
    SIGNALS.into_iter().enumerate().map(signal).collect()
}

/// The highest BM25 score of any passage, for each set of weights.
fn best_passage(
    runs: impl Iterator<Item = Vec<Term>>,
    found: &Matches,
    weights: &[Vec<f32>; 3],
) -> [f32; 3] {
    let (mut best, mut before) = ([0.0_f32; 3], Vec::new());
    for run in runs {
        let passage = || before.iter().chain(&run).copied();
        let length = passage().count() as f32 / USUAL_WORDS;
        let said: Bag = passage().filter(|&word| found.position(word).is_some()).collect();
        let mut scores = [0.0; 3];
        for (at, word) in said.terms().iter().filter_map(|&it| found.position(it)).enumerate() {
            let worth = saturated(said.count_at(at), length);
            scores.iter_mut().zip(weights).for_each(|(score, of)| *score += worth * of[word]);
        }
        best = std::array::from_fn(|part| best[part].max(scores[part]));
        before = run;
    }
    best
}
