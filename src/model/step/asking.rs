//! How a thread takes on the side jobs that people ask for. Those of one kind take turns.

use super::{
    commands::{Channel, Origin},
    *,
};
use crate::model::command::Mistake;

/// How many side jobs one record may hold, running or waiting.
const MOST_SIDE_JOBS: usize = 10;
const MOST_PER_HOUR: u32 = 40;

impl Step {
    pub(super) fn ask_for(
        &mut self,
        from: &Origin,
        kind: SideKind,
        words: String,
    ) -> Result<(), Reply> {
        let Channel::Comment { thread, entry, place, at } = from.channel else {
            return Err(Reply::NoTask);
        };
        let is_pull = thread != self.task.id.issue || self.task.issue.is_pull;
        let open_pull = match self.task.issue.is_pull {
            true => Some(thread).filter(|_| self.task.issue.open),
            false => self.task.pull.open().map(|pull| pull.number),
        };
        let (thread, on_pull) = match (kind, open_pull) {
            (SideKind::Answer, _) => (thread, is_pull),
            (_, Some(pull)) => (pull, true),
            (_, None) => {
                return Err(Reply::NeedsPull { command: kind.name().into(), is_closed: is_pull });
            }
        };
        if kind != SideKind::Review && words.is_empty() && place == Place::Comment {
            let mistake = if kind == SideKind::Fix { Mistake::FixWhat } else { Mistake::AskWhat };
            return Err(Reply::Mistake { mistake });
        }
        let key = SideKey { comment: from.comment().unwrap_or(entry), kind };
        let (holder, by) = (self.task.id, from.login.clone());
        let job = SideJob { key, thread, on_pull, place, holder, by, at, words };
        let (held, handled) = (&mut self.task.side_jobs, &mut self.task.handled);
        let (began, count) = &mut handled.side_jobs_asked;
        if began.duration_until(at).as_hours() != 0 {
            (*began, *count) = (at, 0);
        }
        *count += 1;
        if *count > MOST_PER_HOUR {
            return Err(Reply::TooManySideJobs { limit: MOST_PER_HOUR as usize, hourly: true });
        } else if held.len() >= MOST_SIDE_JOBS {
            return Err(Reply::TooManySideJobs { limit: MOST_SIDE_JOBS, hourly: false });
        }
        // A follow-up must not take the comment for an open point.
        handled.inline_comments.extend(matches!(place, Place::Line { .. }).then_some(key.comment));
        let has_to_wait = held.iter().any(|other| other.takes_turns_with(&job));
        held.push(job.clone());
        self.effects.extend((!has_to_wait).then_some(Effect::StartSideJob { job }));
        Ok(())
    }

    /// Whether the refusal of too many in an hour has been given already.
    pub(super) fn is_flooded(&self) -> bool {
        self.task.handled.side_jobs_asked.1 > MOST_PER_HOUR + 1
    }

    /// The answer of `id` has been delivered, so the next of its kind may start.
    pub(super) fn side_job_over(&mut self, id: TaskId) {
        let held = &mut self.task.side_jobs;
        let Some(ended) = held.extract_if(.., |job| job.id() == id).next() else { return };
        let next = held.iter().find(|job| job.takes_turns_with(&ended)).cloned();
        self.effects.extend(next.map(|job| Effect::StartSideJob { job }));
    }

    /// Calls off those that run, and drops those that wait. Returns whether there were any.
    pub(super) fn cancel_side_jobs(&mut self, from: &Origin) -> bool {
        let held = std::mem::take(&mut self.task.side_jobs);
        let mut count = 0;
        for (at, job) in held.iter().enumerate() {
            match held[..at].iter().any(|other| other.takes_turns_with(job)) {
                true => count += 1,
                false => self
                    .effects
                    .push(Effect::CancelSideJob { job: job.id(), by: from.login.clone() }),
            }
        }
        if count > 0 {
            let message =
                Message::Reply { to: from.login.clone(), reply: Reply::Dropped { count } };
            self.effects.push(Effect::Say { thread: held[0].thread, message, files: Vec::new() });
        }
        !held.is_empty()
    }
}
