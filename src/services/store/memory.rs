//! The finished tasks of each repository, and their vectors. No call here spans two repositories.

use super::{Cosine, Result, Scan, Store, Transaction, Vector, keys};
use crate::model::{BlobId, TaskId, past_task::PastTask};

const PAST_TASKS: &str = "episode/";

impl Store {
    pub async fn remember(&self, task: TaskId, past_task: &PastTask) -> Result<()> {
        let (blob, mut transaction) =
            (self.blobs.save(task, past_task).await?, Transaction::default());
        transaction.put(keys::of_task(PAST_TASKS, task), &(task, blob))?;
        self.commit(transaction).await.map(drop)
    }

    /// The `most` past tasks with the highest issue numbers. Damaged ones are skipped, unless all
    /// are damaged, which is an error.
    pub async fn past_tasks(&self, repo: u64, most: usize) -> Result<Vec<PastTask>> {
        let newest =
            Scan { most, backwards: true, ..Scan::of(&keys::of_repo(PAST_TASKS, Some(repo))) };
        let (mut past_tasks, mut damage) = (Vec::new(), None);
        for (task, blob) in self.values::<(TaskId, BlobId)>(newest).await? {
            match self.blobs.load(task, &blob).await {
                Ok(past_task) => past_tasks.push(past_task),
                Err(error) => {
                    tracing::warn!(%task, "cannot recall a task: {error}");
                    damage = Some(error);
                }
            }
        }
        damage.filter(|_| past_tasks.is_empty()).map_or(Ok(past_tasks), Err)
    }

    /// Stores a past task's embedding. The vector's `id` is the number.
    pub async fn keep_vector(&self, repo: u64, vector: Vector) -> Result<()> {
        self.backend.keep_vector(repo, vector).await
    }

    pub async fn cosines(&self, repo: u64, asked: &[f32]) -> Result<Vec<Cosine>> {
        self.backend.cosines(repo, asked).await
    }
}
