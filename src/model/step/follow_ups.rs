//! Further work on an open pull request: reviews, red CI and conflicts, one job at a time.

use std::collections::BTreeSet;

use super::*;
use crate::model::review::{HeadStatus, MOST_REPAIRS, Request};

impl Step {
    /// Adds a request for a follow-up. It starts at once if nothing else is under way.
    pub(super) fn request(&mut self, request: Request) {
        let Some(review) = self.task.pull.review_mut() else { return };
        if request.by().is_some() {
            review.repairs = 0;
        }
        let is_asked = request.by().is_some();
        if !review.waiting.contains(&request) {
            review.waiting.push(request);
        }
        if is_asked && matches!(self.task.stage, Stage::Stopped { over_budget: true, .. }) {
            self.say_on_pull(Message::WaitsForBudget);
        }
        self.take_up_requests();
    }

    pub(super) fn take_up_requests(&mut self) {
        let is_free =
            matches!(self.task.stage, Stage::InReview | Stage::Stopped { over_budget: false, .. });
        if !is_free || self.task.pull.review().is_none_or(|review| review.waiting.is_empty()) {
            return;
        }
        self.keep_follow_up_work();
        if let Some(contract) = self.task.pull.review_mut().and_then(Review::take_next) {
            self.queue(Work::Implement(contract));
        }
    }

    /// Saves a running or stopped follow-up's work. Call this before something else replaces it.
    pub(super) fn keep_follow_up_work(&mut self) {
        if let Stage::Working { job: Job { work, .. } } | Stage::Stopped { next: work, .. } =
            &self.task.stage
            && let (Work::Implement(contract), Some(review)) = (work, self.task.pull.review_mut())
        {
            review.keep_work(contract);
        }
    }

    /// Queues the requests that were set aside again. Returns whether there were any.
    pub(super) fn retry_requests(&mut self, hint: Vec<Guidance>) -> bool {
        let Some(review) =
            self.task.pull.review_mut().filter(|review| !review.set_aside.is_empty())
        else {
            return false;
        };
        review.repairs = 0;
        review.waiting.append(&mut review.set_aside);
        self.take_up_requests();
        if let Stage::Working { job: Job { work: Work::Implement(contract), .. } } =
            &mut self.task.stage
        {
            contract.guidance.extend(hint);
        }
        true
    }

    /// While a job runs the head is about to move, so only an idle pull request is judged.
    pub(super) fn judge_condition(&mut self, condition: HeadStatus) {
        let HeadStatus { pull, head, failed, passed, conflicts } = condition;
        let is_idle = self.task.awaits_pull_or_blockers()
            && self.task.pull.latest().is_some_and(|it| it.number == pull);
        let Some(review) = self.task.pull.review_mut().filter(|_| is_idle) else { return };
        review.conflicting_head.take_if(|_| conflicts == Some(false));
        let is_known = |(of, contexts): &(String, BTreeSet<String>)| {
            *of == head && failed.iter().all(|context| contexts.contains(context))
        };
        if conflicts == Some(true) && review.conflicting_head.as_ref() != Some(&head) {
            review.conflicting_head = Some(head);
            self.request(Request::Rebase { by: None });
        } else if failed.is_empty() {
            review.red_head = None;
            // A quick check may pass before the one that keeps failing has even begun.
            if review.red.iter().all(|context| passed.contains(context)) {
                (review.repairs, review.red) = Default::default();
                review.set_aside.retain(|request| *request != Request::Repair);
                review.unfinished.retain(|(request, _)| *request != Request::Repair);
            }
        } else if !review.red_head.as_ref().is_some_and(is_known) {
            review.red_head = Some((head, failed.iter().cloned().collect()));
            review.red.extend(failed);
            review.repairs += 1;
            if review.repairs <= MOST_REPAIRS {
                return self.request(Request::Repair);
            }
            self.leave_red();
            self.say_on_pull(Message::CiStaysRed);
        }
    }

    /// Ends a follow-up. `delivery` is `None` if there was nothing to push.
    pub(super) fn followed_up(
        &mut self,
        contract: Contract,
        answer: Option<Answered>,
        delivery: Option<Delivery>,
    ) {
        let PullState::Open { pull, review } = &mut self.task.pull else { return };
        let pull = pull.clone();
        let taken = std::mem::take(&mut review.taken);
        review.contract = contract.restarted();
        if review.waiting.is_empty() && review.set_aside.is_empty() {
            review.earlier_pulls.clear();
        }
        self.task.handled.inline_comments.extend(answer.iter().flat_map(|it| &it.comments));
        // The repair found no failing CI, so a failure that is seen from now on is a new one.
        if answer.is_none() && taken.contains(&Request::Repair) {
            review.red_head = None;
        }
        self.task.stage = Stage::InReview;

        let is_pushed = delivery.is_some();
        if let Some(Delivery { report, verified, known_failures, patches, .. }) = delivery {
            self.task.outputs.report = Some(report.clone());
            self.keep_patch(&patches);
            self.effects.push(Effect::UpdatePull { pull: pull.number, report: report.clone() });
            self.effects.push(Effect::ShowPatches { pull: pull.number, report, files: patches });
            self.tell(News::Updated { pull: pull.clone(), verified, known_failures });
        }
        if let Some(answer) = answer {
            if let Some(report) = answer.reworded {
                self.task.outputs.report = Some(report.clone());
                self.effects.push(Effect::UpdatePull { pull: pull.number, report });
            }
            if !is_pushed && taken.contains(&Request::Repair) {
                self.leave_red();
            }
            let report = self.task.outputs.report.clone().filter(|_| is_pushed);
            self.say_on_pull(Message::FollowedUp { answer: answer.text, report });
        }
        for request in taken.iter().filter(|_| is_pushed) {
            if let Request::Review { by, .. } = request {
                self.effects
                    .push(Effect::RequestReview { pull: pull.number, reviewer: by.clone() });
            }
        }
        self.take_up_requests();
    }

    /// Leaves a failing CI to the people, until a `/retry`.
    fn leave_red(&mut self) {
        if let PullState::Open { pull, review } = &mut self.task.pull {
            let pull = pull.clone();
            review.set_aside.retain(|request| *request != Request::Repair);
            review.set_aside.push(Request::Repair);
            self.tell(News::CiStaysRed { pull });
        }
    }

    pub(super) fn say_on_pull(&mut self, message: Message) {
        self.effects.push(Effect::Say { thread: self.task.thread(), message, files: Vec::new() });
    }
}
