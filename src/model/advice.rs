//! What people can usefully reply to a task as it stands. The words are in `comments/next.md`.

use serde::{Deserialize, Serialize};

use super::{Split, Stage, Stop, Task};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Advice {
    /// A plan is on its way.
    #[default]
    Wait,
    Approve,
    /// The plan holds only questions.
    Answer,
    /// The issue was edited after the plan was made.
    Replan,
    Steer,
    /// A follow-up is under way.
    FollowUp,
    Merge,
    Retry,
    /// `stop` is the limit that was reached. `resumes` says that raising it is enough.
    Budget {
        stop: Stop,
        resumes: bool,
    },
    /// The same, in a record that does not say which limit it was.
    AnyBudget,
    /// The issue was closed before the task was done.
    Reopen,
    /// The agent found that nothing needs to change.
    Disagree,
    /// The parts are under way. `stalled_at` is a cancelled one that holds up the rest.
    Parts {
        stalled_at: Option<u64>,
    },
    Relabel {
        is_open: bool,
    },
}

impl Task {
    pub fn advice(&self) -> Advice {
        let is_open = self.issue.open;
        match (&self.stage, &self.spending.exhausted) {
            (Stage::Done, _) if is_open && self.outputs.answer.is_some() => Advice::Disagree,
            // The merge closes the issue, if that has not been seen yet.
            (Stage::Done, _) => {
                Advice::Relabel { is_open: is_open && self.pull.latest().is_none() }
            }
            _ if !is_open => Advice::Reopen,
            (Stage::AwaitingApproval { proposal, .. }, _) => match &proposal.draft {
                draft if self.is_outdated(&draft.text) => Advice::Replan,
                draft if draft.actionable => Advice::Approve,
                _ => Advice::Answer,
            },
            (Stage::InReview, _) => Advice::Merge,
            (Stage::InParts, _) => {
                Advice::Parts { stalled_at: self.split.as_ref().and_then(Split::stalled_at) }
            }
            (Stage::Stopped { over_budget, .. }, Some(stop)) => {
                Advice::Budget { stop: stop.clone(), resumes: *over_budget }
            }
            (Stage::Stopped { over_budget: true, .. }, None) => Advice::AnyBudget,
            (Stage::Stopped { .. }, None) => Advice::Retry,
            _ if self.pull.is_open() => Advice::FollowUp,
            _ if self.contract().is_some() => Advice::Steer,
            _ => Advice::Wait,
        }
    }
}
