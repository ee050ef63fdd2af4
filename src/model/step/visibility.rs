//! What happens to a task when its issue is read, and when the bot loses access to it.

use super::*;

impl Step {
    pub(super) fn issue_read(&mut self, issue: IssueFacts, admitted: bool) {
        if admitted {
            self.task.admitted_as.clone_from(&issue.repo);
        }
        let is_reopened = issue.open && !self.task.issue.open;
        self.task.issue = issue;
        match self.task.suspended.take().map(|suspended| *suspended) {
            Some((stage, review)) => {
                if let Some((pull, review)) = self.task.pull.latest().cloned().zip(review) {
                    self.task.pull = PullState::Open { pull, review };
                }
                match stage {
                    Stage::Working { job } => self.queue(job.work),
                    Stage::InParts => self.resume_parts(),
                    stage => self.task.stage = stage,
                }
            }
            // The issue was labelled while it was closed.
            None if is_reopened
                && self.task.stage == Stage::Idle
                && !self.task.triggers.is_empty() =>
            {
                self.queue(Work::Plan(PlanRequest::default()));
            }
            None => {}
        }
    }

    /// Suspends the task: it counts as cancelled until the issue can be read again.
    pub(super) fn suspend(&mut self) {
        // These stages wait for the outbox, which keeps trying only while the task is open.
        let waits_for_outbox = matches!(
            self.task.stage,
            Stage::Publishing { .. } | Stage::AwaitingApproval { posted: None, .. }
        );
        if self.task.is_open() && !waits_for_outbox {
            let next = Work::Plan(PlanRequest::default());
            let cancelled = Stage::Stopped { status: Status::Cancelled, over_budget: false, next };
            let stage = std::mem::replace(&mut self.task.stage, cancelled);
            let review = if self.task.pull.is_open() { self.task.pull.close() } else { None };
            self.task.suspended = Some((stage, review).into());
            self.tell(News::Undelivered {
                detail: "Its repository is out of my sight. I carry on if I get my access back."
                    .into(),
            });
        }
    }
}
