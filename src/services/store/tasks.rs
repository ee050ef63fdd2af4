//! Changes a task together with all that follows from it, and finds tasks again.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    Error, Notice, OutboxEntry, Result, Scan, Service, Store, Transaction, decode_or_log, keys,
    queue::QueueEntry, tally::Tally, timeline,
};
use crate::{
    model::{self, Effect, Event, RelayedCommand, Reply, Status, Task, TaskId, TimelineEvent},
    support::{metrics, money::Usd},
};

/// How many idempotency tokens a task keeps: enough to outlast the few commits that others can make
/// while one is retried.
const STAMPS_KEPT: usize = 8;

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub task: Task,
    /// How many outbox entries the task has had.
    #[serde(rename = "letters")]
    outbox_entries: u64,
    /// How many timeline entries the task has had.
    pub entries: u64,
    /// Idempotency tokens of recent commits. They tell whether one went through whose answer was
    /// lost.
    stamps: Vec<u32>,
    /// When the task got its present status.
    #[serde(default)]
    moved: Option<Timestamp>,
    /// The pull request that last counted as closed unmerged, and when.
    #[serde(default)]
    closed: Option<(u64, Timestamp)>,
    /// The number of the outbox entry that last refreshed the status comment.
    #[serde(default)]
    refresh: Option<u64>,
}

impl Store {
    /// Feeds `events` to the task, which is made if it is new, and returns the updated task. Its
    /// queue entry, its effects and its timeline are stored in the same transaction.
    pub async fn apply(&self, id: TaskId, events: Vec<Event>) -> Result<Task> {
        self.apply_and_answer(id, events, &mut None).await
    }

    /// Applies a command from outside Gitea. Gives the reason if one from the dashboard is refused.
    pub async fn apply_command(
        &self,
        id: TaskId,
        command: RelayedCommand,
    ) -> Result<Option<Reply>> {
        let mut refusal = None;
        self.apply_and_answer(id, vec![Event::Relayed(command)], &mut refusal).await?;
        Ok(refusal)
    }

    async fn apply_and_answer(
        &self,
        id: TaskId,
        events: Vec<Event>,
        refusal: &mut Option<Reply>,
    ) -> Result<Task> {
        let (key, stamp) = (keys::of_task(keys::TASKS, id), uuid::Uuid::new_v4().as_fields().0);
        // What a node has spent counts even when it has lost its job.
        let is_fenced = !events.iter().all(|event| matches!(event, Event::Spent(_)));
        let store = Self { claim: self.claim.clone().filter(|_| is_fenced), ..self.clone() };
        loop {
            let (stored, now) = (self.backend.get(&key).await?, Timestamp::now());
            let mut record = match &stored {
                Some(stored) => serde_json::from_str(stored)?,
                None => Record {
                    task: Task::new(id, now),
                    outbox_entries: 0,
                    entries: 0,
                    stamps: vec![],
                    moved: None,
                    closed: None,
                    refresh: None,
                },
            };
            if record.stamps.contains(&stamp) {
                return Ok(record.task);
            }
            let (was, since) = (record.task.status(), record.moved);
            let Some(mut transaction) = record.advance(&events, now, refusal)? else {
                return Ok(record.task);
            };
            let has_moved = record.task.status() != was;
            record.moved = if has_moved { Some(now) } else { since };
            record.stamps.insert(0, stamp);
            record.stamps.truncate(STAMPS_KEPT);
            transaction.put(key.clone(), &record)?;
            (transaction.expect, transaction.notice) =
                (Some((key.clone(), stored)), Some(Notice::Task(id)));
            if store.commit(transaction).await? {
                if has_moved {
                    let stayed = since.and_then(|since| now.duration_since(since).try_into().ok());
                    let [left, reached] =
                        [was, record.task.status()].map(|it| it.map(Status::name));
                    match id.side {
                        Some(key) => metrics::side_job_moved(key.kind.name(), reached),
                        None => metrics::task_moved(left.zip(stayed), reached),
                    }
                }
                for event in &events {
                    if let Event::Spent(spent) = event {
                        metrics::spent(spent.cost);
                    }
                }
                return Ok(record.task);
            }
        }
    }

    pub async fn task(&self, id: TaskId) -> Result<Option<Task>> {
        Ok(self.get::<Record>(&keys::of_task(keys::TASKS, id)).await?.map(|record| record.task))
    }

    /// Loads one task of many: a damaged one is logged and left out, so that it holds up no other.
    pub async fn task_unless_damaged(&self, id: TaskId) -> Result<Option<Task>> {
        match self.task(id).await {
            Err(damage @ Error::Damaged(_)) => {
                tracing::error!(task = %id, "{damage}");
                Ok(None)
            }
            task => task,
        }
    }

    /// Finds a repository by any name that it has had. A name that several have had stands for the
    /// last one in which a task took it.
    pub async fn repo_named(&self, name: &str) -> Result<Option<u64>> {
        self.get(&keys::repo_named(name)).await
    }

    /// The name that a repository had when its newest issue was last read.
    pub async fn name_of_repo(&self, repo: u64) -> Result<Option<String>> {
        let newest = Scan { backwards: true, ..Scan::of(&keys::of_repo(keys::TASKS, Some(repo))) };
        // A part that the bot has just opened has no name yet.
        let records = self.values::<Record>(newest.at_most(16)).await?;
        Ok(records.into_iter().map(|it| it.task.issue.repo).find(|name| !name.is_empty()))
    }

    /// A page of the tasks that somebody asked for, and how many there are.
    pub async fn tasks(&self, skip: usize, most: usize) -> Result<(Vec<Task>, usize)> {
        let mut page = Vec::new();
        for id in self.task_ids(Scan { skip, most, ..Scan::of(keys::LISTED) }).await? {
            page.extend(self.task_unless_damaged(id).await?);
        }
        Ok((page, self.get(keys::LISTED_COUNT).await?.unwrap_or(0)))
    }

    /// The tasks that are `wanted`, of one repository or of all. One that is damaged is left out.
    pub async fn select(
        &self,
        repo: Option<u64>,
        wanted: impl Fn(&Task) -> bool,
    ) -> Result<Vec<Task>> {
        self.select_with_side_jobs(repo, |task| task.id.side.is_none() && wanted(task)).await
    }

    pub async fn select_with_side_jobs(
        &self,
        repo: Option<u64>,
        wanted: impl Fn(&Task) -> bool,
    ) -> Result<Vec<Task>> {
        let (mut pages, mut tasks) = (self.pages(&keys::of_repo(keys::TASKS, repo)), Vec::new());
        while let Some(page) = pages.next().await? {
            for (key, record) in page {
                let task = decode_or_log::<Record>(&key, &record).map(|record| record.task);
                tasks.extend(task.filter(&wanted));
            }
        }
        Ok(tasks)
    }

    /// Like [`Self::select`], but reads only the open tasks, however many have ended.
    pub async fn select_open(
        &self,
        repo: Option<u64>,
        wanted: impl Fn(&Task) -> bool,
    ) -> Result<Vec<Task>> {
        let mut tasks = Vec::new();
        for id in self.task_ids(Scan::of(&keys::of_repo(keys::OPEN, repo))).await? {
            tasks.extend(self.task_unless_damaged(id).await?.filter(&wanted));
        }
        Ok(tasks)
    }

    /// Has the tasks that ended before `oldest` let go of their files. Returns how many had any.
    pub async fn expire_tasks(&self, oldest: Timestamp) -> Result<usize> {
        let (mut pages, mut expired) = (self.pages(keys::TASKS), 0);
        while let Some(page) = pages.next().await? {
            let records = page.iter().filter_map(|(key, it)| decode_or_log::<Record>(key, it));
            for Record { task, .. } in records.filter(|record| record.ended_before(oldest)) {
                if model::step(task.clone(), Event::Expired).0 != task {
                    self.apply(task.id, vec![Event::Expired]).await?;
                    expired += 1;
                }
            }
        }
        Ok(expired)
    }

    pub async fn has_tasks(&self) -> Result<bool> {
        Ok(!self.backend.scan(Scan::of(keys::TASKS).at_most(1)).await?.is_empty())
    }

    pub async fn open_tasks(&self, repo: u64) -> Result<u32> {
        Ok(self.get(&keys::open_count(repo)).await?.unwrap_or(0))
    }

    /// The tasks for which [`Task::needs_polling`] holds, of one repository or of all.
    pub async fn watched(&self, repo: Option<u64>) -> Result<Vec<TaskId>> {
        self.task_ids(Scan::of(&keys::of_repo(keys::WATCHED, repo))).await
    }

    /// The task that opened pull request `number`.
    pub async fn task_of_pull(&self, repo: u64, number: u64) -> Result<Option<TaskId>> {
        self.get(&keys::pull(repo, number)).await
    }

    /// What all tasks have spent on this day, in UTC.
    pub async fn spent_today(&self) -> Result<Usd> {
        Ok(self.get(&keys::day(Timestamp::now())).await?.unwrap_or_default())
    }

    /// What all night jobs have ever spent.
    pub async fn spent_by_night(&self) -> Result<Usd> {
        Ok(self.get(keys::NIGHT_COST).await?.unwrap_or_default())
    }
}

impl Record {
    pub fn ended_before(&self, time: Timestamp) -> bool {
        let Self { task, moved, .. } = self;
        task.has_ended() && moved.unwrap_or(task.since) < time
    }

    /// Runs the state machine. Gives what else must change, or `None` if nothing has.
    fn advance(
        &mut self,
        events: &[Event],
        now: Timestamp,
        refusal: &mut Option<Reply>,
    ) -> Result<Option<Transaction>> {
        *refusal = None;
        let (before, id) = (self.task.clone(), self.task.id);
        let (mut transaction, mut cost) = (Transaction::default(), Usd::ZERO);
        let mut tally = Tally::default();
        for event in events {
            if let Event::Spent(spent) = event {
                cost += spent.cost;
            }
            let effects;
            (self.task, effects) = model::step(self.task.clone(), event.clone());
            for effect in effects {
                if let Effect::Record { what } = effect {
                    self.entries += 1;
                    tally.count(&what);
                    if let TimelineEvent::PullClosed { number, merged } = what {
                        // A pull request that was reopened counts only by how it ends.
                        if let Some((_, then)) = self.closed.filter(|it| it.0 == number) {
                            let undone = Tally { closed: -1, ..Tally::default() };
                            undone.add_to(&mut transaction, id.repo, Usd::ZERO, then);
                        }
                        self.closed = (!merged).then_some((number, now));
                    }
                    timeline::add(&mut transaction, id, self.entries, now, what)?;
                } else if let Effect::Refuse { reply } = effect {
                    *refusal = Some(reply);
                } else {
                    self.outbox_entries += 1;
                    let queue = super::OutboxQueue { service: Service::of(&effect), task: id };
                    // A newer status replaces a refresh that still waits, so none pile up in an outage.
                    let is_refresh = matches!(effect, Effect::RefreshStatus { .. });
                    if is_refresh
                        || matches!(effect, Effect::ShowStatus { .. } | Effect::ClearStatus)
                    {
                        let new = is_refresh.then_some(self.outbox_entries);
                        if let Some(old) = std::mem::replace(&mut self.refresh, new) {
                            transaction.remove(keys::outbox_entry(queue, old));
                        }
                    }
                    transaction.put(
                        keys::outbox_entry(queue, self.outbox_entries),
                        &OutboxEntry::new(queue, effect, now),
                    )?;
                }
            }
        }
        if transaction.edits.is_empty() && before == self.task {
            return Ok(None);
        }
        transaction.add(keys::day(now), cost.millionths());
        tally.add_to(&mut transaction, id.repo, cost, now);
        if self.task.works_by_night() {
            transaction.add(keys::NIGHT_COST.into(), cost.millionths());
        }
        reindex(&mut transaction, &before, &self.task)?;
        Ok(Some(transaction))
    }
}

/// Updates the task's index records, writing only those that differ from before.
fn reindex(transaction: &mut Transaction, before: &Task, task: &Task) -> Result<()> {
    let (old, new) = (indexes(before), indexes(task));
    for (key, _) in old.iter().filter(|index| !new.contains(index)) {
        transaction.remove(key.clone());
    }
    for (key, value) in new.iter().filter(|index| !old.contains(index)) {
        transaction.put(key.clone(), value)?;
    }
    // These two indexes only grow: a late webhook may name an old pull request or repository name.
    if let Some(pull) = task.pull.latest().filter(|_| task.pull.latest() != before.pull.latest()) {
        transaction.put(keys::pull(task.id.repo, pull.number), &task.id)?;
    }
    if task.id.side.is_some() {
        return Ok(());
    }
    if task.issue.repo != before.issue.repo {
        transaction.put(keys::repo_named(&task.issue.repo), &task.id.repo)?;
    }
    let growth = |is: fn(&Task) -> bool| i64::from(is(task)) - i64::from(is(before));
    transaction.add(keys::open_count(task.id.repo), growth(Task::is_open));
    transaction.add(keys::LISTED_COUNT.into(), growth(|task| task.status().is_some()));
    Ok(())
}

fn indexes(task: &Task) -> Vec<(String, serde_json::Value)> {
    let under = |prefix| (keys::of_task(prefix, task.id), serde_json::json!(task.id));
    let queued = QueueEntry::of(task).map(|entry| (keys::queue(task), serde_json::json!(entry)));
    let is_task = task.id.side.is_none();
    let listed = task.status().filter(|_| is_task).map(|_| under(keys::LISTED));
    let open = (task.is_open() && is_task).then(|| under(keys::OPEN));
    let watched = task.needs_polling().then(|| under(keys::WATCHED));
    [queued, listed, open, watched].into_iter().flatten().collect()
}
