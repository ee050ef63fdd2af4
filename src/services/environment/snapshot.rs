//! Saves what the base's set-up has made, so that the agent and the trial of new tests on the old
//! code need no set-up of their own.
//!
//! `tar` packs and unpacks inside the sandbox, so no link among the files can lead out of it.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use super::Session;
use crate::{adapters::sandbox::RunFolders, support::files::remove_folder};

/// How many snapshots a repository keeps. Each can be as large as all its dependencies.
const KEPT: usize = 2;

const PACK: &str = r#"
    tar --format=posix --sparse --exclude=./.git -cf "$0/checkout.tar" .
    tar --format=posix --sparse -C "$HOME" -cf "$0/home.tar" .
    cd "$TMPDIR"
    find . -mindepth 1 -maxdepth 1 -writable -print0 | tar --format=posix --sparse --null -T - -cf "$0/temp.tar""#;
const UNPACK: &str = r#"
    tar --anchored --no-wildcards --exclude-from=- -xf "$0/checkout.tar"
    tar -C "$HOME" -xf "$0/home.tar"
    tar -C "$TMPDIR" -xf "$0/temp.tar""#;

/// The place of one snapshot, whether or not it has been taken.
pub struct Snapshot {
    folder: PathBuf,
}

impl Snapshot {
    pub(super) fn at(folder: PathBuf) -> Self {
        Self { folder }
    }

    pub fn exists(&self) -> bool {
        self.folder.is_dir()
    }

    /// Saves the checkout, the home and the temporary folder, unless they hold a secret or a
    /// server was started. Without a snapshot the set-up simply runs again.
    pub async fn take(&self, session: &mut Session) -> io::Result<()> {
        if session.has_servers()
            || !session.can_use_snapshot()
            || !session.is_free_of_secrets().await?
        {
            return Ok(());
        }
        let all = self.folder.parent().unwrap_or(&self.folder);
        fs::create_dir_all(all)?;
        remove_oldest(all).await?;
        let unfinished = tempfile::tempdir_in(all)?;
        let folders = RunFolders {
            cache: unfinished.path().into(),
            cache_alias: None,
            ..session.plain_folders()
        };
        match session.script(&folders, PACK, unfinished.path(), Vec::new()).await {
            Ok(()) => drop(fs::rename(unfinished.path(), &self.folder)),
            Err(error) => tracing::warn!("cannot keep what the set-up has made: {error}"),
        }
        Ok(())
    }

    /// Lays the snapshot over the session's folders, leaving the files `except` as they are.
    /// Returns false if the set-up must run after all.
    pub async fn restore(&self, session: &mut Session, except: &[String]) -> io::Result<bool> {
        if !self.exists() || !session.can_use_snapshot() {
            return Ok(false);
        }
        let mut folders = session.plain_folders();
        folders.read.push(self.folder.clone());
        let except = String::from_iter(except.iter().map(|path| format!("./{path}\n")));
        match session.script(&folders, UNPACK, &self.folder, except.into()).await {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => {
                tracing::warn!("cannot reuse the set-up: {error}");
                self.discard().await.map(|()| false)
            }
            restored => restored.map(|()| true),
        }
    }

    pub async fn discard(&self) -> io::Result<()> {
        remove_folder(self.folder.clone()).await
    }
}

/// Makes room for one more snapshot.
async fn remove_oldest(all: &Path) -> io::Result<()> {
    let mut snapshots = Vec::from_iter(fs::read_dir(all)?.flatten());
    snapshots.sort_by_key(|it| std::cmp::Reverse(it.metadata().and_then(|it| it.modified()).ok()));
    for old in snapshots.iter().skip(KEPT - 1) {
        remove_folder(old.path()).await?;
    }
    Ok(())
}
