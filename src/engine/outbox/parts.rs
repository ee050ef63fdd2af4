//! Opens and starts the issues of a plan's parts.

use jiff::Timestamp;
use serde_json::json;

use super::Outbox;
use crate::{
    adapters::gitea::{Issue, OptionalResponse, Repository, State},
    model::{Event, PartState, Source, Stage, Task, TaskId, Trigger, plan::PlanDocument},
    services::{
        forge::{NewIssue, labels, marker::Marker},
        store::Notice,
    },
    support::{templates, text::inert},
};

/// `asked` is when the opening was first asked for.
pub async fn open(
    Outbox { store, forge, secrets, .. }: &Outbox,
    task: &Task,
    repository: &Repository,
    index: usize,
    asked: Timestamp,
) -> anyhow::Result<Option<Event>> {
    let Some(split) = task.split.as_ref().filter(|it| it.issues.len() == index) else {
        return Ok(None);
    };
    let document: PlanDocument = store.blobs.load(task.id, &split.document).await?;
    let (part, parent, number) = (&document.plan.parts[index], task.id.issue, index + 1);
    let context = json!({
        "part": part, "number": number, "count": split.count, "parent": parent,
        "notes": split.notes, "previous": split.issues.last().map(|it| it.number),
    });
    let new = NewIssue {
        marker: Marker { kind: "part", id: &format!("{parent}-{:.12}-{number}", split.document.0) },
        title: secrets.redact(&inert::title(&part.title)),
        body: secrets.redact(&templates::render("comments/part.md", &context)),
        branch: Some(document.base).filter(|base| *base != repository.default_branch),
    };
    // After a `/retry`, the opening has a later time than its first try.
    let issue = forge.open_once(repository, &new, asked.min(task.since)).await?;
    let source = Source::Part { parent, number, count: split.count };
    store.apply(TaskId::new(repository.id, issue), vec![Event::Opened(source)]).await?;
    Ok(Some(Event::PartOpened { index, issue }))
}

/// Labels the part, which then starts as any labelled issue does.
pub async fn start(
    Outbox { store, forge, .. }: &Outbox,
    repository: &Repository,
    issue: u64,
    trigger: Trigger,
) -> anyhow::Result<Option<Event>> {
    let (api, id) = (forge.gitea.repo(repository).issue(issue), TaskId::new(repository.id, issue));
    let idle = store.task(id).await?.filter(|task| task.stage == Stage::Idle);
    let is_wanted = |it: &Issue| it.state == State::Open || idle.is_none();
    let Some(part) = api.get().await.none_if_404()?.filter(is_wanted) else {
        return Ok(Some(Event::PartMoved { issue, state: PartState::Closed }));
    };
    // Somebody who may not start it has put the label on, and Gitea would not note it again.
    if idle.is_some_and(|task| task.handled.refusals > 0) {
        for label in part.labels.iter().filter(|it| labels::trigger(it) == Some(trigger)) {
            api.remove_label(label.id).await?;
        }
    }
    forge.labels.put_on(&forge.gitea, repository, issue, trigger).await?;
    store.announce(Notice::Hint { repo: repository.id, number: issue });
    Ok(None)
}
