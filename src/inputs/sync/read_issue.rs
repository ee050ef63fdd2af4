//! Reads one issue, and its pull request, from where the last read stopped.

use std::time::Duration;

use jiff::Timestamp;

use super::{
    GiteaSync, Thread,
    bookmarks::Bookmark,
    duplicates,
    poll::Since,
    timeline::{self, Reader},
};
use crate::{
    adapters::gitea::{self, Issue, OptionalResponse, RepoApi, Repository, State, Timeline},
    model::{
        Cancellation, Event, IssueFacts, Permission, Stage, Task, TaskId, ThreadAction, Trigger,
        command::{Command, Mistake},
    },
    services::forge::{self, Forge, labels},
};

/// The state of one read of an issue.
struct IssueReader<'a> {
    sync: &'a GiteaSync,
    id: TaskId,
    task: Option<&'a Task>,
    /// Where the next read starts, once this one is recorded.
    bookmarks: Vec<(Thread, Bookmark)>,
}

pub async fn at(sync: &GiteaSync, id: TaskId) -> anyhow::Result<()> {
    let GiteaSync { store, forge, .. } = sync;
    let task = store.task(id).await?;
    let mut reader = IssueReader { sync, id, task: task.as_ref(), bookmarks: Vec::new() };
    let admitted_as = task.as_ref().map_or("", |task| &task.admitted_as);
    // Issues that are labelled together share one look-up. A task may end by it, and gets its own.
    let max_age = if task.is_none() { Duration::from_secs(1) } else { Duration::ZERO };
    let mut events = match forge.gitea.recent_repository(id.repo, max_age).await.none_if_404()? {
        None => vec![Event::AccessLost],
        Some(repository) if !forge.policy.repos.keep(&repository.full_name, admitted_as) => {
            vec![Event::Cancelled(Cancellation::NotServed)]
        }
        Some(repository) => reader.read(&repository).await?,
    };

    if !matches!(events.first(), Some(Event::IssueRead { .. })) {
        sync.unlabelled.forget(id);
    }

    // Most issues do not concern the bot, and get no record.
    let asks = |act: &ThreadAction| match act {
        ThreadAction::Commanded { command, .. } | ThreadAction::CommandedAt { command, .. } => {
            *command != Ok(Command::NearMiss { question: None })
        }
        _ => matches!(act, ThreadAction::Triggered { .. }),
    };
    let is_request = |event: &Event| matches!(event, Event::EntryRead { acts, .. } | Event::PostRead { acts, .. } if acts.iter().any(asks));
    if events.iter().any(is_request) {
        let (_turn, crowded) = sync.check_task_limit(id).await?;
        for event in &mut events {
            if let (Event::EntryRead { acts, .. } | Event::PostRead { acts, .. }, Some(why)) =
                (event, &crowded)
            {
                acts.iter_mut().for_each(|act| refuse_opening(act, why));
            }
        }
        store.apply(id, events).await?;
    } else if task.is_some() {
        store.apply(id, events).await?;
    }
    for (thread, bookmark) in reader.bookmarks {
        sync.bookmarks.set(thread, bookmark);
    }
    Ok(())
}

/// Turns what would open a task into the reason why it cannot.
fn refuse_opening(act: &mut ThreadAction, why: &Mistake) {
    match act {
        ThreadAction::Triggered { by, .. } if by.permission == Permission::Allowed => {
            *act = ThreadAction::Commanded { by: by.clone(), command: Err(why.clone()) };
        }
        ThreadAction::Commanded { command, .. } | ThreadAction::CommandedAt { command, .. }
            if command.as_ref().is_ok_and(Command::opens_a_task) =>
        {
            *command = Err(why.clone());
        }
        _ => {}
    }
}

pub fn facts(forge: &Forge, issue: &Issue) -> IssueFacts {
    IssueFacts {
        repo: issue.repository.full_name.clone(),
        title: issue.title.clone(),
        url: forge.gitea.public_link(&issue.html_url),
        open: issue.state == State::Open,
        priority: labels::priority(&issue.labels),
        text: forge::text_digest(issue),
        is_pull: issue.pull_request.is_some(),
        is_gone: false,
    }
}

/// The triggers that are on the issue now, whoever put them there.
pub fn triggers_on(forge: &Forge, issue: &Issue) -> Vec<Trigger> {
    let assigned = issue.assignees.iter().any(|user| user.id == forge.me().id);
    issue
        .labels
        .iter()
        .filter_map(labels::trigger)
        .chain(assigned.then_some(Trigger::Assignment))
        .collect()
}

impl IssueReader<'_> {
    async fn read(&mut self, repository: &Repository) -> anyhow::Result<Vec<Event>> {
        let (forge, id, task) = (&self.sync.forge, self.id, self.task);
        let (repo, since) = (forge.gitea.repo(repository), Since::load(self.sync).await?);
        let first_start = since.first_start;
        // In this order, each read is at least as new as the one before. So an approval is judged
        // against the latest text, and an issue that a merge closed is seen with that merge.
        let Some(Timeline { issue, entries, reviews }) =
            self.timeline(repo, id.issue, first_start).await.none_if_404()?
        else {
            // The bot may have lost the whole repository since it was read.
            return Ok(vec![match forge.gitea.repository(id.repo).await.none_if_404()? {
                Some(_) => Event::Cancelled(Cancellation::IssueGone),
                None => Event::AccessLost,
            }]);
        };
        let is_pull = issue.pull_request.is_some();
        if is_pull && issue.user.id == forge.me().id {
            // It is too new to be on record, so its entries stay unread.
            self.bookmarks.clear();
            return Ok(Vec::new());
        }
        let open = issue.state == State::Open;
        let mut events = vec![Event::IssueRead {
            issue: IssueFacts { repo: repository.full_name.clone(), ..facts(forge, &issue) },
            admitted: forge.policy.repos.admit(&repository.full_name),
        }];

        let present = triggers_on(forge, &issue);
        if task.is_none() && !present.is_empty() && issue.comments == Some(0) {
            forge.own_comments.note_no_status(id);
        }
        if task.is_none() && open && issue.user.id == forge.me().id {
            duplicates::close_issue(self.sync, repo, &issue).await?;
        }
        let mut reader = Reader::new(forge, repository, &issue, task, since);
        let last_handled = task.map_or(0, |task| task.handled.issue_entry);
        if open
            && task.is_none_or(|task| task.status().is_none())
            && (is_pull || present.is_empty())
        {
            events.extend(reader.opening().await?);
        }
        if is_pull {
            events.extend(reader.on_pull(id.issue, open, &entries, last_handled).await?);
            events.extend(self.replies(&mut reader, id.issue, &reviews).await?);
            return Ok(events);
        }
        if let Some(task) = task
            && let Some(number) = task.pull.latest().map(|pull| pull.number)
        {
            let pull = repo.pull(number).get().await.none_if_404()?;
            let is_open = pull.as_ref().is_some_and(|pull| pull.state == State::Open);
            if !is_open {
                events.push(Event::PullClosed {
                    number,
                    merged: pull.is_some_and(|pull| pull.merged),
                });
            }
            let on_pull = self.timeline(repo, number, first_start).await.none_if_404()?;
            let (entries, reviews) = on_pull.map(|it| (it.entries, it.reviews)).unwrap_or_default();
            events
                .extend(reader.on_pull(number, is_open, &entries, task.handled.pull_entry).await?);
            events.extend(self.replies(&mut reader, number, &reviews).await?);
        }
        events.extend(reader.on_issue(&entries, last_handled, &present).await?);
        events.extend(self.withdrawals(&events, &present, &reader));
        if !open {
            events.push(Event::Cancelled(Cancellation::IssueClosed));
        }

        // A pull request that is not on record yet may be what closed the issue.
        if !open && task.is_some_and(|task| matches!(task.stage, Stage::Publishing { .. })) {
            anyhow::bail!("its pull request is still being opened");
        }
        Ok(events)
    }

    async fn replies(
        &mut self,
        reader: &mut Reader<'_>,
        pull: u64,
        reviews: &[gitea::Review],
    ) -> anyhow::Result<Vec<Event>> {
        match self.bookmarks.iter_mut().find(|(thread, _)| thread.number == pull) {
            Some((_, bookmark)) => reader.replies(pull, reviews, &mut bookmark.review_sizes).await,
            None => Ok(Vec::new()),
        }
    }

    /// Reads what is new in a thread. With no bookmark, that is all since the bot's first start.
    async fn timeline(
        &mut self,
        repo: RepoApi<'_>,
        number: u64,
        first_start: Timestamp,
    ) -> gitea::Result<Timeline> {
        let (forge, thread) = (&self.sync.forge, Thread { repo: self.id.repo, number });
        let mut bookmark = self.sync.bookmarks.get(thread);
        let since = bookmark.resume_from();
        let mut read = repo.issue(number).timeline(since.or(Some(first_start))).await?;
        let was_clock_put_back = Some(read.issue.updated_at) < since;
        if was_clock_put_back || self.has_an_older_request(&read) {
            read = repo.issue(number).timeline(None).await?;
        }
        for marker in bookmark.advance(&read.entries, forge.me().id) {
            if let Err(error) = duplicates::remove(forge, repo, number, &marker).await {
                tracing::warn!("cannot remove a repeated comment: {error}");
            }
        }
        self.bookmarks.push((thread, bookmark));
        Ok(read)
    }

    /// Whether an issue that the bot has no record of got a trigger before these entries.
    fn has_an_older_request(&self, Timeline { issue, entries, .. }: &Timeline) -> bool {
        let forge = &self.sync.forge;
        let is_explained = |trigger: &Trigger| {
            entries.iter().any(|it| timeline::trigger_change(forge, it) == Some((*trigger, true)))
        };
        self.task.is_none_or(|task| task.handled.issue_entry == 0)
            && issue.pull_request.is_none()
            && !triggers_on(forge, issue).iter().all(is_explained)
    }

    /// Judges the triggers by what is on the issue now, and not by the order in which they came
    /// and went: Gitea's sidebar takes the old label off before it puts the new one on.
    fn withdrawals(
        &self,
        events: &[Event],
        present: &[Trigger],
        Reader { taken_off, refused, .. }: &Reader,
    ) -> Vec<Event> {
        let all =
            labels::TRIGGERS.into_iter().map(|(trigger, ..)| trigger).chain([Trigger::Assignment]);
        // Deleting a label leaves no timeline entry, so what is absent counts as gone too.
        let gone = Vec::from_iter(all.filter(|it| !present.contains(it) || taken_off.contains(it)));
        let is_replacement = |act: &ThreadAction| matches!(act, ThreadAction::Triggered { by, trigger, .. } if by.permission == Permission::Allowed && !gone.contains(trigger));
        let is_replaced = (events.iter()).any(
            |event| matches!(event, Event::EntryRead { acts, .. } if acts.iter().any(is_replacement)),
        );
        let would_cancel = self.task.is_some_and(|task| {
            task.is_open()
                && !task.triggers.is_empty()
                && task.triggers.iter().all(|it| gone.contains(it))
        });
        // A label may be on the issue before its entry is in the timeline, so only one that the
        // wrong person is known to have put on ends the wait.
        let may_come =
            would_cancel && !is_replaced && !present.iter().any(|it| refused.contains(it));
        match self.sync.unlabelled.waits(self.id, may_come) {
            true => {
                Vec::from_iter(gone.contains(&Trigger::AutoLabel).then_some(Event::AutoRevoked))
            }
            false => gone.into_iter().map(Event::Withdrawn).collect(),
        }
    }
}
