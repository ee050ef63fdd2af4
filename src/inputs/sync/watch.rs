//! Polls for what does not change an issue's `updated_at`: CI, conflicts with the base, blockers,
//! and an edit that mends a typo.

use futures::StreamExt;
use jiff::{SignedDuration, Timestamp};

use crate::{
    adapters::gitea::{OptionalResponse, PullRequest, Repository, State},
    model::{Event, Task, TaskId, Typo, command, review::HeadStatus},
    services::{
        forge::{self, Forge},
        store::Store,
    },
};

const AT_ONCE: usize = 2;
/// How long a comment with a typo is watched.
const TIME_TO_MEND: SignedDuration = SignedDuration::from_mins(15);

/// Lists the watched tasks of one repository, or of all.
pub async fn list(store: &Store, repo: Option<u64>) -> Vec<TaskId> {
    let watched = store.watched(repo).await;
    watched
        .inspect_err(|error| tracing::warn!("cannot list the watched tasks: {error}"))
        .unwrap_or_default()
}

pub async fn all(store: &Store, forge: &Forge, repo: u64) {
    let each = |id| async move {
        if let Err(error) = one(store, forge, id).await {
            tracing::warn!(task = %id, "cannot check on the task; will try again: {error:#}");
        }
    };
    futures::stream::iter(list(store, Some(repo)).await).for_each_concurrent(AT_ONCE, each).await;
}

async fn one(store: &Store, forge: &Forge, id: TaskId) -> anyhow::Result<()> {
    let Some(task) = store.task(id).await?.filter(Task::needs_polling) else { return Ok(()) };
    let repository = forge.gitea.repository(id.repo).await?;
    if let Some(typo) = &task.handled.typo {
        store.apply(id, Vec::from_iter(settle(forge, &repository, typo).await?)).await?;
    }
    if !task.awaits_pull_or_blockers() {
        return Ok(());
    }
    let event = match task.pull.open() {
        Some(pull) => {
            let pull = forge.gitea.repo(&repository).pull(pull.number).get().await?;
            if pull.state == State::Closed {
                return Ok(());
            }
            let statuses = forge.gitea.repo(&repository).statuses(&pull.head.sha).await?;
            Event::PullRead(HeadStatus {
                failed: statuses
                    .iter()
                    .filter(|it| it.has_failed())
                    .map(|it| it.context.clone())
                    .collect(),
                passed: statuses
                    .iter()
                    .filter(|it| it.has_passed())
                    .map(|it| it.context.clone())
                    .collect(),
                conflicts: conflicts(store, forge, &repository, id, &pull)
                    .await
                    .inspect_err(
                        |error| tracing::warn!(task = %id, "cannot look for a conflict: {error:#}"),
                    )
                    .ok(),
                pull: pull.number,
                head: pull.head.sha,
            })
        }
        None if forge::blockers(&forge.gitea, &repository, id.issue).await?.is_empty() => {
            Event::Unblocked
        }
        None => return Ok(()),
    };
    store.apply(id, vec![event]).await?;
    Ok(())
}

/// Returns the event that ends the watch on a typo, once it is mended, gone or old.
async fn settle(
    forge: &Forge,
    repository: &Repository,
    typo: &Typo,
) -> anyhow::Result<Option<Event>> {
    let comment = forge.gitea.repo(repository).comment(typo.comment).await.none_if_404()?;
    let is_command = |it: &command::Command| !matches!(it, command::Command::NearMiss { .. });
    let is_mended = (comment.iter())
        .any(|it| command::parse(&it.body, &forge.me().login).iter().flatten().any(is_command));
    let is_over = is_mended
        || comment.is_none()
        || typo.at.duration_until(Timestamp::now()).abs() > TIME_TO_MEND;
    Ok(is_over.then_some(Event::TypoSettled { comment: typo.comment, is_mended }))
}

/// Whether the pull request conflicts with its base. Gitea also calls a draft unmergeable, and one
/// that it is still checking. So git decides, once for each pair of commits.
async fn conflicts(
    store: &Store,
    forge: &Forge,
    repository: &Repository,
    task: TaskId,
    pull: &PullRequest,
) -> anyhow::Result<bool> {
    if pull.mergeable {
        return Ok(false);
    }
    let (note, pair) = (format!("conflict/{task}"), format!("{} {}", pull.head.sha, pull.base.sha));
    if let Some((_, verdict)) =
        store.note::<(String, bool)>(&note).await?.filter(|(of, _)| *of == pair)
    {
        return Ok(verdict);
    }
    let mirror = forge.mirror(repository).await?;
    let (head, base) = (mirror.fetch(&pull.head.name).await?, mirror.fetch(&pull.base.name).await?);
    let verdict = !mirror.repository().merge(&head, &base).await?.conflicts.is_empty();
    store.set_note(&note, &(format!("{head} {base}"), verdict)).await?;
    Ok(verdict)
}
