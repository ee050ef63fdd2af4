//! Walks a folder that the agent has worked in.
//!
//! git's own walk opens nested repositories and runs their settings, and waits for ever on a pipe
//! named `.gitignore`. This one follows no link and opens no file.

use std::{
    collections::{BTreeSet, HashSet},
    ffi::OsStr,
    fs, io,
    os::unix::{ffi::OsStrExt, fs::PermissionsExt},
    path::{Path, PathBuf},
};

use super::{
    Entry, Error, Mode, Result,
    command::{Git, records},
    error::At,
    ignored, lossy,
};

/// A path below the folder, as git spells it.
pub(super) type RawPath = Vec<u8>;

/// The paths of a tree.
#[derive(Debug, Default)]
pub(super) struct Tracked {
    pub files: HashSet<RawPath>,
    pub submodules: HashSet<RawPath>,
    folders: HashSet<RawPath>,
}

impl Tracked {
    pub fn new(entries: &[Entry]) -> Self {
        let mut tracked = Self::default();
        for Entry { raw_path, mode, .. } in entries {
            let mut rest = &raw_path[..];
            while let Some(slash) = rest.iter().rposition(|&byte| byte == b'/')
                && tracked.folders.insert(rest[..slash].to_vec())
            {
                rest = &rest[..slash];
            }
            match mode {
                Mode::Submodule => tracked.submodules.insert(raw_path.clone()),
                _ => tracked.files.insert(raw_path.clone()),
            };
        }
        tracked
    }

    pub fn contains(&self, path: &RawPath) -> bool {
        [&self.files, &self.submodules, &self.folders].iter().any(|paths| paths.contains(path))
    }
}

/// What a folder holds, parents before children.
#[derive(Default)]
pub(super) struct Survey {
    /// Files and links that the tree has too.
    pub tracked: Vec<RawPath>,
    /// Submodules of the tree that are still folders.
    pub submodules: Vec<RawPath>,
    pub new_files: Vec<RawPath>,
    pub new_folders: Vec<RawPath>,
    /// Pipes, sockets and devices.
    pub special: Vec<RawPath>,
    /// Each `.git` below the top.
    pub repositories: Vec<RawPath>,
    /// What is ignored and so in no other list, without the contents of an ignored folder.
    pub ignored: Found,
}

pub(super) struct Surveyor<'a> {
    pub folder: &'a Path,
    pub git_dir: &'a Path,
    pub tracked: &'a Tracked,
    /// The paths that count though they are ignored.
    pub kept: Vec<RawPath>,
}

impl Surveyor<'_> {
    /// Lists the tree's own folders, without entering others or asking what is ignored.
    /// Folders that their owner has locked are opened again.
    pub async fn list_shallow(&self) -> Result<Survey> {
        let mut survey = Survey::default();
        let mut level = vec![RawPath::new()];
        while !level.is_empty() {
            for folder in &level {
                unlock(&below(self.folder, folder)).at(self.folder)?;
            }
            let new;
            (level, new) = self.read(level, &mut survey).await?;
            new.into_iter().for_each(|(path, kind)| survey.add_new(path, kind));
        }
        Ok(survey)
    }

    /// Lists everything that is not ignored. With `unlocking`, locked folders are opened again.
    pub async fn walk(&self, unlocking: bool) -> Result<Survey> {
        let mut survey = Survey::default();
        let mut level = vec![RawPath::new()];
        while !level.is_empty() {
            let new;
            (level, new) = self.read(level, &mut survey).await?;
            let ignored = self.ignored(&new).await?;
            for (path, kind) in new {
                if ignored.contains(&path) {
                    survey.ignored.push((path, kind));
                    continue;
                }
                if kind.is_dir() {
                    if unlocking {
                        unlock(&below(self.folder, &path)).at(self.folder)?;
                    }
                    level.push(path.clone());
                }
                survey.add_new(path, kind);
            }
            // Stop at a pipe with such a name, since git would read it for the next level.
            if survey.special.iter().any(|path| is_rule_file(path)) {
                break;
            }
        }
        ignored::add_kept(&mut survey, self.folder, &self.kept, self.tracked);
        Ok(survey)
    }

    /// Reads one level of folders. Returns the tracked folders in them, and what the tree lacks.
    async fn read(
        &self,
        level: Vec<RawPath>,
        survey: &mut Survey,
    ) -> Result<(Vec<RawPath>, Found)> {
        let (mut folders, mut new, mut unsafe_to_ask) = (Vec::new(), Vec::new(), false);
        let top = self.folder.to_owned();
        for (path, kind) in super::blocking(move || list(&top, &level)).await? {
            let special = !(kind.is_dir() || kind.is_file() || kind.is_symlink());
            if path == b".git" {
                continue;
            } else if path.ends_with(b"/.git") {
                survey.repositories.push(path);
            } else if special && (is_rule_file(&path) || self.tracked.files.contains(&path)) {
                unsafe_to_ask |= is_rule_file(&path);
                survey.special.push(path);
            } else if kind.is_dir() && self.tracked.submodules.contains(&path) {
                survey.submodules.push(path);
            } else if kind.is_dir() && self.tracked.folders.contains(&path) {
                folders.push(path);
            } else if !kind.is_dir() && self.tracked.files.contains(&path) {
                survey.tracked.push(path);
            } else {
                new.push((path, kind));
            }
        }
        if unsafe_to_ask {
            new.clear();
        }
        Ok((folders, new))
    }

    async fn ignored(&self, found: &Found) -> Result<HashSet<RawPath>> {
        if found.is_empty() {
            return Ok(HashSet::new());
        }
        // This command refuses literal paths, so `./` keeps a leading colon from being magic.
        let git = Git::new(self.git_dir, "check-ignore")
            .work_tree(self.folder)
            .env("GIT_LITERAL_PATHSPECS", "0")
            .args(["--no-index", "-z", "--stdin"])
            .records(found.iter().map(|(path, _)| [b"./", &path[..]].concat()));
        let output = git.spawn()?.finish(&[0, 1]).await?;
        Ok(records(&output.stdout).map(|path| path[2..].to_vec()).collect())
    }
}

impl Survey {
    pub fn without(mut self, files: &BTreeSet<String>) -> Self {
        for list in [&mut self.tracked, &mut self.new_files] {
            list.retain(|path| !files.contains(&*String::from_utf8_lossy(path)));
        }
        self
    }

    fn add_new(&mut self, path: RawPath, kind: fs::FileType) {
        if kind.is_dir() {
            self.new_folders.push(path);
        } else if kind.is_file() || kind.is_symlink() {
            self.new_files.push(path);
        } else {
            self.special.push(path);
        }
    }
}

pub(super) type Found = Vec<(RawPath, fs::FileType)>;

pub(super) fn list(top: &Path, folders: &[RawPath]) -> Result<Found> {
    let mut found = Vec::new();
    for folder in folders {
        let unreadable = |error| {
            Error::Uncommittable(format!("the folder `./{}` is unreadable: {error}", lossy(folder)))
        };
        let slash: &[u8] = if folder.is_empty() { b"" } else { b"/" };
        for entry in fs::read_dir(below(top, folder)).map_err(unreadable)? {
            let entry = entry.map_err(unreadable)?;
            let path = [folder, slash, entry.file_name().as_bytes()].concat();
            found.push((path, entry.file_type().map_err(unreadable)?));
        }
    }
    Ok(found)
}

/// Whether git opens this file by itself.
pub(super) fn is_rule_file(path: &[u8]) -> bool {
    matches!(path.rsplit(|&byte| byte == b'/').next(), Some(b".gitignore" | b".gitattributes"))
}

pub(super) fn below(folder: &Path, path: &[u8]) -> PathBuf {
    folder.join(OsStr::from_bytes(path))
}

/// Removes whatever is at each path, following no link.
pub(super) async fn remove(paths: Vec<PathBuf>) -> Result<()> {
    super::blocking(move || paths.iter().try_for_each(|path| remove_one(path).at(path))).await
}

fn remove_one(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Ok(found) if found.is_dir() => fs::remove_dir_all(path).or_else(|_| {
            unlock(path)?;
            fs::read_dir(path)?.try_for_each(|entry| remove_one(&entry?.path()))?;
            fs::remove_dir(path)
        }),
        Ok(_) => fs::remove_file(path),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error),
    }
}

fn unlock(folder: &Path) -> io::Result<()> {
    let mode = fs::symlink_metadata(folder)?.permissions().mode();
    if mode & 0o700 == 0o700 {
        return Ok(());
    }
    fs::set_permissions(folder, fs::Permissions::from_mode(mode | 0o700))
}
