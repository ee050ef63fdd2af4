//! One look at a watched task.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::{Sight, Watch, sight};
use crate::{
    adapters::gitea::{CommitStatus, OptionalResponse, PullRequest, Repository, State},
    model::{Event, Task, TaskId, Typo, command, review::HeadStatus},
    services::{
        forge::{self, Forge},
        store::Store,
    },
};

/// How long a comment with a typo is watched.
const TIME_TO_MEND: SignedDuration = SignedDuration::from_mins(15);

pub async fn at(watch: &Watch, store: &Store, forge: &Forge, id: TaskId) -> anyhow::Result<()> {
    let Some(task) = store.task(id).await?.filter(Task::needs_polling) else { return Ok(()) };
    let repository = forge.gitea.recent_repository(id.repo, Duration::from_secs(1)).await?;
    if let Some(typo) = &task.handled.typo {
        watch.rota().stir(id);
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
            let is_ci_running = statuses.iter().any(CommitStatus::is_pending);
            watch.rota().saw(id, Sight { is_ci_running, ..sight(&pull) });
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
