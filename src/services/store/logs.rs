//! What the agent and the checks printed, one file for each job.

use jiff::Timestamp;

use super::{Notice, Result, Store};
use crate::model::TaskId;

pub(super) const FOLDER: &str = "logs/";

impl Store {
    pub async fn append_to_log(&self, task: TaskId, job: u32, lines: String) -> Result<()> {
        self.backend.append_to_file(&path(task, job), lines.into()).await?;
        self.announce(Notice::Log(task));
        Ok(())
    }

    /// Reads a job's log from byte `offset` on. A log that does not exist reads as empty.
    pub async fn log_from(&self, task: TaskId, job: u32, offset: u64) -> Result<Vec<u8>> {
        Ok(self.backend.read_file_from(&path(task, job), offset).await?.unwrap_or_default())
    }

    pub async fn log(&self, task: TaskId, job: u32) -> Result<Option<Vec<u8>>> {
        self.backend.read_file(&path(task, job)).await
    }

    /// The jobs that have a log, in order, each with its size.
    pub async fn logs(&self, task: TaskId) -> Result<Vec<(u32, u64)>> {
        let folder = format!("{FOLDER}{task}/");
        let job = |path: &str| path.strip_prefix(&folder)?.strip_suffix(".log")?.parse().ok();
        let files = self.backend.files(&folder).await?;
        let mut logs =
            Vec::from_iter(files.iter().filter_map(|it| Some((job(&it.path)?, it.bytes))));
        logs.sort_unstable();
        Ok(logs)
    }

    /// Removes logs older than `oldest`, and all but the newest that fit into `most_bytes`. Returns
    /// how many it removed.
    pub async fn prune_logs(&self, oldest: Timestamp, most_bytes: u64) -> Result<usize> {
        let mut logs = self.backend.files(FOLDER).await?;
        logs.sort_by_key(|log| std::cmp::Reverse(log.written));
        let (mut bytes, mut pruned) = (0, 0);
        for log in logs {
            bytes += log.bytes;
            if log.written < oldest || bytes > most_bytes {
                self.backend.remove_file(&log.path).await?;
                pruned += 1;
            }
        }
        Ok(pruned)
    }
}

fn path(task: TaskId, job: u32) -> String {
    format!("{FOLDER}{task}/{job}.log")
}
