//! Fits the map's weights by softmax regression: among the source files that the map offers for a
//! case, the changed ones together should get as much of the likelihood as possible.

use std::fmt::Write;

use anyhow::{Context, Result, bail};

use crate::{
    cases::{Case, Group, is_source},
    map::{Map, Ranked},
};

/// The weights that the program under test was built with.
const PRESENT: &str = include_str!("../../src/services/context/map/weights.txt");
/// How hard a weight is pulled to its floor. It spreads the weight over signals that say the same.
const RIDGE: f64 = 5.0;
const LONGEST_STEP: f64 = 0.5;
const SETTLED: f64 = 1e-4;
const MOST_ROUNDS: usize = 2000;

/// A row of `weights.txt`.
struct Weight {
    signal: &'static str,
    value: f64,
    /// Fitting goes no lower. It keeps what other languages and kinds of task need.
    floor: f64,
}

/// The source files that the map offers for one case.
struct Sample(Vec<Candidate>);

struct Candidate {
    /// The value of each signal, in the order of the weights.
    values: Vec<f64>,
    /// The log-odds under the weights so far.
    score: f64,
    is_changed: bool,
}

/// The text of a new `weights.txt`, which starts with what it was fitted on.
pub fn weights_file(groups: &[Group]) -> Result<String> {
    let mut weights = present_weights()?;
    let mut text = "# Signal, weight, and the floor below which fitting does not take it.\n\
        # Written by `cargo bench --bench map_recall -- --fit`, from these numbers of cases:\n"
        .to_owned();
    let mut samples = Vec::new();
    for Group { name, cases } in groups {
        writeln!(text, "#   {name}: {}", cases.len())?;
        let map = Map::new()?;
        for case in cases {
            samples.extend(Sample::new(case, map.rank(case).context(name.clone())?, &weights));
        }
    }
    descend(&mut samples, &mut weights);
    for Weight { signal, value, floor } in weights {
        writeln!(text, "{signal:24} {value:.2} {floor:.2}")?;
    }
    Ok(text)
}

fn present_weights() -> Result<Vec<Weight>> {
    let row = |line: &'static str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [signal, value, floor] => {
            Ok(Weight { signal, value: value.parse()?, floor: floor.parse()? })
        }
        _ => bail!("this row of the weights does not have three columns: {line}"),
    };
    PRESENT.lines().filter(|line| !line.starts_with('#')).map(row).collect()
}

/// Improves one weight at a time by Newton's method, until none moves.
fn descend(samples: &mut [Sample], weights: &mut [Weight]) {
    for _ in 0..MOST_ROUNDS {
        let mut longest = 0.0_f64;
        for (signal, weight) in weights.iter_mut().enumerate() {
            let above_floor = weight.value - weight.floor;
            let (slope, curvature) = (samples.iter().map(|sample| sample.derivatives(signal)))
                .fold((RIDGE * above_floor, RIDGE), |sum, one| (sum.0 + one.0, sum.1 + one.1));
            let step = (-slope / curvature).clamp(-LONGEST_STEP, LONGEST_STEP).max(-above_floor);
            weight.value += step;
            for candidate in samples.iter_mut().flat_map(|sample| &mut sample.0) {
                candidate.score += step * candidate.values[signal];
            }
            longest = longest.max(step.abs());
        }
        if longest < SETTLED {
            return;
        }
    }
    eprintln!("The weights had not settled after {MOST_ROUNDS} rounds.");
}

impl Sample {
    /// `None` if the map offers no part of the answer.
    fn new(case: &Case, mut ranking: Vec<Ranked>, weights: &[Weight]) -> Option<Self> {
        ranking.retain(|file| is_source(&file.path) && file.score > 0.0);
        let is_found = ranking.iter().any(|file| case.answer.contains(&file.path));
        let candidate = |file: &Ranked| Candidate {
            values: weights.iter().map(|it| *file.signals.get(it.signal).unwrap_or(&0.0)).collect(),
            score: file.score.ln(),
            is_changed: case.answer.contains(&file.path),
        };
        is_found.then(|| Self(ranking.iter().map(candidate).collect()))
    }

    /// The loss's first derivative by one signal's weight, and an upper bound of its second.
    fn derivatives(&self, signal: usize) -> (f64, f64) {
        let (mut all, mut sum, mut squares, mut changed, mut wanted) = (0.0, 0.0, 0.0, 0.0, 0.0);
        for Candidate { values, score, is_changed } in &self.0 {
            let (odds, value) = (score.exp(), values[signal]);
            all += odds;
            sum += odds * value;
            squares += odds * value * value;
            if *is_changed {
                changed += odds;
                wanted += odds * value;
            }
        }
        let mean = sum / all;
        (mean - wanted / changed, squares / all - mean * mean)
    }
}
