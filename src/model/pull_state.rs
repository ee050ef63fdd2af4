//! Where a task's pull request stands. While it is open, every implement job is a follow-up.

use serde::{Deserialize, Serialize};

use super::{Contract, Pull, review::Review};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Stored", into = "Stored")]
pub enum PullState {
    #[default]
    None,
    /// The bot follows the pull request up, and `review` holds the changes that are asked for.
    Open { pull: Pull, review: Review },
    /// The pull request is closed, with or without a merge.
    Closed {
        pull: Pull,
        /// The requests that were still open when it was closed without a merge.
        unanswered: Option<Review>,
        /// Whether people have asked for a new plan in place of its work.
        #[serde(rename = "starts_afresh")]
        starts_over: bool,
    },
}

impl PullState {
    /// The latest pull request, open or not.
    pub fn latest(&self) -> Option<&Pull> {
        match self {
            Self::None => None,
            Self::Open { pull, .. } | Self::Closed { pull, .. } => Some(pull),
        }
    }

    pub fn open(&self) -> Option<&Pull> {
        self.latest().filter(|_| self.is_open())
    }

    pub fn is_open(&self) -> bool {
        matches!(self, Self::Open { .. })
    }

    pub fn review(&self) -> Option<&Review> {
        match self {
            Self::Open { review, .. } => Some(review),
            _ => None,
        }
    }

    pub(super) fn review_mut(&mut self) -> Option<&mut Review> {
        match self {
            Self::Open { review, .. } => Some(review),
            _ => None,
        }
    }

    /// Makes `pull` the open one. What was still asked of a closed one is now asked of this one.
    pub(super) fn begin_review(&mut self, pull: Pull, contract: Contract) {
        let review = match std::mem::take(self) {
            Self::Closed { unanswered: Some(unanswered), .. } => Review { contract, ..unanswered },
            _ => Review::of(contract),
        };
        *self = Self::Open { pull, review };
    }

    /// Marks the pull request closed, with no requests left. Returns its review, if it was open.
    pub(super) fn close(&mut self) -> Option<Review> {
        let pull = self.latest()?.clone();
        match std::mem::replace(self, Self::Closed { pull, unanswered: None, starts_over: false }) {
            Self::Open { review, .. } => Some(review),
            _ => None,
        }
    }
}

/// How a [`PullState`] is laid out in the task's stored record.
#[derive(Default, Serialize, Deserialize)]
struct Stored {
    pull: Option<Pull>,
    review: Option<Review>,
    #[serde(default)]
    closed_review: Option<Review>,
    #[serde(default)]
    #[serde(rename = "starts_afresh")]
    starts_over: bool,
}

impl From<Stored> for PullState {
    fn from(Stored { pull, review, closed_review, starts_over }: Stored) -> Self {
        match (pull, review) {
            (None, _) => Self::None,
            (Some(pull), Some(review)) => Self::Open { pull, review },
            (Some(pull), None) => Self::Closed { pull, unanswered: closed_review, starts_over },
        }
    }
}

impl From<PullState> for Stored {
    fn from(state: PullState) -> Self {
        match state {
            PullState::None => Self::default(),
            PullState::Open { pull, review } => {
                Self { pull: Some(pull), review: Some(review), ..Self::default() }
            }
            PullState::Closed { pull, unanswered, starts_over } => {
                Self { pull: Some(pull), review: None, closed_review: unanswered, starts_over }
            }
        }
    }
}
