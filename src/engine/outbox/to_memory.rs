//! Writes a finished task into its repository's memory.

use super::Outbox;
use crate::{
    adapters::gitea::{self, OptionalResponse},
    model::{
        Effect, Task,
        past_task::{Ending, PastTask},
        plan::PlanDocument,
        report::Report,
    },
    services::{
        context::{brief::Brief, memory::TEXT_LENGTH},
        forge::Forge,
        store::OutboxEntry,
    },
    support::text,
};

pub async fn deliver(
    Outbox { store, forge, secrets, .. }: &Outbox,
    task: &Task,
    entry: &OutboxEntry,
) -> anyhow::Result<()> {
    let Effect::Remember { finish } = &entry.effect else { return Ok(()) };
    let blobs = &store.blobs;
    let mut past_task = PastTask {
        issue: task.id.issue,
        title: secrets.redact(&task.issue.title),
        text: String::new(),
        trusted: false,
        plan: None,
        approved: finish.approved,
        files: Vec::new(),
        failed_checks: finish.failed_checks.clone(),
        remarks: finish.remarks.clone(),
        spent: finish.spent,
        ending: finish.ending.clone(),
    };
    if let Some(document) = &finish.document {
        let document: PlanDocument = blobs.load(task.id, document).await?;
        let brief: Brief = blobs.load(task.id, &document.brief).await?;
        past_task.text = text::clip(&brief.posts[0].text, TEXT_LENGTH).into();
        (past_task.title, past_task.trusted) = (brief.title, brief.posts[0].trusted);
        past_task.files.clone_from(&document.plan.files_to_touch);
        past_task.plan = Some(document.plan);
    }
    if let Some(report) = &finish.report {
        past_task.files = blobs.load::<Report>(task.id, report).await?.files;
    }
    if let (Some(pull), Ending::Merged { changes_asked } | Ending::Closed { changes_asked }) =
        (finish.pull, &mut past_task.ending)
    {
        *changes_asked = !finish.remarks.is_empty()
            || were_changes_asked(forge, task, pull).await.none_if_denied()? == Some(true);
    }
    store.remember(task.id, &past_task).await?;
    tracing::info!(repo = task.issue.repo, "remembered issue {} for later tasks", task.id.issue);
    Ok(())
}

async fn were_changes_asked(forge: &Forge, task: &Task, pull: u64) -> gitea::Result<bool> {
    let repository = forge.gitea.repository(task.id.repo).await?;
    let reviews = forge.gitea.repo(&repository).pull(pull).reviews().await?;
    Ok(reviews.iter().any(gitea::Review::asks_for_changes))
}
