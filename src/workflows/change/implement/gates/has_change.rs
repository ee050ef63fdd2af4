//! Stops an agent that changed nothing.

use async_trait::async_trait;

use super::{Candidate, Findings, Gate, Verdict};
use crate::{engine::Halt, model::Stop};

pub struct HasChange;

#[async_trait]
impl Gate for HasChange {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        _: &mut Findings,
    ) -> Result<Verdict, Halt> {
        let assignment = candidate.assignment;
        let has_change = match assignment.starting_point.pull {
            // On a pull request, a merge is a change in itself.
            Some(_) => candidate.has_edits() || assignment.starting_point.is_merge(),
            None => *candidate.tree() != assignment.old_tree,
        };
        Ok(match has_change {
            true => Verdict::Pass,
            false => Stop::NoChange { answer: candidate.last_account() }.into(),
        })
    }
}
