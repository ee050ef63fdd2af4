//! Tells in at most one call whether an issue that the poll lists has no news for the bot: it asks
//! nothing, or has changed only by the bot's own writes.

use std::{collections::BTreeSet, time::Duration};

use super::{GiteaSync, Thread, poll::task_id, read_issue, timeline::trigger_change};
use crate::{
    adapters::gitea::{Issue, TimelineEntry},
    model::{Stage, Task, command},
    services::forge::Forge,
};

/// If so, the issue needs no reading. In any doubt, it does.
pub async fn has_no_news(sync: &GiteaSync, listed: &Issue) -> anyhow::Result<bool> {
    let (GiteaSync { store, forge, bookmarks, .. }, id) = (sync, task_id(listed));
    let thread = Thread { repo: id.repo, number: id.issue };
    let mut bookmark = bookmarks.get(thread);
    let is_as_listed = |task: &Task| {
        task.issue == read_issue::facts(forge, listed)
            && task.triggers == BTreeSet::from_iter(read_issue::triggers_on(forge, listed))
    };
    let Some(task) = store.task(id).await? else { return Ok(asks_nothing(forge, listed)) };
    let task = Some(task).filter(|task| learns_only_from_people(task) && is_as_listed(task));
    let (Some(task), Some(since)) = (task, bookmark.resume_from()) else { return Ok(false) };

    let repository = forge.gitea.recent_repository(id.repo, Duration::from_mins(1)).await?;
    let issue = forge.gitea.repo(&repository).issue(id.issue);
    let Some(entries) = issue.short_timeline(since).await? else { return Ok(false) };
    let is_no_news = |entry: &TimelineEntry| {
        entry.id <= task.handled.issue_entry
            || entry.user.id == forge.me().id && trigger_change(forge, entry).is_none()
    };
    let is_echo = entries.iter().all(is_no_news)
        // Otherwise something has moved the issue's time that these entries do not show.
        && entries.iter().any(|entry| entry.updated_at >= listed.updated_at)
        && bookmark.advance(&entries, forge.me().id).is_empty();
    if is_echo {
        bookmarks.set(thread, bookmark);
    }
    Ok(is_echo)
}

/// Without comments, the listing shows all that people can have asked.
fn asks_nothing(forge: &Forge, listed: &Issue) -> bool {
    listed.comments == Some(0)
        && listed.pull_request.is_none()
        && listed.user.id != forge.me().id
        && read_issue::triggers_on(forge, listed).is_empty()
        && command::parse(&listed.body, &forge.me().login).is_empty()
}

/// A read also looks at the pull request, and finds a plan whose posting went unrecorded.
fn learns_only_from_people(task: &Task) -> bool {
    task.is_open()
        && task.pull.latest().is_none()
        && !matches!(task.stage, Stage::AwaitingApproval { posted: None, .. })
}
