//! Keeps the work so far, so that a restart, a wait or a `/retry` does not pay for it twice.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{feedback::Feedback, publish::Push};
use crate::{
    adapters::git::Oid,
    engine::{Halt, Job},
    model::{
        BlobId, Contract, Event, Finding, Guidance, JobUpdate, Kept, TaskId,
        code_review::CodeReview,
        report::Handovers,
        review::{Point, Request},
        write_up::WriteUp,
    },
    services::store::{self, Store, unless_damaged},
};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The work, as a difference from its base.
    pub difference: Option<BlobId>,
    /// Earlier work that git could not apply, for the agent to read.
    #[serde(default)]
    pub unapplied: Option<BlobId>,
    /// The files in which the work has conflicted with a base that moved.
    #[serde(default)]
    pub conflicts: Vec<String>,
    /// The files that were taken out of the work, and why.
    #[serde(default)]
    pub refused: Vec<Finding>,
    /// Whether the agent is done, and the work awaits verification.
    pub finished: bool,
    /// Whether a check failed through no fault of the work, so that verifying again uses no
    /// attempt.
    #[serde(default)]
    pub excused: bool,
    pub feedback: Option<Feedback>,
    /// New files in the plan's folders that are no part of the work: ignored ones, and by-products.
    #[serde(default)]
    pub left_out: BTreeSet<String>,
    /// The lock files that the work has as the checks rewrote them.
    #[serde(default)]
    pub updated_locks: BTreeSet<String>,
    /// Whether the agent's latest run was cut short. Only `/verify` takes such work to the gates.
    #[serde(default)]
    pub cut_short: bool,
    /// What the agent said of each run.
    pub accounts: Vec<String>,
    #[serde(default)]
    pub write_up: WriteUp,
    /// The latest review of the work, and the tree that it read.
    #[serde(default)]
    pub critique: Option<(Oid, CodeReview)>,
    /// How many findings have gone back to the agent. That happens once.
    #[serde(default)]
    pub findings_handed_back: usize,
    /// Whether the agent has been told that the promised test is weak or missing. That happens once.
    #[serde(default)]
    pub told_of_weak_tests: bool,
    pub guidance: Vec<Guidance>,
    /// The requests that a follow-up is for. `points` holds what reviewers ask in them.
    #[serde(default)]
    requests: Vec<Request>,
    pub points: Vec<Point>,
    pub(super) push: Option<Push>,
    pub handovers: Handovers,
}

impl Progress {
    pub async fn load(job: &Job, contract: &Contract) -> Result<Self, Halt> {
        let mut progress = Self::default();
        if let Some(checkpoint) = &contract.checkpoint {
            progress =
                unless_damaged(job.store.blobs.load(job.id, checkpoint).await)?.unwrap_or_default();
        }
        let taken = job.task.pull.review().map(|it| it.taken.clone()).unwrap_or_default();
        // More has been asked since. The files stay, but the points get new numbers and answers.
        if !progress.requests.is_empty() && progress.requests != taken {
            (progress.points, progress.accounts) = Default::default();
            (progress.write_up, progress.critique) = Default::default();
            (progress.finished, progress.push) = (false, None);
        }
        Ok(Self { requests: taken, ..progress })
    }

    /// Adds the notes that are new. The work is not finished until the agent has had them.
    pub fn add_guidance(&mut self, notes: &[Guidance]) {
        for note in notes {
            if !self.guidance.contains(note) {
                self.guidance.push(note.clone());
                self.finished = false;
            }
        }
    }

    fn kept(&self) -> Kept {
        match (&self.difference, &self.unapplied) {
            (None, None) => Kept::Nothing,
            _ if self.finished => Kept::Finished,
            _ => Kept::Unfinished,
        }
    }
}

/// The work at one moment, in memory. Storing it needs no checkout.
pub struct Checkpoint {
    pub progress: Progress,
    pub difference: Option<Vec<u8>>,
    pub failed_attempts: u32,
}

impl Checkpoint {
    /// Stores the last work of a job that has ended, however long the store takes.
    pub async fn store_last(self, store: Store, task: TaskId, job: u32) -> store::Result<()> {
        let report = |news| store.apply(task, vec![Event::Job { job, news }]);
        let stored =
            store::retry_until_stored(|| async { report(self.write(&store, task).await?.2).await });
        if let Err(error) = stored.await {
            report(JobUpdate::NotSaved(error.to_string())).await?;
            return Err(error);
        }
        Ok(())
    }

    /// Stores the checkpoint. Returns its blob, the difference's blob, and the update for the task.
    pub async fn write(
        &self,
        store: &Store,
        task: TaskId,
    ) -> store::Result<(BlobId, Option<BlobId>, JobUpdate)> {
        let difference = match &self.difference {
            Some(difference) => Some(store.blobs.put(task, difference.clone()).await?),
            None => None,
        };
        let progress = Progress { difference, ..self.progress.clone() };
        let checkpoint = store.blobs.save(task, &progress).await?;
        let news = JobUpdate::Progress {
            failed_attempts: self.failed_attempts,
            checkpoint: checkpoint.clone(),
            kept: progress.kept(),
            advanced: progress.difference != self.progress.difference,
        };
        Ok((checkpoint, progress.difference, news))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::{Stage, Work},
        services::store::{FORMAT, FolderLock, Store, VerifiedExport},
    };

    #[tokio::test]
    async fn the_checkpoints_of_each_stored_format_read() {
        for format in 1..=FORMAT {
            let folder = tempfile::tempdir().unwrap();
            let store = Store::embedded(FolderLock::take(folder.path()).unwrap()).unwrap();
            let export =
                format!("{}/fixtures/stored/{format}/export.jsonl", env!("CARGO_MANIFEST_DIR"));
            store.import(&VerifiedExport::read(export.as_ref()).await.unwrap()).await.unwrap();
            for _ in 0..2 {
                store
                    .collect_garbage(std::time::Duration::ZERO, jiff::Timestamp::UNIX_EPOCH)
                    .await
                    .unwrap();
            }
            let mut read = 0;
            for task in store.tasks(0, 100).await.unwrap().0 {
                if let Stage::Stopped { next: Work::Implement(contract), .. } = &task.stage
                    && let Some(checkpoint) = &contract.checkpoint
                {
                    store.blobs.load::<Progress>(task.id, checkpoint).await.unwrap();
                    read += 1;
                }
            }
            assert!(read > 0, "the sample of format {format} has no checkpoint");
        }
    }
}
