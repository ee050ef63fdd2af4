//! Why work goes back to the agent, and when the job gives up instead.

use serde::{Deserialize, Serialize};

use crate::model::{GaveUp, Stop, code_review::ReviewFinding, report::CheckFailure};

/// Why the agent is asked again. `prompts/feedback.md` has the words for each.
#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Feedback {
    CheckFailed {
        failure: Box<CheckFailure>,
        base_fails: bool,
    },
    OutOfScope {
        paths: Vec<String>,
    },
    Uncommittable {
        detail: String,
    },
    Markers {
        paths: Vec<String>,
    },
    OutOfTurns,
    /// `is_title` says that it is the pull request's title, and not the commit's subject.
    BadSubject {
        subject: String,
        pattern: String,
        is_title: bool,
        /// The whole message, which an agent without a memory could not otherwise keep.
        #[serde(default)]
        message: String,
    },
    /// The plan promised a test that fails on the old code, and none does.
    WeakTests,
    /// The plan promised such a test, and the change touches none.
    NoTests,
    Findings {
        findings: Vec<ReviewFinding>,
    },
}

impl Feedback {
    pub fn uses_an_attempt(&self) -> bool {
        !matches!(self, Self::OutOfScope { .. } | Self::BadSubject { .. })
            && !self.is_about_a_sound_change()
    }

    /// Whether the change has passed the checks and the guards, and could be published as it is.
    pub fn is_about_a_sound_change(&self) -> bool {
        matches!(self, Self::WeakTests | Self::NoTests | Self::Findings { .. })
    }

    /// Whether the folder is still as the agent left it, since no check has run there.
    pub fn finds_folder_untouched(&self) -> bool {
        matches!(self, Self::BadSubject { .. })
    }

    /// Returns the reason, if any, not to try again after `failed` of the `allowed` attempts.
    pub fn reason_to_give_up(
        &self,
        previous: Option<&Self>,
        failed: u32,
        allowed: u32,
    ) -> Option<GaveUp> {
        match (self, previous) {
            (Self::CheckFailed { failure, .. }, _) if failure.hard => Some(GaveUp::Hard),
            (
                Self::CheckFailed { failure, .. },
                Some(Self::CheckFailed { failure: before, .. }),
            ) if failed > 1
                && (&failure.check, &failure.errors) == (&before.check, &before.errors) =>
            {
                Some(GaveUp::SameError)
            }
            _ => (failed >= allowed).then_some(GaveUp::OutOfAttempts),
        }
    }

    /// Turns the feedback into the stop that people see when the job gives up.
    pub fn into_stop(self, why: GaveUp, attempts: u32, turns: u32) -> Stop {
        match self {
            Self::CheckFailed { failure, base_fails } => {
                Stop::ChecksFailed { failure, why, attempts, base_fails }
            }
            Self::Markers { paths } => Stop::Unresolved { paths },
            Self::Uncommittable { detail } => Stop::AgentCrashed { detail },
            Self::BadSubject { subject, pattern, .. } => Stop::BadSubject { subject, pattern },
            Self::OutOfTurns
            | Self::OutOfScope { .. }
            | Self::WeakTests
            | Self::NoTests
            | Self::Findings { .. } => Stop::OutOfTurns { turns },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{model::samples::variants, support::templates};

    #[test]
    fn every_kind_has_words_for_the_agent() {
        for feedback in variants::<Feedback>("kind") {
            let words = templates::render("prompts/feedback.md", &feedback);
            assert!(words.starts_with("## "), "no words for {feedback}");
        }
    }
}
