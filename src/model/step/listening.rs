//! What people say that is no exact command, or that comes while the agent is at work.

use super::{
    commands::{Channel, Origin},
    *,
};
use crate::model::command::Mistake;

impl Step {
    /// Gives a note to the work under way. A job that runs starts again from its checkpoint, in
    /// the same conversation.
    pub(super) fn steer(&mut self, notes: Vec<Guidance>) {
        match &mut self.task.stage {
            Stage::Publishing { notes: waiting, .. } => waiting.extend(notes),
            Stage::Working { job } => {
                job.work.guidance().into_iter().for_each(|all| all.extend(notes.clone()));
                job.work = job.work.clone().with_agent();
                if job.claimed {
                    let work = job.work.clone();
                    self.restart(work);
                }
            }
            _ => {}
        }
    }

    /// Replaces the job that runs with one that goes on from its conversation.
    pub(super) fn restart(&mut self, work: Work) {
        let continues = self.task.job().map(Job::conversation);
        self.queue(work);
        if let Stage::Working { job } = &mut self.task.stage {
            job.continues = continues;
        }
    }

    /// Takes a plain reply to the plan's questions for their answer.
    pub(super) fn answered(&mut self, entry: u64, answer: Guidance) {
        let is_later = matches!(self.task.stage, Stage::AwaitingApproval { posted: Some(plan), .. } if plan < entry);
        let request = self.task.replanning().filter(|_| is_later && self.task.awaits_answers());
        let Some(mut request) = request else { return };
        self.effects.push(Effect::React { comment: entry });
        self.actor = Some(answer.by.clone());
        request.guidance.push(answer);
        self.queue(Work::Plan(request));
    }

    /// Says once for each plan that such words decide nothing. Returns whether it did.
    pub(super) fn hint(&mut self, from: &Origin) -> bool {
        let advice = self.task.advice();
        let Stage::AwaitingApproval { posted: Some(_), hinted: hinted @ false, .. } =
            &mut self.task.stage
        else {
            return false;
        };
        *hinted = true;
        self.reply(from, Reply::Hint { advice });
        self.watch_for_an_edit(from);
        true
    }

    pub(super) fn watch_for_an_edit(&mut self, from: &Origin) {
        if let Channel::Comment { thread, entry, place: Place::Comment, at } = from.channel {
            self.task.handled.typo =
                Some(Typo { thread, comment: entry, by: from.login.clone(), at });
        }
    }

    pub(super) fn typo_settled(&mut self, comment: u64, is_mended: bool) {
        let typo = self.task.handled.typo.take_if(|typo| typo.comment == comment);
        if let Some(Typo { thread, by, .. }) = typo.filter(|_| is_mended) {
            let message =
                Message::Reply { to: by, reply: Reply::Mistake { mistake: Mistake::Edited } };
            self.effects.push(Effect::Say { thread, message, files: Vec::new() });
        }
    }
}
