//! Turns a folder into a tree and a tree into a folder, trusting nothing in the folder.

use std::{
    collections::{BTreeSet, HashSet},
    fs,
    path::PathBuf,
    sync::{Mutex, OnceLock},
};

use super::{
    Entry, Error, Mirror, Oid, Repository, Result, Version,
    branches::Branches,
    command::{Git, records},
    conversions::FIRST_INDEX,
    error::At,
    freshness::Freshness,
    git_dir::{self, CloneSeed},
    lfs, lossy,
    survey::{self, RawPath, Survey, Surveyor, Tracked, below},
};

/// What a restore does with the files that `.gitignore` covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ignored {
    Keep,
    Remove,
}

/// The files of one repository. Those of its submodules are left to their own `Worktree`.
#[derive(Debug)]
pub(super) struct Worktree {
    pub folder: PathBuf,
    pub mirror: Mirror,
    /// The bot's own index and objects.
    pub repository: Repository,
    pub commit: Oid,
    pub entries: Vec<Entry>,
    pub tracked: Tracked,
    pub freshness: Freshness,
    pub tags: Vec<u8>,
    pub branches: OnceLock<Branches>,
    /// The paths that count though `.gitignore` covers them.
    pub kept: Mutex<Vec<RawPath>>,
}

impl Worktree {
    /// Fills the empty `folder`, and gives it a `.git` for the agent.
    pub async fn create(
        mirror: Mirror,
        commit: Oid,
        folder: PathBuf,
        dir: PathBuf,
    ) -> Result<Self> {
        git_dir::create_bare(&dir, commit.is_sha256(), Some(mirror.dir()))?;
        let repository = Repository::at(dir.clone(), mirror.dir());
        let (entries, tracked, tags, branches, kept) = Default::default();
        let freshness = Freshness::of(dir.join("index"));
        let mut this = Self {
            folder,
            mirror,
            repository,
            commit,
            entries,
            tracked,
            freshness,
            tags,
            branches,
            kept,
        };
        let tags = Git::new(this.mirror.dir(), "for-each-ref")
            .args(["--format=%(objectname) %(refname)", "refs/tags"]);
        (this.entries, this.tags, ()) = tokio::try_join!(
            this.repository.list(&this.commit),
            tags.run(),
            this.write_files(&this.commit),
        )?;
        this.tracked = Tracked::new(&this.entries);
        fs::copy(dir.join("index"), dir.join(FIRST_INDEX)).at(&dir)?;
        this.seed_clone()?;
        Ok(this)
    }

    pub fn seed_clone(&self) -> Result<()> {
        let index = self.repository.git_dir().join("index");
        let (tags, branches) = (&self.tags, self.branches.get());
        CloneSeed { commit: &self.commit, mirror: self.mirror.dir(), index, tags, branches }
            .write(&self.folder.join(".git"))
    }

    /// The tree of the files as they are, and the submodules that are still in place.
    pub async fn snapshot(&self, left_out: &BTreeSet<String>) -> Result<(Oid, Vec<RawPath>)> {
        let found = self.surveyor(&self.tracked)?.walk(false).await?.without(left_out);
        if let Some(path) = found.special.first() {
            return Err(unstorable(path));
        }
        match self.record(&found).await? {
            (tree, None) => Ok((tree, found.submodules)),
            (_, Some(path)) => {
                Err(Error::Uncommittable(format!("git forbids the name `{path}`; rename it")))
            }
        }
    }

    /// The tree of those files that a commit can hold.
    pub async fn salvage(&self, left_out: &BTreeSet<String>) -> Result<Oid> {
        let found = self.surveyor(&self.tracked)?.walk(true).await?.without(left_out);
        // The walk has stopped at such a pipe, and git would wait for ever on it.
        if let Some(path) = found.special.iter().find(|path| survey::is_rule_file(path)) {
            return Err(unstorable(path));
        }
        Ok(self.record(&found).await?.0)
    }

    /// Writes the files found as a tree. Also returns the first whose name git forbids.
    async fn record(&self, found: &Survey) -> Result<(Oid, Option<String>)> {
        let files: HashSet<_> = found.tracked.iter().chain(&found.new_files).collect();
        let indexed = self.doubt_touched_files().await?;
        let gone = indexed.iter().filter(|path| !files.contains(path)).map(|path| &path[..]);
        let submodules = (self.entries.iter())
            .filter(|entry| found.submodules.contains(&entry.raw_path))
            .map(|entry| {
                (&entry.raw_path[..], Some(Version { mode: entry.mode, id: entry.id.clone() }))
            });
        let edits = gone.map(|path| (path, None)).chain(submodules).collect();
        edit_index(self.git("update-index"), &self.commit, edits).await?;

        let add = self.git("update-index").args(["--add", "--replace", "-z", "--stdin"]);
        let added = add.records(files).spawn()?.finish(&[0]).await.map_err(blame_files)?;
        let said = lossy(&added.stderr);
        let forbidden = said.lines().find_map(|line| line.strip_prefix("Ignoring path "));
        self.freshness.agree();
        let tree = self.git("write-tree").oid().await?;
        Ok((self.without_conversions(tree).await?, forbidden.map(String::from)))
    }

    /// Makes the folder hold `tree`. Returns the tree's submodules, each now without its `.git`.
    pub async fn restore(&self, tree: &Oid, ignored: Ignored) -> Result<HashSet<RawPath>> {
        let wanted = Tracked::new(&self.repository.list(tree).await?);
        let surveyor = self.surveyor(&wanted)?;

        // First remove whatever git would open or stumble over.
        let mut found = surveyor.list_shallow().await?;
        while found.special.iter().any(|path| survey::is_rule_file(path)) {
            self.remove(&found.special).await?;
            found = surveyor.list_shallow().await?;
        }
        let inner = found.submodules.iter().map(|path| [path, &b"/.git"[..]].concat());
        let mut doomed: Vec<_> = inner.chain(found.repositories).collect();
        for path in [found.special, found.new_files, found.new_folders].concat() {
            if ignored == Ignored::Remove || wanted.contains(&path) {
                doomed.push(path);
            }
        }
        self.remove(&doomed).await?;
        self.doubt_touched_files().await?;
        self.write_files(tree).await?;

        // Now the tree's own `.gitignore` files decide. A stray one may have hidden more.
        let mut again = ignored == Ignored::Keep;
        while again {
            let found = surveyor.walk(true).await?;
            let strays = [found.new_files, found.special, found.repositories].concat();
            self.remove(&strays).await?;
            for folder in found.new_folders.iter().rev() {
                let _holds_ignored_files = fs::remove_dir(below(&self.folder, folder));
            }
            again = strays.iter().any(|path| survey::is_rule_file(path));
        }
        Ok(wanted.submodules)
    }

    async fn write_files(&self, tree: &Oid) -> Result<()> {
        let git = self.git("read-tree").config("checkout.workers", "0");
        git.args(["--reset", "-u", "--no-recurse-submodules", tree.as_str()]).run().await?;
        self.freshness.agree();
        Ok(())
    }

    /// Makes git forget the times and sizes of the files that may have changed, so that it reads
    /// their content. Returns all paths of the index.
    async fn doubt_touched_files(&self) -> Result<Vec<RawPath>> {
        let listing = self.git("ls-files").args(["--stage", "-z"]).run().await?;
        let is_in_doubt = self.freshness.doubt(&self.folder);
        let (paths, doubted) = super::blocking(move || {
            let (mut paths, mut doubted) = (Vec::new(), Vec::new());
            for entry in records(&listing) {
                let path = entry.splitn(2, |&byte| byte == b'\t').last().unwrap_or_default();
                doubted.extend(is_in_doubt(path).then(|| entry.to_vec()));
                paths.push(path.to_vec());
            }
            Ok((paths, doubted))
        })
        .await?;
        if !doubted.is_empty() {
            self.git("update-index").args(["-z", "--index-info"]).records(doubted).run().await?;
        }
        Ok(paths)
    }

    pub async fn remove(&self, paths: &[RawPath]) -> Result<()> {
        survey::remove(paths.iter().map(|path| below(&self.folder, path)).collect()).await
    }

    pub fn surveyor<'a>(&'a self, tracked: &'a Tracked) -> Result<Surveyor<'a>> {
        if !fs::symlink_metadata(&self.folder).at(&self.folder)?.is_dir() {
            return Err(Error::Failed("the checkout is no longer a folder".into()));
        }
        let kept = self.kept.lock().unwrap().clone();
        Ok(Surveyor { folder: &self.folder, git_dir: self.repository.git_dir(), tracked, kept })
    }

    pub fn git(&self, action: &'static str) -> Git {
        self.freshness.reassure_git();
        let git = Git::new(self.repository.git_dir(), action).work_tree(&self.folder);
        lfs::with_filter(git, &self.mirror)
    }
}

/// Sets or removes entries through `update_index`. `any_id` shows how long an id is.
pub(super) async fn edit_index(
    update_index: Git,
    any_id: &Oid,
    edits: Vec<(&[u8], Option<Version>)>,
) -> Result<()> {
    if edits.is_empty() {
        return Ok(());
    }
    let lines = edits.into_iter().map(|(path, version)| {
        let facts = match version {
            Some(Version { mode, id }) => format!("{} {id}\t", mode.octal()),
            None => format!("0 {any_id}\t"),
        };
        [facts.as_bytes(), path].concat()
    });
    update_index.args(["-z", "--index-info"]).records(lines).run().await.map(drop)
}

fn unstorable(path: &[u8]) -> Error {
    Error::Uncommittable(format!(
        "`{}` is a pipe, socket or device, which git cannot store; remove it",
        lossy(path)
    ))
}

/// Turns an error about a file that git cannot add into [`Error::Uncommittable`].
fn blame_files(error: Error) -> Error {
    let message = error.to_string();
    let signs = ["open(\"", "lstat(\"", "Invalid path", "failed to encode", "BOM is"];
    if signs.iter().any(|sign| message.contains(sign)) {
        Error::Uncommittable(message)
    } else {
        error
    }
}
