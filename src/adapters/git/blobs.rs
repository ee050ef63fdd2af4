//! Reads many blobs, one at a time.

use tokio::sync::mpsc;

use super::{Error, Oid, Repository, Result, libgit2};

/// How many blobs are read ahead of the caller.
const READ_AHEAD: usize = 2;

/// The contents of blobs, in the order asked for. Dropping it stops the reading.
pub struct Blobs {
    contents: mpsc::Receiver<Result<Vec<u8>>>,
    remaining: usize,
}

impl Repository {
    pub fn blobs<'a>(&self, ids: impl IntoIterator<Item = &'a Oid>) -> Blobs {
        let ids: Vec<_> = ids.into_iter().map(Oid::raw).collect();
        let (git_dir, remaining) = (self.git_dir().to_owned(), ids.len());
        let (sender, contents) = mpsc::channel(READ_AHEAD);
        tokio::task::spawn_blocking(move || match libgit2::open(&git_dir) {
            Ok(repository) => {
                let read = |id| Ok(repository.find_blob(id)?.content().to_vec());
                ids.into_iter().all(|id| sender.blocking_send(read(id)).is_ok())
            }
            Err(error) => sender.blocking_send(Err(error)).is_ok(),
        });
        Blobs { contents, remaining }
    }

    /// The size of each blob in bytes.
    pub async fn sizes<'a>(&self, ids: impl IntoIterator<Item = &'a Oid>) -> Result<Vec<u64>> {
        let ids: Vec<_> = ids.into_iter().map(Oid::raw).collect();
        self.in_process(move |repository| {
            let objects = repository.odb()?;
            ids.into_iter().map(|id| Ok(objects.read_header(id)?.0 as u64)).collect()
        })
        .await
    }
}

impl Blobs {
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(remaining) = self.remaining.checked_sub(1) else { return Ok(None) };
        self.remaining = remaining;
        // An early end must not pass for the last blob: the scan for secrets would skip the rest.
        let cut_off = || Err(Error::Failed("reading the repository's files was cut off".into()));
        self.contents.recv().await.unwrap_or_else(cut_off).map(Some)
    }
}
