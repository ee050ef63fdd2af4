//! What the bot found out before a plan, for the agent and for whoever approves.

use serde::{Deserialize, Serialize};

use super::{
    budget::Spent,
    past_task::{Ending, FailedCheck, Remark},
};

/// Below this score, `samovar-auto` waits for a person.
const LOW_SCORE: u8 = 50;
/// The most that an issue scores when all that is known is that nothing stands in its way.
const UNBACKED_SCORE: u8 = 70;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Evidence {
    /// From 0 to 100. `None` when no source had anything to say.
    pub score: Option<u8>,
    pub readings: Vec<Reading>,
    pub lessons: Vec<Lesson>,
    pub remarks: Vec<Remark>,
    pub forecast: Option<Forecast>,
    /// Other work that touches the planned files.
    pub collisions: Vec<Collision>,
    /// Some open pull requests could not be compared with the plan.
    pub collisions_unknown: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Map,
    Commits,
    Pulls,
    Memory,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    pub source: Source,
    /// From 0 to 1. A source without a value gives its weight to the others.
    pub value: Option<f64>,
    /// This source's share of the score.
    pub weight: f64,
    pub seen: Observation,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Observation {
    Failed { why: String },
    TimedOut,
    Names { found: Vec<String>, missing: Vec<Missing>, to_add: Vec<String> },
    Commits { likely: usize, changed: Vec<String>, maybe_done: Option<PastCommit> },
    Pulls { open: usize, unread: usize, referring: Vec<u64>, touching: Vec<Collision> },
    Tasks { similar: Vec<(u64, Ending)>, embeddings_down: bool },
}

/// A path or symbol that the issue names and the repository lacks.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Missing {
    pub name: String,
    pub nearest: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PastCommit {
    pub id: String,
    pub subject: String,
    /// Whether the commit refers to the issue by number, rather than only reading like it.
    pub refers: bool,
}

/// Other work on the same files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Collision {
    pub number: u64,
    /// Whether `number` is a pull request. Otherwise it is the issue of a running task.
    pub is_pull: bool,
    pub paths: Vec<String>,
}

/// A summary of a similar past task.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lesson {
    pub issue: u64,
    /// What the task was about. Empty if only an outsider's untrusted text could say.
    pub about: String,
    pub ending: Ending,
    pub files: Vec<String>,
    #[serde(rename = "setbacks")]
    pub failed_checks: Vec<FailedCheck>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Forecast {
    pub tasks: usize,
    pub least: Spent,
    pub median: Spent,
    pub most: Spent,
}

impl Source {
    fn weight(self) -> f64 {
        match self {
            Self::Map => 0.40,
            Self::Commits => 0.20,
            Self::Pulls => 0.15,
            Self::Memory => 0.25,
        }
    }
}

impl Evidence {
    pub fn weigh(sources: [(Source, (Option<f64>, Observation)); 4]) -> Self {
        let speaking = sources.iter().filter(|(_, (value, _))| value.is_some());
        let total: f64 = speaking.map(|(source, _)| source.weight()).sum();
        let readings = sources.map(|(source, (value, seen))| {
            let weight = value.map_or(0.0, |_| source.weight() / total);
            Reading { source, value, weight, seen }
        });
        let sum: f64 = readings.iter().filter_map(|it| Some(it.value? * it.weight)).sum();
        let backs =
            |it: &Reading| matches!(it.source, Source::Map | Source::Memory) && it.value.is_some();
        let most = if readings.iter().any(backs) { 100 } else { UNBACKED_SCORE };
        let score = (total > 0.0).then(|| ((sum * 100.0).round() as u8).min(most));
        Self { score, readings: readings.into(), ..Self::default() }
    }

    pub fn is_low(&self) -> bool {
        self.score.is_some_and(|score| score < LOW_SCORE)
    }

    /// Whether the evidence is worrying enough to be shown to the approver unfolded.
    pub fn is_alarming(&self) -> bool {
        let alarms = |reading: &Reading| match &reading.seen {
            Observation::Commits { maybe_done, .. } => maybe_done.is_some(),
            Observation::Pulls { referring, touching, .. } => referring.len() + touching.len() > 0,
            _ => false,
        };
        self.is_low() || self.readings.iter().any(alarms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn score([map, commits, pulls, memory]: [Option<f64>; 4]) -> Option<u8> {
        let sources = [
            (Source::Map, map),
            (Source::Commits, commits),
            (Source::Pulls, pulls),
            (Source::Memory, memory),
        ];
        Evidence::weigh(sources.map(|(source, value)| (source, (value, Observation::TimedOut))))
            .score
    }

    #[test]
    fn a_silent_source_gives_its_weight_to_the_rest() {
        assert_eq!(score([Some(1.0), Some(0.5), Some(0.0), Some(0.2)]), Some(55));
        assert_eq!(score([Some(1.0), Some(0.0), None, None]), Some(67));
        assert_eq!(score([None, None, Some(0.4), None]), Some(40));
        assert_eq!(score([None; 4]), None);
    }

    #[test]
    fn a_clear_way_alone_is_no_full_score() {
        assert_eq!(score([None, Some(1.0), Some(1.0), None]), Some(70));
        assert_eq!(score([Some(1.0), Some(1.0), Some(1.0), None]), Some(100));
    }
}
