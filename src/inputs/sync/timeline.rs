//! What timeline entries mean, and whether their authors may say so.

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};

use crate::{
    adapters::gitea::{
        EntryKind, Issue, OptionalResponse, Repository, Review, TimelineEntry, User,
    },
    model::{
        Event, Permission, Person, ThreadAction, Trigger,
        command::{self, Command, Mistake},
    },
    services::{
        forge::{Forge, Rights, labels, marker::Marker},
        repo_settings::RepoSettings,
    },
    support::settings::Problem,
};

pub struct Reader<'a> {
    forge: &'a Forge,
    repository: &'a Repository,
    issue: &'a Issue,
    rights: Rights<'a>,
    /// The repository's settings, loaded only once somebody's permission is needed.
    settings: Option<RepoSettings>,
    problem: Option<Problem>,
    first_start: Timestamp,
    /// The triggers that were last taken off, or put on by somebody who may not.
    pub taken_off: BTreeSet<Trigger>,
    /// The triggers in `taken_off` that somebody without the right had put on.
    pub refused: BTreeSet<Trigger>,
}

impl<'a> Reader<'a> {
    pub fn new(
        forge: &'a Forge,
        repository: &'a Repository,
        issue: &'a Issue,
        first_start: Timestamp,
    ) -> Self {
        Self {
            forge,
            repository,
            rights: Rights::new(&forge.gitea, repository),
            issue,
            settings: None,
            problem: None,
            first_start,
            taken_off: BTreeSet::new(),
            refused: BTreeSet::new(),
        }
    }

    /// Returns the events in the entries after `last_handled`. `present` are the issue's triggers.
    pub async fn on_issue(
        &mut self,
        entries: &[TimelineEntry],
        last_handled: u64,
        present: &[Trigger],
    ) -> anyhow::Result<Vec<Event>> {
        // Of what came before the bot's first start, only a trigger that is still on counts, with
        // the replies to it that no earlier installation answered.
        let puts_on = |entry: &&TimelineEntry, trigger| {
            trigger_change(self.forge, entry) == Some((trigger, true))
        };
        let still_on: Vec<_> = (present.iter())
            .filter_map(|&trigger| Some(entries.iter().rfind(|entry| puts_on(entry, trigger))?.id))
            .collect();
        let answered =
            entries.iter().rfind(|entry| entry.user.id == self.forge.me().id).map_or(0, |it| it.id);
        let open_from = still_on.iter().min().map_or(u64::MAX, |&first| first.max(answered));
        let (first_start, repository) = (self.first_start, self.repository);
        let is_news = |entry: &&TimelineEntry| {
            entry.id > last_handled
                && !repository.imported(entry.created_at)
                && (entry.created_at >= first_start
                    || still_on.contains(&entry.id)
                    || entry.id > open_from)
        };
        self.events(self.issue.number, entries.iter().filter(is_news).collect()).await
    }

    /// On a pull request only comments and reviews count, and a reopening that still holds.
    pub async fn on_pull(
        &mut self,
        number: u64,
        is_open: bool,
        entries: &[TimelineEntry],
        last_handled: u64,
    ) -> anyhow::Result<Vec<Event>> {
        let counts = |kind| {
            matches!(kind, EntryKind::Comment | EntryKind::Review)
                || kind == EntryKind::Reopen && is_open
        };
        let is_news = |entry: &&TimelineEntry| entry.id > last_handled && counts(entry.kind);
        self.events(number, entries.iter().filter(is_news).collect()).await
    }

    async fn events(
        &mut self,
        thread: u64,
        entries: Vec<&TimelineEntry>,
    ) -> anyhow::Result<Vec<Event>> {
        let mut events = Vec::new();
        let event = |entry: &TimelineEntry, acts| Event::EntryRead {
            thread,
            entry: entry.id,
            at: entry.created_at,
            acts,
        };
        for entry in &entries {
            let acts = self.acts(thread, entry).await?;
            events.extend((!acts.is_empty()).then(|| event(entry, acts)));
        }
        // Plain comments count as read too, so that editing one into a command later does nothing.
        events.extend(entries.last().map(|last| event(last, Vec::new())));
        Ok(events)
    }

    async fn acts(
        &mut self,
        thread: u64,
        entry: &TimelineEntry,
    ) -> anyhow::Result<Vec<ThreadAction>> {
        if entry.user.id == self.forge.me().id {
            let plan = Marker::of(&entry.body).and_then(|marker| marker.plan_number());
            return Ok(Vec::from_iter(plan.map(|plan| ThreadAction::PlanPosted { plan })));
        }
        Ok(match (entry.kind, trigger_change(self.forge, entry)) {
            (_, Some((trigger, true))) => {
                let by = self.person(&entry.user).await?;
                let in_doubt = trigger == Trigger::AutoLabel && self.is_in_doubt(entry).await?;
                for triggers in [&mut self.taken_off, &mut self.refused] {
                    match by.permission {
                        Permission::Allowed => triggers.remove(&trigger),
                        _ => triggers.insert(trigger),
                    };
                }
                vec![ThreadAction::Triggered { by, trigger, in_doubt }]
            }
            (_, Some((trigger, false))) => {
                self.taken_off.insert(trigger);
                Vec::new()
            }
            (EntryKind::Close, _) => vec![ThreadAction::Closed],
            (EntryKind::Reopen, _) if thread != self.issue.number => {
                vec![ThreadAction::PullReopened]
            }
            (EntryKind::Review, _) => self.review(thread, entry).await?,
            (EntryKind::Comment, _) => self.commands(entry).await?,
            _ => Vec::new(),
        })
    }

    /// Returns what a review asks of the bot. The follow-up job reads its inline comments later.
    async fn review(
        &mut self,
        pull: u64,
        entry: &TimelineEntry,
    ) -> anyhow::Result<Vec<ThreadAction>> {
        let api = self.forge.gitea.repo(self.repository).pull(pull);
        let review = api.review(entry.review_id).await.none_if_404()?;
        if !review.as_ref().is_some_and(Review::asks_for_changes) {
            let mut acts = self.commands(entry).await?;
            if acts.is_empty() && review.is_some_and(|review| review.comments_count > 0) {
                acts.extend(self.revise_on_a_line(pull, entry).await?);
            }
            return Ok(acts);
        }
        Ok(vec![ThreadAction::AskedForChanges {
            by: self.person(&entry.user).await?,
            review: entry.review_id,
        }])
    }

    /// Finds a `/revise` in a review's inline comments. The command needs no words, since the job
    /// reads the comment itself, with its line.
    async fn revise_on_a_line(
        &mut self,
        pull: u64,
        entry: &TimelineEntry,
    ) -> anyhow::Result<Option<ThreadAction>> {
        let pull = self.forge.gitea.repo(self.repository).pull(pull);
        let mut comments =
            pull.inline_comments(entry.review_id).await.none_if_404()?.unwrap_or_default();
        comments.retain(|comment| comment.user.id == entry.user.id);
        let mut commands =
            comments.iter().flat_map(|it| command::parse(&it.body, &self.forge.me().login));
        if !commands.any(|it| matches!(it, Ok(Command::Revise { .. }))) {
            return Ok(None);
        }
        let by = self.person(&entry.user).await?;
        Ok(Some(ThreadAction::Commanded {
            by,
            command: self.forge.policy.check_command(
                self.settings.as_ref(),
                self.problem.as_ref(),
                Command::Revise { what: String::new() },
            ),
        }))
    }

    async fn commands(&mut self, entry: &TimelineEntry) -> anyhow::Result<Vec<ThreadAction>> {
        let mut commands = command::parse(&entry.body, &self.forge.me().login);
        if commands.is_empty() {
            return Ok(Vec::new());
        }
        // Any writer can edit a comment, and it keeps its author's name.
        if entry.updated_at > entry.created_at {
            commands = vec![Err(Mistake::Edited)];
        }
        let by = self.person(&entry.user).await?;
        let act = |command: Result<_, _>| ThreadAction::Commanded {
            by: by.clone(),
            command: command.and_then(|it| {
                self.forge.policy.check_command(self.settings.as_ref(), self.problem.as_ref(), it)
            }),
        };
        Ok(commands.into_iter().map(act).collect())
    }

    /// Whether an outsider may have edited the issue between its labelling and this reading, or
    /// the labeller's own rights are unknown. An edit shows only in the issue's time.
    async fn is_in_doubt(&mut self, labelling: &TimelineEntry) -> anyhow::Result<bool> {
        let Issue { user, created_at, updated_at, .. } = self.issue;
        let Some(settings) = self.settings.as_ref().filter(|_| self.problem.is_none()) else {
            return Ok(true);
        };
        Ok(*updated_at > labelling.created_at + SignedDuration::from_secs(1)
            && !self.rights.is_trusted(user, *created_at, settings).await?)
    }

    async fn person(&mut self, user: &User) -> anyhow::Result<Person> {
        let settings = match &mut self.settings {
            Some(settings) => settings,
            // With broken settings writers may start and stop, and each job names the fault.
            unread => {
                let settings = self.forge.settings_of(self.repository);
                let (read, ()) = tokio::join!(settings, self.rights.prepare());
                unread.insert(
                    read?.map_err(|problem| self.problem = Some(problem)).unwrap_or_default(),
                )
            }
        };
        Ok(Person {
            login: user.login.clone(),
            permission: self.rights.permission(user, settings).await?,
        })
    }
}

/// Returns the trigger that the entry puts on (`true`) or takes off (`false`).
pub fn trigger_change(forge: &Forge, entry: &TimelineEntry) -> Option<(Trigger, bool)> {
    match entry.kind {
        EntryKind::Label => Some((labels::trigger(entry.label.as_ref()?)?, entry.body == "1")),
        EntryKind::Assignees if entry.assignee.as_ref()?.id == forge.me().id => {
            Some((Trigger::Assignment, !entry.removed_assignee))
        }
        _ => None,
    }
}
