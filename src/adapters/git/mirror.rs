//! One bare copy of each repository, shared by all its tasks.

use std::{
    collections::{BTreeMap, HashMap},
    fs::{self, File, TryLockError},
    path::{self, Path, PathBuf},
    sync::{Arc, Mutex},
    time::Duration,
};

use sha2::{Digest, Sha256};
use tokio::sync::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

use super::{
    Checkout, Error, Oid, PresentName, Remote, Repository, Result, address::Address, command::Git,
    error::At, git_dir, lossy, remote::Origin,
};

/// Marks a mirror that may hold another repository's objects.
const TAINTED: &str = "samovar-tainted";
/// The file that holds a fetch's address until the repository is known to have stayed there.
const UNCONFIRMED: &str = "samovar-unconfirmed-fetch";

/// The folder of all mirrors.
#[derive(Clone, Debug)]
pub struct Mirrors {
    folder: PathBuf,
    remote: Remote,
    /// A lock for each repository, which every open mirror holds for reading.
    users: Arc<Mutex<HashMap<u64, Arc<RwLock<()>>>>>,
}

/// A repository as Gitea describes it.
#[derive(Clone)]
pub struct Source {
    pub id: u64,
    pub full_name: String,
    pub html_url: String,
    pub sha256: bool,
    pub present_name: PresentName,
}

impl Mirrors {
    pub fn new(folder: PathBuf, remote: Remote) -> Self {
        Self { folder, remote, users: Arc::default() }
    }

    /// Locks the mirror so that nobody can open it. Returns `None` while it is open.
    pub fn idle(&self, repo: u64) -> Option<OwnedRwLockWriteGuard<()>> {
        self.users_of(repo).try_write_owned().ok()
    }

    fn users_of(&self, repo: u64) -> Arc<RwLock<()>> {
        self.users.lock().unwrap().entry(repo).or_default().clone()
    }

    /// Opens the repository's mirror, or starts an empty one. It goes by id, so a rename keeps it.
    pub async fn open(&self, source: Source) -> Result<Mirror> {
        let name = format!("{}{}.git", source.id, if source.sha256 { "-sha256" } else { "" });
        let dir = path::absolute(self.folder.join(name)).at(&self.folder)?;
        let user = Arc::new(self.users_of(source.id).read_owned().await);
        let address = Address::new(Origin::new(&self.remote, &source)?, Some(source.present_name));
        Mirror::open(dir, source.sha256, address, user).await
    }
}

#[derive(Clone, Debug)]
pub struct Mirror {
    pub(super) address: Address,
    repository: Repository,
    /// A shared lock. While anyone holds one, no object is moved or removed.
    _in_use: Arc<File>,
    user: Arc<OwnedRwLockReadGuard<()>>,
    pub(super) has_submodules: bool,
}

impl Mirror {
    async fn open(
        dir: PathBuf,
        sha256: bool,
        address: Address,
        user: Arc<OwnedRwLockReadGuard<()>>,
    ) -> Result<Self> {
        fs::create_dir_all(&dir).at(&dir)?;
        let in_use = File::create(dir.join("samovar-in-use")).at(&dir)?;
        if in_use.try_lock().is_ok() {
            empty_if_tainted(&dir).await?;
            git_dir::create_bare(&dir, sha256, None)?;
            remove_leftovers(&dir);
            if let Err(error) = Git::new(&dir, "gc").args(["--auto", "--quiet"]).run().await {
                tracing::warn!(%error, "cannot compact a mirror");
            }
        }
        wait_for(|| in_use.try_lock_shared(), &dir).await?;
        if dir.join(TAINTED).exists() {
            return Err(Error::Renamed);
        }
        let repository = Repository::at(dir.clone(), &dir);
        Ok(Self { address, repository, _in_use: Arc::new(in_use), user, has_submodules: true })
    }

    /// The same mirror, whose checkouts leave every submodule empty.
    pub fn without_submodules(self) -> Self {
        Self { has_submodules: false, ..self }
    }

    pub fn repository(&self) -> &Repository {
        &self.repository
    }

    pub(super) fn dir(&self) -> &Path {
        self.repository.git_dir()
    }

    /// Brings `branch` and the tags up to date, and returns the branch's newest commit.
    pub async fn fetch(&self, branch: &str) -> Result<Oid> {
        let theirs = branch_ref(branch).ok_or_else(|| Error::NoSuchBranch(branch.into()))?;
        // The ref is named by a digest, so that a deleted `fix` never blocks a new `fix/typo`.
        let ours = format!("refs/branches/{}", digest(branch));
        let _writing = self.lock().await?;
        match self.download(&[&format!("+{theirs}:{ours}"), "+refs/tags/*:refs/tags/*"]).await {
            Ok(()) => {
                self.remember_branch(branch)?;
                self.repository.resolve(&ours).await
            }
            Err(error) if error.to_string().contains("couldn't find remote ref") => {
                self.forget_branch(branch);
                Err(Error::NoSuchBranch(branch.into()))
            }
            Err(error) => Err(error),
        }
    }

    /// Fetches the last commit of a pull request, which Gitea keeps when its branch is deleted.
    pub async fn fetch_pull(&self, number: u64) -> Result<Option<Oid>> {
        let name = format!("refs/pull/{number}/head");
        let _writing = self.lock().await?;
        match self.download(&[&format!("+{name}:{name}")]).await {
            Ok(()) => self.repository.resolve(&name).await.map(Some),
            Err(error) if error.to_string().contains("couldn't find remote ref") => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The server's branches whose names start with `prefix`.
    pub async fn remote_branches(&self, prefix: &str) -> Result<BTreeMap<String, Oid>> {
        let origin = self.address.now().await?;
        let branches = self.branches_at(&origin, prefix).await;
        self.address.confirm(&origin).await.and(branches)
    }

    pub(super) async fn branches_at(
        &self,
        origin: &Origin,
        prefix: &str,
    ) -> Result<BTreeMap<String, Oid>> {
        let git = origin.connect(Git::new(self.dir(), "ls-remote"));
        let listing = lossy(&git.args(["--heads", origin.url()]).run().await?);
        listing
            .lines()
            .filter_map(|line| line.split_once("\trefs/heads/"))
            .filter(|(_, name)| name.starts_with(prefix))
            .map(|(id, name)| Ok((name.to_owned(), Oid::parse(id)?)))
            .collect()
    }

    /// Puts the files of `commit` into `folder`. The bot's own records of them go into `private`,
    /// which the agent must not reach. Both must be empty or absent; the caller removes them.
    pub async fn checkout(&self, commit: &Oid, folder: &Path, private: &Path) -> Result<Checkout> {
        Checkout::create(self, commit, folder, private).await
    }

    /// The mirror of a submodule, holding `commit`. It lives inside this one, so that no other
    /// repository gets at what only this one may read.
    pub(super) async fn submodule(&self, origin: Origin, commit: &Oid) -> Result<Self> {
        // Two folders, so that what the token once read is out of reach after a change of owner.
        let name = if origin.has_token() { "modules" } else { "public-modules" };
        let dir = self.dir().join(name).join(digest(origin.url()));
        let mirror =
            Self::open(dir, commit.is_sha256(), Address::new(origin, None), self.user.clone())
                .await?;
        let pin = format!("refs/pinned/{commit}");
        let _writing = mirror.lock().await?;
        if mirror.repository.resolve(&pin).await.is_ok() {
            return Ok(mirror);
        }
        match mirror.download(&[&format!("+{commit}:{pin}")]).await {
            // Some servers hand out only what a branch or tag names.
            Err(Error::Failed(_)) => {
                mirror.download(&["+refs/heads/*:refs/all/*", "+refs/tags/*:refs/tags/*"]).await?;
                mirror.repository.resolve(commit.as_str()).await?;
            }
            other => other?,
        }
        Ok(mirror)
    }

    async fn download(&self, refspecs: &[&str]) -> Result<()> {
        let (origin, unconfirmed) = (self.address.now().await?, self.dir().join(UNCONFIRMED));
        if fs::read_to_string(&unconfirmed).is_ok_and(|url| !url.is_empty() && url != origin.url())
        {
            return Err(self.taint()?);
        }
        fs::write(&unconfirmed, origin.url()).at(&unconfirmed)?;
        let fetched = (origin.connect(Git::new(self.dir(), "fetch")))
            .args(["--quiet", "--prune", "--no-tags", "--no-write-fetch-head"])
            .args(["--no-recurse-submodules", origin.url()])
            .args(refspecs)
            .run()
            .await;
        if !self.address.is_still(&origin).await? {
            return Err(self.taint()?);
        }
        fs::remove_file(&unconfirmed).at(&unconfirmed)?;
        fetched.map(drop)
    }

    /// Marks the mirror to be emptied before its next use. Returns the error that ends this use.
    fn taint(&self) -> Result<Error> {
        fs::rename(self.dir().join(UNCONFIRMED), self.dir().join(TAINTED)).at(self.dir())?;
        Ok(Error::Renamed)
    }

    /// Takes the lock for writing refs. It lasts until the file is dropped or the process dies.
    async fn lock(&self) -> Result<File> {
        let file = File::create(self.dir().join("samovar-writing")).at(self.dir())?;
        wait_for(|| file.try_lock(), self.dir()).await?;
        remove_leftovers(self.dir());
        Ok(file)
    }
}

/// Empties a mirror that may hold another repository's objects, since agents can read them.
async fn empty_if_tainted(dir: &Path) -> Result<()> {
    let mark = dir.join(TAINTED);
    if mark.exists() {
        let held = ["objects", "refs", "packed-refs"].map(|name| dir.join(name));
        super::survey::remove(held.into()).await?;
        fs::remove_file(&mark).at(&mark)?;
    }
    Ok(())
}

async fn wait_for(try_lock: impl Fn() -> Result<(), TryLockError>, dir: &Path) -> Result<()> {
    loop {
        match try_lock() {
            Ok(()) => return Ok(()),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(Duration::from_millis(10)).await,
            Err(TryLockError::Error(error)) => return Err(error).at(dir),
        }
    }
}

/// Removes the locks and half-written packs of a git that was killed. No other may be writing.
fn remove_leftovers(dir: &Path) {
    let refs = dir.join("refs");
    let mut folders = vec![dir.to_owned(), dir.join("objects/pack"), refs.clone()];
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if folder.starts_with(&refs) && entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                folders.push(entry.path());
            } else if name.ends_with(".lock")
                || name == "packed-refs.new"
                || (name.starts_with("tmp_") && !folder.starts_with(&refs))
            {
                // If the file cannot be removed, git's own error will name it.
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

/// The full name of `branch`, unless git forbids that name.
pub(super) fn branch_ref(branch: &str) -> Option<String> {
    let bad_part = |part: &str| part.is_empty() || part.starts_with('.') || part.ends_with(".lock");
    let forbidden = branch.contains(|c: char| c.is_ascii_control() || " ~^:?*[\\".contains(c))
        || branch.contains("..")
        || branch.contains("@{")
        || branch.ends_with('.')
        || branch.split('/').any(bad_part);
    (!forbidden).then(|| format!("refs/heads/{branch}"))
}

pub(super) fn digest(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..16])
}
