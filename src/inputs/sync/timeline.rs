//! What timeline entries mean, and whether their authors may say so.

use std::{collections::BTreeSet, time::Duration};

use jiff::{SignedDuration, Timestamp};

use super::{poll::Since, read_issue::triggers_on};
use crate::{
    adapters::gitea::{EntryKind, Issue, Repository, TimelineEntry, User},
    model::{
        Advice, Event, Permission, Person, Place, Task, ThreadAction, Trigger,
        command::{self, Command, Mistake},
    },
    services::{
        forge::{Forge, Rights, labels, marker::Marker},
        repo_settings::RepoSettings,
    },
    support::settings::Problem,
};

/// For this long, Gitea's word that somebody can write holds for their next labels too.
const FLOOD: Duration = Duration::from_secs(2);

pub struct Reader<'a> {
    pub(super) forge: &'a Forge,
    pub(super) repository: &'a Repository,
    pub(super) issue: &'a Issue,
    pub(super) task: Option<&'a Task>,
    rights: Rights<'a>,
    /// The repository's settings, loaded only once somebody's permission is needed.
    pub(super) settings: Option<RepoSettings>,
    problem: Option<Problem>,
    pub(super) since: Since,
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
        task: Option<&'a Task>,
        since: Since,
    ) -> Self {
        Self {
            forge,
            repository,
            rights: forge.rights(repository, Duration::ZERO),
            issue,
            settings: None,
            problem: None,
            task,
            since,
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
        let (first_start, repository) = (self.since.first_start, self.repository);
        let is_news = |entry: &&TimelineEntry| {
            entry.id > last_handled
                && !repository.imported(entry.created_at)
                && (entry.created_at >= first_start
                    || still_on.contains(&entry.id)
                    || entry.id > open_from)
        };
        self.events(self.issue.number, entries.iter().filter(is_news).collect()).await
    }

    /// On a pull request only comments, reviews and requests for one count, and a reopening of the
    /// bot's own that still holds.
    pub async fn on_pull(
        &mut self,
        number: u64,
        is_open: bool,
        entries: &[TimelineEntry],
        last_handled: u64,
    ) -> anyhow::Result<Vec<Event>> {
        let (is_own, since, repository) =
            (number != self.issue.number, self.since, self.repository);
        let is_news = |entry: &&TimelineEntry| {
            let is_recent =
                entry.created_at >= since.side_jobs && !repository.imported(entry.created_at);
            entry.id > last_handled
                && match entry.kind {
                    EntryKind::Comment | EntryKind::Review => is_own || is_recent,
                    EntryKind::ReviewRequest => is_recent,
                    EntryKind::Reopen => is_own && is_open,
                    _ => false,
                }
        };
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
            // The bot labels the chores and the parts that it has opened itself.
            if let Some((trigger, true)) = trigger_change(self.forge, entry)
                && self.issue.user.id == entry.user.id
            {
                let by =
                    Person { login: entry.user.login.clone(), permission: Permission::Allowed };
                return Ok(vec![ThreadAction::Triggered { by, trigger, in_doubt: false }]);
            }
            let plan = Marker::of(&entry.body).and_then(|marker| marker.plan_number());
            return Ok(Vec::from_iter(plan.map(|plan| ThreadAction::PlanPosted { plan })));
        }
        Ok(match (entry.kind, trigger_change(self.forge, entry)) {
            (_, Some((trigger, true))) => {
                let by = match trigger {
                    Trigger::AutoLabel => self.person(&entry.user).await?,
                    _ => self.labeller(&entry.user).await?,
                };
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
            (EntryKind::Comment, _) => self.comment(thread, entry).await?,
            (EntryKind::ReviewRequest, _)
                if !entry.removed_assignee
                    && entry.assignee.as_ref().is_some_and(|it| it.id == self.forge.me().id) =>
            {
                let review = Command::Review { focus: String::new() };
                self.commanded(&entry.user, Place::Thread, vec![Ok(review)]).await?
            }
            _ => Vec::new(),
        })
    }

    async fn comment(
        &mut self,
        thread: u64,
        entry: &TimelineEntry,
    ) -> anyhow::Result<Vec<ThreadAction>> {
        let commands = self.commands_in(&entry.body, entry.created_at, entry.updated_at);
        let is_near_miss = matches!(commands[..], [Ok(Command::NearMiss { .. })]);
        // "Yes" answers a plan that has only questions, but is too vague for one that could start.
        let may_answer = self.task.is_some_and(|task| {
            task.awaits_answers()
                && thread == task.id.issue
                && entry.created_at >= self.since.side_jobs
                && !(is_near_miss && task.advice() == Advice::Approve)
        });
        match command::plain_reply(&entry.body, &self.forge.me().login).filter(|_| may_answer) {
            Some(text) => {
                Ok(vec![ThreadAction::Said { by: self.person(&entry.user).await?, text }])
            }
            None => self.commanded(&entry.user, Place::Comment, commands).await,
        }
    }

    /// The commands of a post that count.
    pub(super) fn commands_in(
        &self,
        body: &str,
        written: Timestamp,
        edited: Timestamp,
    ) -> Vec<Result<Command, Mistake>> {
        let has_task = self.task.is_some_and(|task| task.status().is_some())
            || self.issue.pull_request.is_none() && !triggers_on(self.forge, self.issue).is_empty();
        let is_old = written < self.since.side_jobs;
        // A marker shows another installation's comment, and the two could answer each other for ever.
        if is_old && !has_task || Marker::of(body).is_some() {
            return Vec::new();
        }
        let mut commands = command::parse(body, &self.forge.me().login);
        let is_chat = |it: &Command| matches!(it, Command::NearMiss { .. } | Command::Thanks);
        commands.retain(|command| match command {
            Ok(Command::Assent) => has_task,
            Ok(command) if command.is_side_job() || is_chat(command) => !is_old,
            _ => true,
        });
        // Any writer can edit a comment, and it keeps its author's name. A question changes nothing.
        let is_harmless = |it: &Command| {
            is_chat(it) || matches!(it, Command::Ask { .. } | Command::Review { .. })
        };
        if edited > written && !commands.iter().all(|it| it.as_ref().is_ok_and(is_harmless)) {
            commands = vec![Err(Mistake::Edited)];
        }
        commands
    }

    pub(super) async fn commanded(
        &mut self,
        user: &User,
        place: Place,
        commands: Vec<Result<Command, Mistake>>,
    ) -> anyhow::Result<Vec<ThreadAction>> {
        if commands.is_empty() {
            return Ok(Vec::new());
        }
        let by = self.person(user).await?;
        let act = |command: Result<_, _>| {
            let (by, policy) = (by.clone(), &self.forge.policy);
            let command = command.and_then(|it| {
                policy.check_command(self.settings.as_ref(), self.problem.as_ref(), it)
            });
            match place {
                Place::Comment => ThreadAction::Commanded { by, command },
                place => ThreadAction::CommandedAt { place, by, command },
            }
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

    pub(super) async fn load_settings(&mut self) -> anyhow::Result<&RepoSettings> {
        let read = match self.settings {
            Some(_) => None,
            None => Some(self.forge.settings_of(self.repository).await?),
        };
        Ok(self.keep_settings(read))
    }

    /// With broken settings writers may start and stop, and each job names the fault.
    fn keep_settings(&mut self, read: Option<Result<RepoSettings, Problem>>) -> &RepoSettings {
        match read {
            Some(Ok(settings)) => self.settings = Some(settings),
            Some(Err(problem)) => self.problem = Some(problem),
            None => {}
        }
        let usual = || self.forge.policy.defaults.alone(&self.repository.full_name);
        self.settings.get_or_insert_with(usual)
    }

    pub(super) async fn person(&mut self, user: &User) -> anyhow::Result<Person> {
        self.judge(user, None).await
    }

    /// A label only asks for a plan, so a flood of them need not ask Gitea who writes for each.
    async fn labeller(&mut self, user: &User) -> anyhow::Result<Person> {
        self.judge(user, Some(self.forge.rights(self.repository, FLOOD))).await
    }

    async fn judge(
        &mut self,
        user: &User,
        mut lenient: Option<Rights<'a>>,
    ) -> anyhow::Result<Person> {
        if self.settings.is_none() {
            let prepare = lenient.as_mut().unwrap_or(&mut self.rights).prepare(user);
            let (read, ()) = tokio::join!(self.forge.settings_of(self.repository), prepare);
            self.keep_settings(Some(read?));
        }
        let (rights, settings) =
            (lenient.as_mut().unwrap_or(&mut self.rights), self.settings.get_or_insert_default());
        Ok(Person {
            login: user.login.clone(),
            permission: rights.permission(user, settings).await?,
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
