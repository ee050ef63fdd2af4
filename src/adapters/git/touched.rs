//! What commands did to a checkout, learnt without reading a new file or storing anything.

use std::{
    collections::{HashMap, HashSet},
    fs::File,
};

use super::{
    Entry, Mode, Oid, Result, Version,
    command::records,
    error::At,
    lossy,
    survey::{self, RawPath, Tracked, below},
    worktree::Worktree,
};

/// A file is not read if it is larger than twice its old size and this much.
const MOST_GROWTH: u64 = 32 << 20;

/// How a folder differs from a tree, apart from ignored files and submodules. Each list is sorted.
#[derive(Debug, Default, PartialEq)]
pub struct Touched {
    /// Files and links that neither the tree nor the checked-out commit has.
    pub created: Vec<String>,
    /// The other files that differ, each as a snapshot would have it, or `None` if it is gone.
    pub rewritten: Vec<(String, Option<Version>)>,
    /// Tracked files that have grown huge or cannot be opened.
    pub unread: Vec<String>,
}

impl Worktree {
    pub(super) async fn touched(&self, tree: &Oid) -> Result<Touched> {
        let entries = self.repository.list(tree).await?;
        let tracked = Tracked::new(&[&entries[..], &self.entries].concat());
        let surveyor = self.surveyor(&tracked)?;
        let mut found = surveyor.walk(true).await?;
        while found.special.iter().any(|path| survey::is_rule_file(path)) {
            // The walk stops at such a pipe, since git would wait for ever on it.
            self.remove(&found.special).await?;
            found = surveyor.walk(true).await?;
        }
        let mut touched = Touched::default();
        touched.created.extend(found.new_files.iter().map(|path| lossy(path)));

        let (wanted, first) = (versions(&entries), versions(&self.entries));
        let present: HashSet<_> = found.tracked.iter().collect();
        let gone = wanted.keys().filter(|path| !present.contains(path));
        touched.rewritten.extend(gone.map(|path| (lossy(path), None)));

        let indexed = staged(&self.git("ls-files").args(["--stage", "-z"]).run().await?);
        let is_in_doubt = self.freshness.doubt(&self.folder);
        let mut to_hash = Vec::new();
        for path in found.tracked {
            let old = wanted.get(&path);
            if old.is_some() && indexed.get(&path) == old && !is_in_doubt(&path) {
                continue;
            }
            match self.is_worth_reading(&path, old.or(first.get(&path))).await? {
                true => to_hash.push(path),
                false => touched.unread.push(lossy(&path)),
            }
        }

        let mut hashed = self.hash(tree, &to_hash).await?;
        to_hash.retain(|path| hashed.get(path) != wanted.get(path));
        let may_be_converted = |path: &&RawPath| match (wanted.get(*path), hashed.get(*path)) {
            (Some(old), Some(new)) => {
                first.get(*path) == Some(old) && old.mode == new.mode && old.mode.is_file()
            }
            _ => false,
        };
        let suspects = to_hash.iter().filter(may_be_converted).cloned().collect();
        let unchanged = self.as_first_written(suspects).await?;
        let changed = to_hash.iter().filter(|path| !unchanged.contains(*path));
        touched.rewritten.extend(changed.map(|path| (lossy(path), hashed.remove(path))));

        touched.created.sort();
        touched.rewritten.sort_by(|one, other| one.0.cmp(&other.0));
        touched.unread.sort();
        Ok(touched)
    }

    async fn is_worth_reading(&self, path: &[u8], old: Option<&Version>) -> Result<bool> {
        let file = below(&self.folder, path);
        let now = file.symlink_metadata().at(&file)?;
        if now.is_file() && File::open(&file).is_err() {
            return Ok(false);
        }
        let Some(old) = old.filter(|_| now.len() > MOST_GROWTH) else {
            return Ok(now.len() <= MOST_GROWTH);
        };
        let mut size: u64 = self.repository.sizes([&old.id]).await?.iter().sum();
        if size < MOST_GROWTH {
            let blob = self.repository.blobs([&old.id]).next().await?.unwrap_or_default();
            let in_lfs = self.repository.lfs_file(&blob).and_then(|file| file.metadata().ok());
            size = in_lfs.map_or(size, |file| file.len());
        }
        Ok(now.len() <= 2 * size + MOST_GROWTH)
    }

    /// The entries of `tree` with `paths` as they are in the folder. No object is written.
    async fn hash(&self, tree: &Oid, paths: &[RawPath]) -> Result<HashMap<RawPath, Version>> {
        if paths.is_empty() {
            return Ok(HashMap::new());
        }
        let dir = self.repository.git_dir();
        let scratch = tempfile::tempdir_in(dir).at(dir)?;
        let git = |action| self.git(action).env("GIT_INDEX_FILE", scratch.path().join("index"));
        git("read-tree").arg(tree.as_str()).run().await?;
        let update = git("update-index").args(["--add", "--replace", "--info-only"]);
        update.args(["-z", "--stdin"]).records(paths).run().await?;
        Ok(staged(&git("ls-files").args(["--stage", "-z"]).run().await?))
    }
}

fn versions(entries: &[Entry]) -> HashMap<RawPath, Version> {
    let files = entries.iter().filter(|entry| entry.mode != Mode::Submodule);
    files.map(|it| (it.raw_path.clone(), Version { mode: it.mode, id: it.id.clone() })).collect()
}

/// The files and links in the output of `ls-files --stage -z`.
fn staged(listing: &[u8]) -> HashMap<RawPath, Version> {
    let entry = |record: &[u8]| {
        let tab = record.iter().position(|&byte| byte == b'\t')?;
        let mut facts = str::from_utf8(&record[..tab]).ok()?.split(' ');
        let (octal, id) = (facts.next()?, Oid::parse(facts.next()?).ok()?);
        let mut modes = [Mode::File, Mode::Executable, Mode::Symlink].into_iter();
        let mode = modes.find(|mode| mode.octal() == octal)?;
        Some((record[tab + 1..].to_vec(), Version { mode, id }))
    };
    records(listing).filter_map(entry).collect()
}
