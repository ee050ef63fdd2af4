//! Git LFS. `git-lfs` always runs in the mirror, where no `.lfsconfig` can steer it.

mod upload;

use std::path::PathBuf;

use super::{Mirror, Oid, Repository, Result, command::Git, lossy};

/// git-lfs runs in this empty folder, since a file of the same name in its own would mislead it.
pub(super) const EMPTY_FOLDER: &str = "lfs/empty";
const LONGEST_POINTER: usize = 1024;

/// Lets `git` turn pointers into files and back. git-lfs starts only if a file needs it.
pub(super) fn with_filter(git: Git, mirror: &Mirror) -> Git {
    let filter = format!(
        "unset GIT_WORK_TREE GIT_INDEX_FILE; export GIT_DIR=\"$MIRROR\"; \
         cd \"$MIRROR/{EMPTY_FOLDER}\" && git-lfs filter-process"
    );
    (mirror.address.last_known().connect_lfs(git))
        .env("MIRROR", mirror.dir())
        .config("filter.lfs.process", filter)
        .config("filter.lfs.required", "true")
}

/// Uploads the files that the commits of `base..head` added.
pub(super) async fn push(mirror: &Mirror, work: &Repository, base: &Oid, head: &Oid) -> Result<()> {
    let small_blobs = (work.git("rev-list"))
        .args(["--objects", "--no-object-names", "--filter-provided-objects"])
        .args(["--filter=object:type=blob", &format!("--filter=blob:limit={LONGEST_POINTER}")])
        .arg(format!("{base}..{head}"))
        .run()
        .await?;
    let ids: Vec<_> = lossy(&small_blobs).lines().map(Oid::parse).collect::<Result<_>>()?;
    let mut blobs = work.blobs(&ids);
    let mut files = Vec::new();
    while let Some(content) = blobs.next().await? {
        files.extend(work.lfs_file(&content));
    }
    for batch in files.chunks(100) {
        upload::upload(&mirror.address, batch).await?;
    }
    Ok(())
}

impl Repository {
    /// The file that `blob` stands for, if it is an LFS pointer and the file is on this machine.
    pub fn lfs_file(&self, blob: &[u8]) -> Option<PathBuf> {
        if blob.len() > LONGEST_POINTER || !blob.starts_with(b"version https://git-lfs.") {
            return None;
        }
        let pointer = lossy(blob);
        let id = pointer.lines().find_map(|line| line.strip_prefix("oid sha256:"))?;
        let Oid(id) = Oid::parse(id).ok()?;
        Some(self.lfs_objects.join(&id[..2]).join(&id[2..4]).join(&id))
            .filter(|file| file.is_file())
    }
}
