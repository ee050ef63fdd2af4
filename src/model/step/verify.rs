//! `/verify`: the gates run on the kept work again, with no agent.

use super::*;

impl Step {
    /// Queues the job for a task that has stopped, and whose `/retry` would queue `next`.
    pub(super) fn verify(&mut self, next: Work, over_budget: bool) -> Result<(), Reply> {
        if let Work::Implement(contract) = &next
            && let Some((checkpoint, kept)) = contract.verifiable_work()
        {
            self.queue(Work::Implement(Contract {
                checkpoint: Some(checkpoint),
                kept,
                verify_only: true,
                // Only `/retry` makes mending the base part of the task.
                base_failure_known: false,
                ..contract.clone()
            }));
            return Ok(());
        }
        let cause = match next {
            Work::Plan(PlanRequest { widened: Some(_), .. }) => Unverifiable::NotApproved,
            _ if over_budget => Unverifiable::OverBudget,
            Work::Implement(_) if self.task.pull_to_take_up().is_some() => Unverifiable::PullClosed,
            _ => Unverifiable::NothingKept,
        };
        Err(Reply::CannotVerify { cause })
    }

    pub(super) fn verifies_only(&self) -> bool {
        self.task.contract().is_some_and(|contract| contract.verify_only)
    }
}
