//! What each effect does in Gitea. Each checks before it creates, so it can be repeated.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use super::{
    FAILURES_BEFORE_ALERT, Failure, Outbox, comments::Comments, parts, plan_wording,
    pulls::Description, wording,
};
use crate::{
    adapters::gitea::{self, Repository, State},
    model::{Approval, Effect, Event, Message, Place, Pull, Stage, Status, Task},
    services::{
        forge::{Labels, marker::Marker},
        store::OutboxEntry,
    },
};

/// How long an awaited comment is retried, since lost rights or an archiving may be undone.
const LONGEST_WAIT_FOR_RIGHTS: SignedDuration = SignedDuration::from_hours(24);

/// For this long, a first try does without a look-up of the repository. Each call checks its name.
const KNOWN: Duration = Duration::from_mins(1);

/// Delivers one outbox entry. Returns the event, if any, that its task should get.
///
/// `own_failures` counts how often this entry failed while Gitea otherwise worked.
pub async fn deliver(
    outbox: &Outbox,
    task: &Task,
    entry: &OutboxEntry,
    own_failures: &mut u32,
) -> Result<Option<Event>, Failure> {
    let gitea = &outbox.forge.gitea;
    let known = gitea.known_repository(task.id.repo, KNOWN).filter(|_| *own_failures == 0);
    let failure = match &known {
        Some(repository) => match attempt(outbox, task, repository, entry, false).await {
            Ok(event) => return Ok(event),
            Err(error) => Some(error),
        },
        None => None,
    };
    // This also tells whether a failure is the entry's own.
    let repository = gitea.repository(task.id.repo).await;
    *own_failures = match &repository {
        Ok(_) => *own_failures + 1,
        Err(gitea::Error::CircuitOpen(_)) => *own_failures,
        Err(_) => 0,
    };
    let is_accessible = repository.is_ok();
    // It is not the last try if other calls to the repository fail too.
    let last_try = match &repository {
        Ok(repository) if *own_failures >= FAILURES_BEFORE_ALERT => {
            gitea.repo(repository).labels().await.err().is_none_or(|it| it.refusal().is_some())
        }
        _ => false,
    };
    let delivered = match (repository, failure) {
        (Ok(repository), None) => attempt(outbox, task, &repository, entry, last_try).await,
        (Ok(_), Some(failure)) => Err(failure),
        (Err(error), _) => Err(error.into()),
    };
    let error = match delivered {
        Ok(event) => return Ok(event),
        Err(error) => error.downcast::<gitea::Error>()?,
    };
    let is_awaited = match &entry.effect {
        // This comment may hold the patch of a task that is already done.
        Effect::Say { message: Message::Delivered { .. }, .. } => true,
        Effect::Say { message: Message::Answer { .. } | Message::Fixed { .. }, .. }
        | Effect::PostReview { .. } => true,
        Effect::PostPlan { .. }
        | Effect::Say { .. }
        | Effect::OpenPart { .. }
        | Effect::StartPart { .. } => task.is_open(),
        _ => false,
    } && entry.posted.duration_until(Timestamp::now()) < LONGEST_WAIT_FOR_RIGHTS;
    let error = if last_try && !is_awaited { error.into_refusal() } else { error };
    match (error.refusal(), &entry.effect) {
        // The next refresh mends this one, so it never holds up what waits behind it.
        (refusal, Effect::RefreshStatus { .. }) if is_accessible || refusal.is_some() => {
            tracing::warn!("left out an edit of the status comment: {error}");
            Ok(None)
        }
        (None | Some(401), _) | (_, Effect::OpenPull { .. }) => Err(error.into()),
        // A side job's thread may be deleted, and its holder must not wait a day for that.
        (Some(404), _) if is_accessible && task.side_job.is_some() => Ok(None),
        (Some(403 | 404 | 423), _) if is_awaited => Err(Failure::retryable(error)),
        (_, Effect::OpenPart { .. } | Effect::StartPart { .. }) => Err(error.into()),
        // Nobody misses a reaction, a review request, a plan's edit, or anything on a deleted issue.
        (Some(status), effect)
            if status == 404 && is_accessible
                || matches!(
                    effect,
                    Effect::React { .. }
                        | Effect::Acknowledge { .. }
                        | Effect::ShowFollowUp { .. }
                        | Effect::RequestReview { .. }
                        | Effect::EditPlan { .. }
                ) =>
        {
            tracing::warn!("left out a step that Gitea refuses: {error}");
            Ok(None)
        }
        _ => Err(error.into()),
    }
}

async fn attempt(
    outbox: &Outbox,
    task: &Task,
    repository: &Repository,
    entry: &OutboxEntry,
    last_try: bool,
) -> anyhow::Result<Option<Event>> {
    let Outbox { store, forge, .. } = outbox;
    let repo = forge.gitea.repo(repository);
    let comments = Comments { outbox, repo, task: task.id, last_try };

    match &entry.effect {
        Effect::React { comment } => repo.react(*comment, "+1").await?,
        Effect::Acknowledge { comment: Some(comment), .. } => repo.react(*comment, "eyes").await?,
        Effect::Acknowledge { thread, comment: None } => repo.issue(*thread).react("eyes").await?,
        Effect::ShowFollowUp { pull, is_under_way: false } => comments.clear_status(*pull).await?,
        Effect::ShowFollowUp { pull, is_under_way: true } => {
            let text = wording::notice(
                serde_json::json!({"message": "following_up", "issue": task.id.issue}),
            );
            comments
                .post(*pull, &Marker { kind: "status", id: &pull.to_string() }, &text.into(), &[])
                .await?;
        }
        Effect::PostReview { review } => {
            comments.post_review(&store.blobs.load(task.id, review).await?, &entry.id).await?
        }
        Effect::ShowStatus { card } => {
            let text = wording::card(outbox, task, card);
            let comment = comments.show_status(&text);
            let label = forge.labels.show(&forge.gitea, repository, task.id.issue, card.status);
            // The first sign of life should be quick. Later, the comment is there before the label.
            let (commented, labelled) = match card.status {
                Status::Queued => tokio::join!(comment, label),
                _ => (comment.await, label.await),
            };
            labelled.and(commented)?;
        }
        Effect::RefreshStatus { card } => {
            comments.show_status(&wording::card(outbox, task, card)).await?
        }
        Effect::ClearStatus => {
            comments.clear_status(task.id.issue).await?;
            Labels::clear(&forge.gitea, repository, task.id.issue).await?;
        }
        Effect::PostPlan { proposal, approval } => {
            let document = store.blobs.load(task.id, &proposal.draft.document).await?;
            let marker = Marker { kind: "plan", id: &Marker::plan_id(proposal.number, &entry.id) };
            let text =
                plan_wording::plan(outbox.night_window(), task, &document, proposal, *approval);
            let comment = match approval {
                Approval::Skipped => comments.post(task.id.issue, &marker, &text, &[]).await?.id,
                _ => comments.post_plan(proposal.number, &marker, &text).await?,
            };
            return Ok(Some(Event::PlanPosted { plan: proposal.number, comment }));
        }
        Effect::EditPlan { plan } => {
            if let Stage::AwaitingApproval { proposal, posted: Some(comment), approval, .. } =
                &task.stage
                && proposal.number == *plan
            {
                let document = store.blobs.load(task.id, &proposal.draft.document).await?;
                let text =
                    plan_wording::plan(outbox.night_window(), task, &document, proposal, *approval);
                comments.edit_plan(*comment, &text).await?;
            }
        }
        Effect::Say { thread, message, files } => {
            let (kind, text) = wording::message(outbox, repo, task, message, files).await?;
            let marker = Marker { kind, id: &entry.id };
            match task.side_job.as_ref().map(|it| it.place).filter(|_| files.is_empty()) {
                Some(Place::Line { review, comment }) => {
                    comments.post_on_line(*thread, (review, comment), &marker, &text).await?
                }
                _ => drop(comments.post(*thread, &marker, &text, files).await?),
            }
        }
        Effect::SayOnLine { thread, review, comment, message } => {
            let (kind, text) = wording::message(outbox, repo, task, message, &[]).await?;
            let marker = Marker { kind, id: &entry.id };
            comments.post_on_line(*thread, (*review, *comment), &marker, &text).await?;
        }
        Effect::OpenPull { report } => {
            let report = store.blobs.load(task.id, report).await?;
            let pull = Description::new(&comments, task, &report, &entry.id).open_pull().await?;
            let url = forge.gitea.public_link(&pull.html_url);
            return Ok(Some(Event::PullOpened(Pull { number: pull.number, url })));
        }
        Effect::UpdatePull { pull, report } => {
            let report = store.blobs.load(task.id, report).await?;
            Description::new(&comments, task, &report, &entry.id).update(*pull).await?;
        }
        Effect::ShowPatches { pull, report, files } => {
            let text = wording::report(
                "comments/patches.md",
                task,
                &store.blobs.load(task.id, report).await?,
            );
            comments.show_patches(*pull, text, files).await?;
        }
        // The bot's own label stands for the approval of a chore.
        Effect::RequestReview { reviewer, .. } if *reviewer == forge.me().login => {}
        Effect::RequestReview { pull, reviewer } => {
            repo.pull(*pull).request_review(reviewer).await?
        }
        Effect::ClosePull { pull } => {
            if repo.pull(*pull).get().await?.state == State::Open {
                repo.pull(*pull).close().await?;
            }
        }
        Effect::CloseIssue => repo.issue(task.id.issue).close().await?,
        Effect::OpenPart { index } => {
            return parts::open(outbox, task, repository, *index, entry.posted).await;
        }
        Effect::StartPart { issue, trigger } => {
            return parts::start(outbox, repository, *issue, *trigger).await;
        }
        Effect::Tell { .. }
        | Effect::ReportPart { .. }
        | Effect::Remember { .. }
        | Effect::StartSideJob { .. }
        | Effect::CancelSideJob { .. }
        | Effect::ReportSideJobEnd
        | Effect::Record { .. }
        | Effect::Refuse { .. } => {}
    }
    Ok(None)
}
