//! Reads many blobs, one at a time.

use tokio::sync::{mpsc, oneshot};

use super::{Error, Oid, Repository, Result, libgit2};

/// How many blobs are read ahead of the caller.
const READ_AHEAD: usize = 2;
/// Nothing is read ahead of a larger blob, so that only one such is in memory.
const LARGEST_READ_AHEAD: usize = 4 << 20;
/// How many blobs are read before the repository is opened anew. Only closing it frees libgit2's
/// 16 MB of delta bases and the mapped index of each pack.
const PER_OPENING: usize = 200;

/// The contents of blobs, in the order asked for. Dropping it stops the reading.
pub struct Blobs {
    contents: mpsc::Receiver<(Result<Vec<u8>>, InUse)>,
    remaining: usize,
    latest: Option<InUse>,
}

/// Dropped when the caller is done with a blob.
type InUse = oneshot::Sender<()>;

impl Repository {
    pub fn blobs<'a>(&self, ids: impl IntoIterator<Item = &'a Oid>) -> Blobs {
        let ids: Vec<_> = ids.into_iter().map(Oid::raw).collect();
        let (git_dir, remaining) = (self.common_dir.clone(), ids.len());
        let (sender, contents) = mpsc::channel(READ_AHEAD);
        let hand_over = move |content: Result<Vec<u8>>| {
            let is_large = content.as_ref().is_ok_and(|it| it.len() > LARGEST_READ_AHEAD);
            let (in_use, done) = oneshot::channel();
            let is_wanted = sender.blocking_send((content, in_use)).is_ok();
            if is_large {
                done.blocking_recv().ok();
            }
            is_wanted && !sender.is_closed()
        };
        let read_all = move |ids: &[git2::Oid]| match libgit2::open(&git_dir) {
            Ok(repository) => {
                let read = |&id| Ok(repository.find_blob(id)?.content().to_vec());
                ids.iter().map(read).all(&hand_over)
            }
            Err(error) => {
                hand_over(Err(error));
                false
            }
        };
        tokio::task::spawn_blocking(move || ids.chunks(PER_OPENING).all(read_all));
        Blobs { contents, remaining, latest: None }
    }

    /// The content of each blob, or `None` for one that cannot be read. It blocks the thread.
    pub fn blobs_blocking<'a>(
        &self,
        ids: impl Iterator<Item = &'a Oid>,
    ) -> impl Iterator<Item = Option<Vec<u8>>> {
        let repository = libgit2::open(&self.common_dir).ok();
        ids.map(move |id| Some(repository.as_ref()?.find_blob(id.raw()).ok()?.content().to_vec()))
    }

    /// The size of each blob in bytes.
    pub async fn sizes<'a>(&self, ids: impl IntoIterator<Item = &'a Oid>) -> Result<Vec<u64>> {
        self.each_size(ids).await?.into_iter().map(|size| Ok(size?)).collect()
    }

    /// The size of each blob in bytes, or `None` for one that the clone lacks.
    pub async fn sizes_if_present<'a>(
        &self,
        ids: impl IntoIterator<Item = &'a Oid>,
    ) -> Result<Vec<Option<u64>>> {
        let sizes = self.each_size(ids).await?.into_iter().map(|size| match size {
            Err(error) if error.code() == git2::ErrorCode::NotFound => Ok(None),
            size => Ok(Some(size?)),
        });
        sizes.collect()
    }

    async fn each_size<'a>(
        &self,
        ids: impl IntoIterator<Item = &'a Oid>,
    ) -> Result<Vec<Result<u64, git2::Error>>> {
        let ids: Vec<_> = ids.into_iter().map(Oid::raw).collect();
        self.in_process(move |repository| {
            let objects = repository.odb()?;
            Ok(ids.into_iter().map(|id| Ok(objects.read_header(id)?.0 as u64)).collect())
        })
        .await
    }
}

impl Blobs {
    pub async fn next(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(remaining) = self.remaining.checked_sub(1) else { return Ok(None) };
        (self.remaining, self.latest) = (remaining, None);
        // An early end must not pass for the last blob: the scan for secrets would skip the rest.
        let cut_off = || Error::Failed("reading the repository's files was cut off".into());
        let (content, in_use) = self.contents.recv().await.ok_or_else(cut_off)?;
        self.latest = Some(in_use);
        content.map(Some)
    }
}
