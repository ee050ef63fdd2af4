//! What a task notes for its repository's memory.

use super::*;
use crate::model::past_task::TaskEnd;

/// How many failed checks, and how many remarks, a task keeps. Older ones go, so that its record
/// stays small.
const MOST_KEPT: usize = 10;

impl Step {
    /// Notes a run of the checks. If an earlier failure is gone, the agent's `account` is its fix.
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

    /// Remembers reviewers' remarks at once: they help other tasks however this one ends.
    pub(super) fn asked(&mut self, asked: Vec<Remark>) {
        let remarks = &mut self.task.history.remarks;
        remarks.retain(|remark| !asked.contains(remark));
        remarks.extend(asked);
        remarks.drain(..remarks.len().saturating_sub(MOST_KEPT));
        if let Some(contract) = self.task.contract().cloned() {
            self.remember(Ending::InReview, &Work::Implement(contract));
        }
    }

    /// Stores how the task ended in the memory. A later ending of the same task replaces it.
    pub(super) fn remember(&mut self, ending: Ending, work: &Work) {
        let (document, approved) = match work {
            Work::Plan(request) => (request.previous.clone(), false),
            Work::Implement(contract) => (Some(contract.document.clone()), true),
            Work::Spec { .. } | Work::Side { .. } => return,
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
            TaskEnd { ending, document, approved, pull, report, failed_checks, remarks, spent };
        self.effects.push(Effect::Remember { finish });
    }
}
