//! Finds what no recent change points to: old requests, and issues that are gone.

use std::{collections::HashSet, sync::Arc};

use super::{GiteaSync, Thread, poll::task_id, read_issue};
use crate::{adapters::gitea::Issue, model::Task, services::forge::labels::TRIGGERS};

/// Returns the open issues that carry a trigger and have no task: they were labelled before the
/// first start, or before the bot could see their repository.
pub async fn run(sync: &Arc<GiteaSync>, owner: Option<&str>) -> anyhow::Result<Vec<Issue>> {
    let GiteaSync { store, forge, .. } = &**sync;
    let labels = TRIGGERS.map(|(_, name, _)| name).join(",");
    let (mut unknown, mut listed) = (Vec::new(), HashSet::new());
    for filter in [("labels", labels.as_str()), ("assigned", "true")] {
        let found =
            forge.gitea.search(owner, &[("state", "open"), ("type", "issues"), filter]).await?;
        // Gitea ignores a filter by labels that it does not know.
        for issue in
            found.items.into_iter().filter(|it| !read_issue::triggers_on(forge, it).is_empty())
        {
            listed.insert(task_id(&issue));
            // A damaged task is read too, so that it goes on once its record can be decoded.
            let task = store.task_unless_damaged(task_id(&issue)).await?;
            if task.is_none_or(|task| task.suspended.is_some()) {
                unknown.push(issue);
            }
        }
    }

    // A deleted issue or repository shows only by its absence.
    let start = owner.map(|owner| format!("{}/", owner.to_lowercase())).unwrap_or_default();
    let is_missing = move |task: &Task| {
        !listed.contains(&task.id) && task.admitted_as.to_lowercase().starts_with(&start)
    };
    for task in store.select_open(None, is_missing).await? {
        sync.hint(Thread { repo: task.id.repo, number: task.id.issue });
    }
    Ok(unknown)
}
