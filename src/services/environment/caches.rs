//! A repository's package caches. Downloads flow one way: from the base's cache to the others.
//!
//! Only merged code writes to the base's cache. So what an agent or its change plants in a cache
//! never reaches the base's checks, and the agent's never reaches verification.

use std::{
    collections::{HashMap, HashSet},
    fs::{self, File},
    io,
    os::fd::OwnedFd,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use tokio::sync::{OwnedRwLockReadGuard, RwLock};

use crate::support::files::remove_folder;

const BASE: &str = "base";
/// The hosts of a confined base are learned as it downloads, so it must begin with nothing.
const CONFINED_BASE: &str = "confined-base";
pub const AGENT: &str = "agent";
pub const CHECKS: &str = "checks";
/// Holds one file for each session that may have left a secret in the base's cache.
const EXPOSED: &str = "exposed";

#[derive(Clone)]
pub struct Caches {
    root: PathBuf,
    /// The name of the base's cache.
    pub base: &'static str,
    repos: Arc<Mutex<HashMap<u64, OfRepo>>>,
}

#[derive(Default)]
struct OfRepo {
    /// Shared by the sessions that write to the base's cache. A copy of it takes it whole.
    writers: Arc<RwLock<()>>,
    /// Held for a copy, so that a second one waits for it and does not take it for a writer.
    copying: Arc<tokio::sync::Mutex<()>>,
    /// The lasting caches that have all that the base's has.
    up_to_date: HashSet<PathBuf>,
}

/// A session's right to write to the base's cache.
pub struct Writer {
    _guard: OwnedRwLockReadGuard<()>,
    exposed: Option<PathBuf>,
}

impl Writer {
    /// Says that the cache holds no secret of this session's. Without that it is thrown away.
    pub fn finish(self) -> io::Result<()> {
        self.exposed.map_or(Ok(()), fs::remove_file)
    }
}

impl Caches {
    pub fn new(root: PathBuf) -> Self {
        Self { root, base: BASE, repos: Arc::default() }
    }

    pub fn for_network(&self, is_confined: bool) -> Self {
        Self { base: if is_confined { CONFINED_BASE } else { BASE }, ..self.clone() }
    }

    pub fn folder(&self, repo: u64, name: &str) -> PathBuf {
        self.root.join(repo.to_string()).join(name)
    }

    pub async fn write_to_base(&self, repo: u64, with_secrets: bool) -> io::Result<Writer> {
        let writers = self.with(repo, |it| it.writers.clone());
        if let Ok(_alone) = writers.try_write() {
            self.discard_if_exposed(repo).await?;
        }
        let guard = writers.read_owned().await;
        self.with(repo, |it| it.up_to_date.clear());
        let exposed = self.folder(repo, EXPOSED).join(uuid::Uuid::new_v4().to_string());
        if with_secrets {
            fs::create_dir_all(self.folder(repo, EXPOSED))?;
            File::create(&exposed)?.sync_all()?;
        }
        Ok(Writer { _guard: guard, exposed: with_secrets.then_some(exposed) })
    }

    pub async fn share(&self, repo: u64) {
        for name in [AGENT, CHECKS] {
            self.fill(repo, &self.folder(repo, name)).await;
        }
    }

    /// Adds to `cache` what only the base's has. Returns false if that cannot be done now, which
    /// costs no more than a download.
    pub async fn fill(&self, repo: u64, cache: &Path) -> bool {
        let (copying, writers) = self.with(repo, |it| (it.copying.clone(), it.writers.clone()));
        let copying = copying.lock_owned().await;
        if self.with(repo, |it| it.up_to_date.contains(cache)) {
            return true;
        }
        let Ok(alone) = writers.try_write_owned() else { return false };
        let (this, cache) = (self.clone(), cache.to_owned());
        // Spawned, so that the locks are held to the end even if the caller is dropped.
        let copy = tokio::spawn(async move {
            let _guards = (copying, alone);
            this.discard_if_exposed(repo).await?;
            let (base, to) = (this.folder(repo, this.base), cache.clone());
            tokio::task::spawn_blocking(move || add_missing(&base, &to)).await??;
            if cache.starts_with(&this.root) {
                this.with(repo, |it| it.up_to_date.insert(cache));
            }
            io::Result::Ok(())
        });
        let copied = copy.await.map_err(io::Error::from).flatten();
        copied
            .inspect_err(|error| tracing::warn!("cannot copy the base's downloads: {error}"))
            .is_ok()
    }

    /// Empties a cache whole, since its tools would not notice that some files are gone.
    pub async fn empty(&self, repo: u64, cache: &Path) -> io::Result<()> {
        self.with(repo, |it| it.up_to_date.remove(cache));
        // A snapshot may refer to files in it.
        remove_folder(self.folder(repo, "snapshots")).await?;
        remove_folder(cache.into()).await?;
        fs::create_dir_all(cache)
    }

    /// Throws the base's cache away if a session ended before its secrets were removed from it.
    async fn discard_if_exposed(&self, repo: u64) -> io::Result<()> {
        if fs::read_dir(self.folder(repo, EXPOSED)).is_ok_and(|mut it| it.next().is_some()) {
            for name in ["snapshots", BASE, CONFINED_BASE, EXPOSED] {
                remove_folder(self.folder(repo, name)).await?;
            }
        }
        Ok(())
    }

    fn with<T>(&self, repo: u64, read: impl FnOnce(&mut OfRepo) -> T) -> T {
        read(self.repos.lock().unwrap().entry(repo).or_default())
    }
}

fn add_missing(from: &Path, to: &Path) -> io::Result<()> {
    [from, to].into_iter().try_for_each(fs::create_dir_all)?;
    let staging = tempfile::tempdir_in(to.parent().unwrap_or(to))?;
    merge(from, &File::open(to)?.into(), &staging.path().join("entry"))
}

/// Runs may be at work in `to`. So no link is followed there, and each new file or folder is made
/// at `staging` and appears whole.
fn merge(from: &Path, to: &OwnedFd, staging: &Path) -> io::Result<()> {
    const FOLDER: OFlags = OFlags::DIRECTORY.union(OFlags::NOFOLLOW).union(OFlags::CLOEXEC);
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let name = entry.file_name();
        if rustix::fs::statat(to, &name, AtFlags::SYMLINK_NOFOLLOW).is_err() {
            if copy(&entry.path(), staging)? {
                rustix::fs::renameat(CWD, staging, to, &name)?;
            }
        } else if entry.file_type()?.is_dir()
            && let Ok(inner) = rustix::fs::openat(to, &name, FOLDER, Mode::empty())
        {
            merge(&entry.path(), &inner, staging)?;
        }
    }
    Ok(())
}

/// Copies a file, link or folder, with the files' times. Returns false for any other kind.
fn copy(from: &Path, to: &Path) -> io::Result<bool> {
    let facts = from.symlink_metadata()?;
    if facts.is_dir() {
        fs::create_dir(to)?;
        for entry in fs::read_dir(from)? {
            let name = entry?.file_name();
            copy(&from.join(&name), &to.join(&name))?;
        }
    } else if facts.is_symlink() {
        std::os::unix::fs::symlink(fs::read_link(from)?, to)?;
    } else if facts.is_file() {
        fs::copy(from, to)?;
        File::open(to)?.set_modified(facts.modified()?)?;
    }
    Ok(facts.is_dir() || facts.is_symlink() || facts.is_file())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn write(path: PathBuf, text: &str) {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    #[tokio::test]
    async fn downloads_are_added_once_the_base_is_idle_and_no_link_is_followed() {
        let (root, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let caches = Caches::new(root.path().into());
        let [base, agent] = [BASE, AGENT].map(|name| caches.folder(1, name));
        let writer = caches.write_to_base(1, true).await.unwrap();
        for name in ["npm/new", "npm/both", "pip/wheel"] {
            write(base.join(name), "base");
        }
        write(agent.join("npm/both"), "agent");
        std::os::unix::fs::symlink(outside.path(), agent.join("pip")).unwrap();

        assert!(!caches.fill(1, &agent).await);
        writer.finish().unwrap();
        assert!(caches.fill(1, &agent).await);
        let read = |name| fs::read_to_string(agent.join(name)).unwrap_or_default();
        assert_eq!(["npm/new", "npm/both", "pip/wheel"].map(read), ["base", "agent", ""]);
    }

    #[tokio::test]
    async fn a_cache_that_was_never_cleared_of_secrets_is_not_copied() {
        let root = tempfile::tempdir().unwrap();
        let killed = Caches::new(root.path().into());
        drop(killed.write_to_base(1, true).await.unwrap());
        write(killed.folder(1, BASE).join("login"), "secret");

        let caches = Caches::new(root.path().into());
        assert!(caches.fill(1, &caches.folder(1, AGENT)).await);
        assert!([AGENT, BASE].iter().all(|name| !caches.folder(1, name).join("login").exists()));
    }
}
