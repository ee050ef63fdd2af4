//! The finished tasks of each repository, and their vectors. No call here spans two.

use super::{Change, Cosine, Result, Scan, Store, Vector, keys};
use crate::model::{BlobId, TaskId, episode::Episode};

const EPISODES: &str = "episode/";

impl Store {
    pub async fn remember(&self, task: TaskId, episode: &Episode) -> Result<()> {
        let (blob, mut change) = (self.blobs.save(task, episode).await?, Change::default());
        change.put(keys::of_task(EPISODES, task), &(task, blob))?;
        self.commit(change).await.map(drop)
    }

    /// The `most` with the highest issue numbers. A damaged one is an error only if all are.
    pub async fn episodes(&self, repo: u64, most: usize) -> Result<Vec<Episode>> {
        let newest =
            Scan { most, backwards: true, ..Scan::of(&keys::of_repo(EPISODES, Some(repo))) };
        let (mut episodes, mut damage) = (Vec::new(), None);
        for (task, blob) in self.values::<(TaskId, BlobId)>(newest).await? {
            match self.blobs.load(task, &blob).await {
                Ok(episode) => episodes.push(episode),
                Err(error) => {
                    tracing::warn!(%task, "cannot recall a task: {error}");
                    damage = Some(error);
                }
            }
        }
        damage.filter(|_| episodes.is_empty()).map_or(Ok(episodes), Err)
    }

    /// Its `id` is the number.
    pub async fn keep_vector(&self, repo: u64, vector: Vector) -> Result<()> {
        self.backend.keep_vector(repo, vector).await
    }

    pub async fn cosines(&self, repo: u64, asked: &[f32]) -> Result<Vec<Cosine>> {
        self.backend.cosines(repo, asked).await
    }
}
