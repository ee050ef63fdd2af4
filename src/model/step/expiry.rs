//! What a task lets go of, long after it has ended.

use super::*;

impl Step {
    /// Lets go of the plan, the patches and the kept work, so that their blobs can be collected.
    /// What the task has read stays, or an old label would start it again.
    pub(super) fn expire(&mut self) {
        if !self.task.has_ended() {
            return;
        }
        let report = self.task.pull_to_take_up().map(|(_, report)| report.clone());
        let Task { stage, pull, outputs, history, side_job, split, .. } = &mut self.task;
        *outputs = Outputs {
            spec: outputs.spec.take(),
            answer: outputs.answer.take(),
            ..Outputs::default()
        };
        (history.attempts, history.failed_checks, history.remarks) = Default::default();
        match stage {
            // That work is on Gitea, where people may reopen its pull request.
            Stage::Stopped { next: next @ Work::Implement(_), .. } if report.is_some() => {
                (*next, outputs.report) = (next.clone().restarted(), report);
            }
            Stage::Stopped { next, .. } if side_job.is_some() => *next = Work::Side { draft: None },
            Stage::Stopped { next, .. } => *next = Work::Plan(PlanRequest::default()),
            _ => *split = None,
        }
        if let PullState::Closed { unanswered, starts_over, .. } = pull {
            *starts_over = outputs.report.is_none();
            unanswered.take_if(|_| *starts_over);
            unanswered.iter_mut().for_each(|review| review.unfinished = Default::default());
        }
    }
}
