//! Likeness by embeddings. A task's vector is made when it is first needed, and kept.

use std::{collections::HashMap, time::Duration};

use anyhow::Context;
use sha2::{Digest, Sha256};
use tokio::time::{Instant, timeout_at};

use crate::{
    adapters::embeddings::Embeddings,
    model::past_task::PastTask,
    services::store::{Store, Vector, cosine},
    support::text,
};

/// How long to wait for embeddings. It leaves time for the search by words within the memory's own
/// time limit.
const SEARCH_TIMEOUT: Duration = Duration::from_secs(10);
const BATCH: usize = 16;
/// How many characters are embedded. Small models read no further, and some servers refuse more.
const TEXT_LENGTH: usize = 1000;

/// Unrelated texts, whose cosine with the issue marks zero likeness. That cosine is 0.1 with one
/// model and 0.8 with another.
const UNRELATED: [&str; 5] = [
    "The build fails on Windows after the compiler upgrade",
    "Add a dark theme to the settings page",
    "Typo in the installation guide",
    "The export is slow for large tables",
    "Crash when the network connection drops during an upload",
];

pub struct Search<'a> {
    pub embeddings: &'a Embeddings,
    pub store: &'a Store,
    pub repo: u64,
}

impl Search<'_> {
    /// The likeness of each past task, from 0 to 1. `None` if there was no time to make its vector.
    pub async fn likeness(
        &self,
        title: &str,
        body: &str,
        past_tasks: &[PastTask],
    ) -> anyhow::Result<Vec<Option<f64>>> {
        let deadline = Instant::now() + SEARCH_TIMEOUT;
        let texts =
            Vec::from_iter([passage(title, body)].into_iter().chain(UNRELATED.map(Into::into)));
        let vectors = timeout_at(deadline, self.embeddings.of(&texts))
            .await
            .context("the embeddings timed out")??;
        let asked = &vectors[0];
        // The median, since the issue may happen to be like one of them.
        let mut unrelated: Vec<_> =
            vectors[1..].iter().map(|vector| cosine(asked, vector)).collect();
        unrelated.sort_by(f64::total_cmp);
        let zero = unrelated[unrelated.len() / 2];
        anyhow::ensure!(zero < 0.999, "the model gives every text the same vector");

        let known = self.store.cosines(self.repo, asked).await?;
        let known: HashMap<_, _> =
            known.into_iter().map(|it| ((it.id, it.stamp), it.value)).collect();
        let of =
            |past_task: &PastTask| known.get(&(past_task.issue, self.stamp(past_task))).copied();
        let mut cosines = Vec::from_iter(past_tasks.iter().map(of));
        // What is made in time is kept, so a large memory catches up over several plans.
        timeout_at(deadline, self.fill(asked, past_tasks, &mut cosines)).await.unwrap_or(Ok(()))?;
        let scaled = |cosine: f64| ((cosine - zero) / (1.0 - zero)).max(0.0);
        Ok(cosines.into_iter().map(|cosine| cosine.map(scaled)).collect())
    }

    async fn fill(
        &self,
        asked: &[f32],
        past_tasks: &[PastTask],
        cosines: &mut [Option<f64>],
    ) -> anyhow::Result<()> {
        let mut lacking: Vec<_> =
            past_tasks.iter().zip(cosines).filter(|(_, cosine)| cosine.is_none()).collect();
        for batch in lacking.chunks_mut(BATCH) {
            let texts: Vec<_> = batch.iter().map(|(it, _)| passage(&it.title, &it.text)).collect();
            for ((past_task, slot), numbers) in
                batch.iter_mut().zip(self.embeddings.of(&texts).await?)
            {
                **slot = Some(cosine(asked, &numbers));
                let vector = Vector { id: past_task.issue, stamp: self.stamp(past_task), numbers };
                self.store.keep_vector(self.repo, vector).await?;
            }
        }
        Ok(())
    }

    /// A hash of the model and the text, which tells whether a stored vector is still current.
    fn stamp(&self, past_task: &PastTask) -> String {
        let made_of =
            format!("{}\n{}", self.embeddings.model(), passage(&past_task.title, &past_task.text));
        hex::encode(&Sha256::digest(made_of)[..8])
    }
}

fn passage(title: &str, body: &str) -> String {
    text::clip(format!("{title}\n{body}").trim(), TEXT_LENGTH).into()
}
