//! How a change reaches people, and the life of its pull request.

use super::*;
use crate::model::review::Request;

impl Step {
    pub(super) fn publish(&mut self, contract: Contract, delivery: Delivery) {
        self.keep_patch(&delivery.patches);
        if delivery.flow != Flow::Pr {
            return self.finish(delivery);
        }
        self.effects.push(Effect::OpenPull { report: delivery.report.clone() });
        self.task.stage =
            Stage::Publishing { contract, delivery, cancelled: None, notes: Vec::new() };
    }

    /// Ends a task whose change needs no pull request.
    pub(super) fn finish(
        &mut self,
        Delivery { report, verified, known_failures, patches, flow, .. }: Delivery,
    ) {
        (self.task.pull, self.task.outputs.report) = (PullState::None, Some(report.clone()));
        let ending = if flow == Flow::Direct {
            Ending::Merged { changes_asked: false }
        } else {
            Ending::Patched
        };
        if let Some(contract) = self.task.contract().cloned() {
            self.remember(ending, &Work::Implement(contract));
        }
        self.task.stage = Stage::Done;
        self.tell(News::Delivered { flow, verified, known_failures });
        self.tell_patch(&patches);
        let message = Message::Delivered { report };
        self.effects.push(Effect::Say { thread: self.task.id.issue, message, files: patches });
        self.effects.extend((flow == Flow::Direct).then_some(Effect::CloseIssue));
    }

    pub(super) fn pull_opened(&mut self, pull: Pull) {
        let Stage::Publishing { contract, delivery, cancelled, notes } = self.task.stage.clone()
        else {
            return;
        };
        let (reviewer, Delivery { report, verified, known_failures, patches, replaces, .. }) =
            (contract.approver.clone(), delivery);
        self.task.outputs.report = Some(report.clone());
        let follows_up = matches!(self.task.pull, PullState::Closed { unanswered: Some(_), .. });
        self.begin_review(pull.clone(), contract);
        if let Some(review) = self.task.pull.review_mut() {
            review.waiting.extend(notes.into_iter().map(Request::Revise));
        }
        self.record(TimelineEvent::PullOpened { number: pull.number });
        if let Some(why) = cancelled {
            return self.cancel(why);
        }
        self.tell(News::Opened {
            pull: pull.clone(),
            verified,
            known_failures,
            spent: self.task.spending.spent,
        });
        self.tell_patch(&patches);
        if reviewer != OPERATOR {
            self.effects.push(Effect::RequestReview { pull: pull.number, reviewer });
        }
        self.effects.push(Effect::ShowPatches { pull: pull.number, report, files: patches });
        self.say(Message::Opened { pull, verified, known_failures, replaces, follows_up });
        self.take_up_requests();
    }

    fn begin_review(&mut self, pull: Pull, contract: Contract) {
        self.task.pull.begin_review(pull, contract.restarted());
        self.task.stage = Stage::InReview;
    }

    /// Sends the last patch, which is the combined one, to Telegram.
    fn tell_patch(&mut self, patches: &[File]) {
        patches.last().into_iter().for_each(|file| self.tell(News::Patch { file: file.clone() }));
    }

    pub(super) fn pull_refused(&mut self, stop: Stop) {
        let Stage::Publishing { mut contract, cancelled, notes, .. } = self.task.stage.clone()
        else {
            return;
        };
        contract.guidance.extend(notes);
        let next = Work::Implement(contract);
        match cancelled {
            None => self.stop(next, stop, None),
            Some(why) => {
                self.remember(Ending::Cancelled, &next);
                self.task.stage =
                    Stage::Stopped { status: Status::Failed, over_budget: false, next };
                self.cancel(why);
            }
        }
    }

    /// Takes a reopened pull request back into review, or `/retry` would open a second one.
    pub(super) fn pull_reopened(&mut self) {
        if let Stage::Stopped { status: Status::Cancelled, next: Work::Implement(contract), .. } =
            &self.task.stage
            && let Some(pull) = self.task.pull.latest().filter(|_| self.task.issue.open)
        {
            self.begin_review(pull.clone(), contract.clone());
            self.take_up_requests();
        }
    }

    pub(super) fn pull_closed(&mut self, number: u64, merged: bool) {
        if self.task.pull.latest().is_none_or(|pull| pull.number != number) {
            return;
        }
        let work = match (self.task.pull.review().cloned(), self.task.stage.clone()) {
            (Some(_), _) if !merged => return self.cancel(Cancellation::PullClosed),
            (Some(review), _) => {
                if review.taken.iter().chain(&review.waiting).any(|request| request.by().is_some())
                {
                    self.say_on_pull(Message::MergedMeanwhile);
                }
                Work::Implement(review.contract)
            }
            // People may reopen and merge the pull request of a cancelled task.
            (None, Stage::Stopped { status: Status::Cancelled, next, .. }) if merged => next,
            _ => return,
        };
        self.task.pull.close();
        self.record(TimelineEvent::PullClosed { number, merged });
        self.remember(Ending::Merged { changes_asked: false }, &work);
        self.task.stage = Stage::Done;
    }
}
