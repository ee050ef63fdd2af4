//! A job's log, for the operator: what the agent and the checks printed.

use std::{sync::Mutex, time::Duration};

use tokio::sync::mpsc;
use tracing::Instrument;

use crate::{
    model::TaskId,
    services::{
        checks::preflight,
        store::{self, Store},
    },
    support::text::secrets::Secrets,
};

const LARGEST: u64 = 8 << 20;
/// Lines gather for this long between two writes.
const PAUSE: Duration = Duration::from_millis(25);

pub struct Log {
    lines: mpsc::UnboundedSender<String>,
    /// How many more bytes the log may take.
    bytes_left: Mutex<u64>,
}

impl Log {
    pub async fn open(
        store: &Store,
        secrets: &Secrets,
        task: TaskId,
        job: u32,
    ) -> store::Result<Self> {
        let earlier = store.logs(task).await?.into_iter().find(|(of, _)| *of == job);
        let bytes_left = LARGEST.saturating_sub(earlier.map_or(0, |(_, bytes)| bytes));
        let (lines, unwritten) = mpsc::unbounded_channel();
        let writing = write(store.clone(), secrets.clone(), task, job, unwritten);
        tokio::spawn(writing.in_current_span());
        Ok(Self { lines, bytes_left: bytes_left.into() })
    }

    pub fn line(&self, line: &str) {
        let bytes_left = &mut *self.bytes_left.lock().unwrap();
        if *bytes_left == 0 {
            return;
        }
        *bytes_left = bytes_left.saturating_sub(line.len() as u64 + 1);
        let line = if *bytes_left == 0 { "[the log is full]" } else { line };
        self.lines.send(format!("{line}\n")).ok();
    }
}

/// Returns the tool and its subject if the line is a step of the agent, such as `[Read] src/a.rs`.
pub fn step(line: &str) -> Option<(&str, &str)> {
    let (tool, subject) = line.strip_prefix('[')?.split_once("] ")?;
    let is_word = tool.chars().all(|it| it.is_ascii_alphabetic() || it == '_');
    (is_word && (1..=40).contains(&tool.len())).then_some((tool, subject))
}

/// Converts to seconds, with millisecond precision.
pub fn seconds(span: Duration) -> f64 {
    span.as_millis() as f64 / 1000.0
}

/// Hides what looks like anybody's secret. `in_key` carries a private key over to the next batch.
fn masked(own: &Secrets, lines: impl Iterator<Item = String>, in_key: &mut bool) -> String {
    let hide = |line: String| {
        let is_body = *in_key && !line.contains("-----") && !line.trim().contains(' ');
        *in_key = is_body || line.contains("-----BEGIN") && line.contains("PRIVATE KEY");
        if is_body { "[redacted]\n".into() } else { line }
    };
    preflight::mask_with(own.values(), &own.redact(&String::from_iter(lines.map(hide))))
}

async fn write(
    store: Store,
    own: Secrets,
    task: TaskId,
    job: u32,
    mut lines: mpsc::UnboundedReceiver<String>,
) {
    let (mut batch, mut in_key) = (Vec::new(), false);
    while lines.recv_many(&mut batch, usize::MAX).await > 0 {
        // A log that cannot be written does not fail the job.
        let text = masked(&own, batch.drain(..), &mut in_key);
        if let Err(error) = store.append_to_log(task, job, text).await {
            return tracing::warn!("cannot write the job's log: {error}");
        }
        tokio::time::sleep(PAUSE).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_private_key_is_hidden_even_if_it_comes_line_by_line() {
        let begin = ["-----BEGIN RSA ", "PRIVATE KEY-----\n"].concat();
        let mut in_key = false;
        let shown = [&begin, "MIIEowIBAAKCAQEA\n", "-----END\n", "ok\n"]
            .map(|line| masked(&Secrets::default(), [line.to_owned()].into_iter(), &mut in_key));
        assert_eq!(shown[1..], ["[redacted]\n", "-----END\n", "ok\n"]);
    }
}
