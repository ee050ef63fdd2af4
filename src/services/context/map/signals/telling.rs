//! Learns from a repository's commits which words point to a file. "Regression" may be rare in the
//! code and still say nothing of where a fix goes.

use crate::services::context::map::{RepoMap, kind::Kind, matches::Matches};

/// Until commits show otherwise, a word leads to a file that has it this often, beyond chance.
const USUAL_LEAD: f32 = 0.35;
/// How many commits that assumption is worth.
const ASSUMED_COMMITS: f32 = 3.0;

/// For each word of the query: by how much the log-odds that a changed source file has the word
/// rise when the commit's message has it.
pub fn log_odds(map: &RepoMap, in_files: &Matches, in_messages: &Matches) -> Vec<f32> {
    let words = in_files.term_count();
    let (mut said, mut met) = (vec![0.0; words], vec![0.0; words]);
    let mut changes = vec![0.0; map.files.len()];
    for (commit, change) in map.history.iter().enumerate() {
        let sources = change.files.iter().filter(|&&file| map.files[file].kind == Kind::Source);
        let share = 1.0 / sources.clone().count() as f32;
        for &file in sources {
            changes[file] += share;
            for word in in_messages.in_text(commit).iter().map(|hit| hit.term()) {
                said[word] += share;
                if in_files.in_text(file).binary_search_by_key(&word, |hit| hit.term()).is_ok() {
                    met[word] += share;
                }
            }
        }
    }
    let all = changes.iter().sum::<f32>() + 1.0;
    let mut by_chance = vec![0.0_f32; words];
    for (file, changes) in changes.into_iter().enumerate() {
        in_files.in_text(file).iter().for_each(|hit| by_chance[hit.term()] += changes / all);
    }
    let rise = |word: usize| {
        let chance = by_chance[word].clamp(0.005, 0.98);
        let assumed = chance + (1.0 - chance) * USUAL_LEAD;
        let when_said = (met[word] + ASSUMED_COMMITS * assumed) / (said[word] + ASSUMED_COMMITS);
        (logit(when_said.min(0.999)) - logit(chance)).max(0.0)
    };
    (0..words).map(rise).collect()
}

fn logit(probability: f32) -> f32 {
    (probability / (1.0 - probability)).ln()
}
