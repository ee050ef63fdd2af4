//! Gives people a moment to put another label on, before the loss of the last one cancels a task.

use std::{
    collections::HashMap,
    sync::Mutex,
    time::{Duration, Instant},
};

use crate::model::TaskId;

const GRACE: Duration = Duration::from_secs(15);

/// The wait before a task whose grace has run out is read again, in case the first read failed.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Unlabelled(Mutex<HashMap<TaskId, Grace>>);

struct Grace {
    ends: Instant,
    next_read: Instant,
}

impl Unlabelled {
    /// Notes whether the task has lost all its triggers, and returns whether its grace still runs.
    pub fn waits(&self, task: TaskId, has_lost_all: bool) -> bool {
        let (mut graces, now) = (self.0.lock().unwrap(), Instant::now());
        let fresh = Grace { ends: now + GRACE, next_read: now + GRACE };
        let waits = has_lost_all && now < graces.entry(task).or_insert(fresh).ends;
        if !waits {
            graces.remove(&task);
        }
        waits
    }

    pub fn forget(&self, task: TaskId) {
        self.0.lock().unwrap().remove(&task);
    }

    /// Returns the tasks whose issues must be read now.
    pub fn take_due(&self) -> Vec<TaskId> {
        let (mut graces, now) = (self.0.lock().unwrap(), Instant::now());
        let due = graces.iter_mut().filter(|(_, grace)| grace.next_read <= now);
        due.map(|(task, grace)| {
            grace.next_read = now + RETRY;
            *task
        })
        .collect()
    }
}
