//! What becomes of the work when its job ends early.

use super::{Change, Checkpoint};
use crate::{
    engine::Halt,
    model::{File, JobNews, Stop},
    services::context::prompt::Feedback,
};

impl Change<'_> {
    /// Gives the work as `halt` leaves it, and adds it to a stop as a patch where it may be of use.
    pub(super) async fn wind_up(&mut self, halt: &mut Halt) -> Option<Checkpoint> {
        if let Halt::Stop(stop, patch) = halt {
            let failed_check = match &**stop {
                Stop::ChecksFailed { failure, base_fails, .. } => Some((failure, *base_fails)),
                Stop::BaseFails { failure, .. } => Some((failure, true)),
                _ => None,
            };
            if stop.is_budget() || failed_check.is_some() {
                *patch = (self.partial_patch().await)
                    .inspect_err(|fault| tracing::warn!("cannot make a patch: {fault:?}"))
                    .unwrap_or_default();
            }
            if !stop.keeps_work() {
                return None;
            }
            if let Some((failure, base_fails)) = failed_check.filter(|_| self.progress.finished) {
                let failure = failure.clone();
                self.progress.feedback = Some(Feedback::CheckFailed { failure, base_fails });
                self.progress.excused = true;
            }
        }
        let checkpoint = self.checkpoint().await;
        if let Some(fault) = checkpoint.as_ref().err().filter(|_| self.tree != self.saved_tree) {
            self.report_unsaved(fault.cause().unwrap_or_default()).await;
        }
        checkpoint.ok()
    }

    /// Has the comment of a stop say that the agent's latest changes are lost.
    pub(super) async fn report_unsaved(&self, why: &str) {
        tracing::error!("cannot save the agent's work: {why}");
        // The job is ending already, for a reason of its own.
        self.job.report(JobNews::NotSaved(self.job.quotable(why))).await.ok();
    }

    async fn partial_patch(&self) -> Result<Option<File>, Halt> {
        // What a merge starts from is on no branch, so a patch would apply nowhere.
        if self.tree == self.start_tree || self.footing.is_merge() {
            return Ok(None);
        }
        let commit = self.commit_for_guards().await?;
        if !self.is_fit_to_show(&commit).await? {
            return Ok(None);
        }
        Ok(self
            .patches(self.footing.guarded_from(), &commit)
            .await?
            .pop()
            .map(|combined| File { name: "partial.patch".into(), ..combined }))
    }
}
