//! The keys of the records. Numbers are padded, so that keys sort as their numbers do.

use jiff::Timestamp;

use super::{OutboxQueue, Service};
use crate::model::{Task, TaskId};

pub const TASKS: &str = "task/";
pub const LISTED: &str = "listed/";
pub const OPEN: &str = "open/";
pub const QUEUE: &str = "queue/";
pub const WATCHED: &str = "watched/";
pub const OUTBOX: &str = "letter/";
pub const DEAD_LETTERS: &str = "dead/";
pub const NOTES: &str = "note/";
pub const LISTED_COUNT: &str = "total/listed";
pub const NIGHT_COST: &str = "total/night";
/// The prefix of records that belong to this installation alone, and are never exported.
pub const LOCAL: &str = "local/";
/// This prefix sorts last, so that one scan can read all other records without the bulky timelines.
pub const TIMELINES: &str = "~timeline/";

/// The prefix of one repository's keys below `prefix`, or `prefix` itself for all repositories.
pub fn of_repo(prefix: &str, repo: Option<u64>) -> String {
    repo.map_or(prefix.into(), |repo| format!("{prefix}{repo:010}/"))
}

pub fn of_task(prefix: &str, id: TaskId) -> String {
    format!("{}{:010}{}", of_repo(prefix, Some(id.repo)), id.issue, id.side_suffix())
}

/// The task of a key that [`of_task`] made.
pub fn task_in(key: &str) -> Option<TaskId> {
    let (rest, within) = key.rsplit_once('/')?;
    TaskId::in_repo(rest.rsplit('/').next()?.parse().ok()?, within)
}

/// The task that a text starts with, as [`TaskId`] displays it.
pub fn task_named(text: &str) -> Option<TaskId> {
    let mut parts = text.split('-');
    TaskId::in_repo(parts.next()?.parse().ok()?, parts.next()?)
}

/// A task's key in the job queue, which sorts by priority, age in seconds, repository and issue.
/// Side jobs sort before every priority.
pub fn queue(task: &Task) -> String {
    let priority = task.id.side.map_or((task.priority() as u8).to_string(), |_| "-".into());
    let since = task.since.as_second().unsigned_abs();
    of_task(&format!("{QUEUE}{priority}/{since:012}/"), task.id)
}

pub fn pull(repo: u64, number: u64) -> String {
    of_task("pull/", TaskId::new(repo, number))
}

pub fn repo_named(full_name: &str) -> String {
    format!("name/{}", full_name.to_lowercase().replace('\0', ""))
}

pub fn open_count(repo: u64) -> String {
    format!("total/open/{repo:010}")
}

pub fn day(at: Timestamp) -> String {
    format!("total/day/{}", at.strftime("%F"))
}

pub fn note(name: &str) -> String {
    format!("{NOTES}{name}")
}

pub fn outbox_queue(queue: OutboxQueue) -> String {
    of_task(&format!("{OUTBOX}{}/", queue.service.name()), queue.task) + "/"
}

pub fn outbox_entry(queue: OutboxQueue, serial: u64) -> String {
    format!("{}{serial:010}", outbox_queue(queue))
}

/// The queue of a key that [`outbox_entry`] made.
pub fn outbox_queue_in(key: &str) -> Option<OutboxQueue> {
    let (name, rest) = key.strip_prefix(OUTBOX)?.split_once('/')?;
    let service = Service::ALL.into_iter().find(|service| service.name() == name)?;
    Some(OutboxQueue { service, task: task_in(rest.rsplit_once('/')?.0)? })
}

pub fn timeline(id: TaskId) -> String {
    of_task(TIMELINES, id) + "/"
}

pub fn timeline_entry(id: TaskId, serial: u64) -> String {
    format!("{}{serial:010}", timeline(id))
}
