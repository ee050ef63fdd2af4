//! Writes a finished task into its repository's memory.

use super::Outbox;
use crate::{
    adapters::gitea::{self, Answer},
    model::{
        Effect, Task,
        episode::{Ending, Episode},
        plan::PlanDocument,
        report::Report,
    },
    services::{
        context::{brief::Brief, memory::TEXT_LENGTH},
        forge::Forge,
        store::Letter,
    },
    support::text,
};

pub async fn deliver(
    Outbox { store, forge, secrets, .. }: &Outbox,
    task: &Task,
    letter: &Letter,
) -> anyhow::Result<()> {
    let Effect::Remember { finish } = &letter.effect else { return Ok(()) };
    let blobs = &store.blobs;
    let mut episode = Episode {
        issue: task.id.issue,
        title: secrets.redact(&task.issue.title),
        text: String::new(),
        trusted: false,
        plan: None,
        approved: finish.approved,
        files: Vec::new(),
        setbacks: finish.setbacks.clone(),
        remarks: finish.remarks.clone(),
        spent: finish.spent,
        ending: finish.ending.clone(),
    };
    if let Some(document) = &finish.document {
        let document: PlanDocument = blobs.load(task.id, document).await?;
        let brief: Brief = blobs.load(task.id, &document.brief).await?;
        episode.text = text::clip(&brief.posts[0].text, TEXT_LENGTH).into();
        (episode.title, episode.trusted) = (brief.title, brief.posts[0].trusted);
        episode.files.clone_from(&document.plan.files_to_touch);
        episode.plan = Some(document.plan);
    }
    if let Some(report) = &finish.report {
        episode.files = blobs.load::<Report>(task.id, report).await?.files;
    }
    if let (Some(pull), Ending::Merged { changes_asked } | Ending::Closed { changes_asked }) =
        (finish.pull, &mut episode.ending)
    {
        *changes_asked = !finish.remarks.is_empty()
            || were_changes_asked(forge, task, pull).await.told()? == Some(true);
    }
    store.remember(task.id, &episode).await?;
    tracing::info!(repo = task.issue.repo, "remembered issue {} for later tasks", task.id.issue);
    Ok(())
}

async fn were_changes_asked(forge: &Forge, task: &Task, pull: u64) -> gitea::Result<bool> {
    let repository = forge.gitea.repository(task.id.repo).await?;
    let reviews = forge.gitea.repo(&repository).pull(pull).reviews().await?;
    Ok(reviews.iter().any(gitea::Review::asks_for_changes))
}
