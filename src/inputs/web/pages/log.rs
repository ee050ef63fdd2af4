//! Follows the logs of a task's jobs, one after the other.

use serde::Serialize;

use super::render;
use crate::{
    model::TaskId,
    services::store::{self, Store},
};

/// How many bytes of earlier logs a page starts with.
const BACKLOG: u64 = 128 << 10;

/// The position to read from next: a job, and a byte offset in its log.
pub struct Tail(Option<(u32, u64)>);

#[derive(Serialize)]
pub struct Piece {
    job: u32,
    pub is_first: bool,
    text: String,
    cursor: String,
}

impl Tail {
    pub fn after(cursor: &str) -> Self {
        Self(cursor.split_once('-').and_then(|(job, at)| job.parse().ok().zip(at.parse().ok())))
    }

    /// Reads the whole lines that were added since the last call.
    pub async fn read_on(&mut self, store: &Store, task: TaskId) -> store::Result<Vec<Piece>> {
        let (logs, mut pieces) = (store.logs(task).await?, Vec::new());
        let start = self.0.unwrap_or_else(|| start_of_backlog(&logs));
        for (job, size) in logs.into_iter().filter(|(job, _)| *job >= start.0) {
            let offset = if job == start.0 { start.1 } else { 0 };
            let bytes =
                if offset < size { store.log_from(task, job, offset).await? } else { vec![] };
            let Some(last) = bytes.iter().rposition(|byte| *byte == b'\n') else { continue };
            let (mut text, end) = (readable(&bytes[..=last]), offset + last as u64 + 1);
            if self.0.is_none() && offset > 0 {
                text = format!("[…]\n{}", text.split_once('\n').unwrap_or_default().1);
            }
            let is_first = self.0.replace((job, end)).is_none_or(|(before, _)| before != job);
            pieces.push(Piece { job, is_first, text, cursor: format!("{job}-{end}") });
        }
        Ok(pieces)
    }
}

fn start_of_backlog(logs: &[(u32, u64)]) -> (u32, u64) {
    let mut room = BACKLOG;
    for &(job, size) in logs.iter().rev() {
        if size > room {
            return (job, size - room);
        }
        room -= size;
    }
    (0, 0)
}

fn readable(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).chars().map(render::shown).collect()
}
