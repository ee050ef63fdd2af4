//! Holds the commit's subject and the pull request's title to `commits.subject`. It comes before
//! the checks, so that a mismatch does not have them run twice.

use async_trait::async_trait;

use super::{Candidate, Feedback, Findings, Gate, Verdict};
use crate::{engine::Halt, model::Stop, workflows::change::implement::wording};

const CHANCES: u32 = 2;

#[derive(Default)]
pub struct Subject {
    handed_back: u32,
}

#[async_trait]
impl Gate for Subject {
    async fn judge(
        &mut self,
        candidate: &mut Candidate<'_>,
        _: &mut Findings,
    ) -> Result<Verdict, Halt> {
        let assignment = candidate.assignment;
        let Some(rule) = &assignment.job.settings.commits.subject else { return Ok(Verdict::Pass) };
        let message = wording::message(candidate);
        let subject = message.lines().next().map(String::from);
        let subject = subject.filter(|_| candidate.has_edits() && !wording::is_merge(candidate));
        // A title that stays as it is may be older than the rule.
        let sets_title = match &assignment.starting_point.pull {
            Some(pull) => pull.report.is_some() && candidate.progress().write_up.title.is_some(),
            None => *candidate.tree() != assignment.old_tree,
        };
        let title = sets_title.then(|| wording::title(candidate));
        let mut all = [(subject, false), (title, true)]
            .into_iter()
            .filter_map(|(it, is_title)| Some((it?, is_title)));
        let Some((subject, is_title)) = all.find(|(it, _)| !rule.is_match(it)) else {
            return Ok(Verdict::Pass);
        };

        let pattern = rule.to_string();
        let feedback = Feedback::BadSubject {
            subject: subject.clone(),
            pattern: pattern.clone(),
            is_title,
            message,
        };
        self.handed_back += 1;
        if self.handed_back <= CHANCES {
            return Ok(Verdict::Feedback(feedback));
        }
        // After a `/retry` the agent goes on from this.
        candidate.reopen(feedback);
        Ok(Stop::BadSubject { subject, pattern }.into())
    }
}
