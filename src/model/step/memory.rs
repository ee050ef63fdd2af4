//! What a task notes for its repository's memory.

use super::*;
use crate::model::past_task::Finish;

/// Of setbacks and of remarks. The latest are kept, so that the task's record stays small.
const MOST_KEPT: usize = 10;

impl Step {
    /// The checks passed, or gave `failure`, on the work that the agent's `account` tells of.
    pub(super) fn checked(&mut self, failure: Option<FailedCheck>, account: String) {
        let failed_checks = &mut self.task.history.failed_checks;
        if let Some(last) = failed_checks.last_mut().filter(|last| last.fix.is_none()) {
            match &failure {
                Some(failure) if failure == last => return,
                Some(failure) if failure.class == last.class => {}
                _ => last.fix = Some(account),
            }
        }
        failed_checks.extend(failure);
        failed_checks.drain(..failed_checks.len().saturating_sub(MOST_KEPT));
    }

    /// These are of use to other tasks at once, however this one ends.
    pub(super) fn asked(&mut self, asked: Vec<Remark>) {
        let remarks = &mut self.task.history.remarks;
        remarks.retain(|remark| !asked.contains(remark));
        remarks.extend(asked);
        remarks.drain(..remarks.len().saturating_sub(MOST_KEPT));
        if let Some(contract) = self.task.contract().cloned() {
            self.remember(Ending::InReview, &Work::Implement(contract));
        }
    }

    /// A later ending of the same task takes this one's place.
    pub(super) fn remember(&mut self, ending: Ending, work: &Work) {
        let (document, approved) = match work {
            Work::Plan(request) => (request.previous.clone(), false),
            Work::Implement(contract) => (Some(contract.document.clone()), true),
            Work::Spec { .. } => return,
        };
        let Task {
            pull,
            outputs,
            history: History { failed_checks, remarks, .. },
            spending: Spending { spent, .. },
            ..
        } = self.task.clone();
        let (pull, report) = if ending.was_delivered() {
            (pull.latest().map(|pull| pull.number), outputs.report)
        } else {
            (None, None)
        };
        let finish =
            Finish { ending, document, approved, pull, report, failed_checks, remarks, spent };
        self.effects.push(Effect::Remember { finish });
    }
}
