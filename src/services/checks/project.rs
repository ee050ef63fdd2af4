//! A project's list of files, and the text of those that say how it is built.

use std::{collections::BTreeMap, fs, path::Path};

use super::detect;
use crate::{
    adapters::git::{self, Oid, Repository},
    support::text,
};

const MAX_FILES: usize = 500;
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_TOTAL_BYTES: u64 = 16 << 20;

pub struct ProjectFiles {
    pub paths: Vec<String>,
    /// By path. Links, and files beyond the limits, are missing.
    pub texts: BTreeMap<String, String>,
}

impl ProjectFiles {
    /// Reads the manifests among the `entries` of `tree`, and the files for which `also` holds.
    pub async fn read(
        repository: &Repository,
        tree: &Oid,
        entries: &[git::Entry],
        also: fn(&str) -> bool,
    ) -> git::Result<Self> {
        let files = entries.iter().filter(|entry| entry.mode.is_file());
        let wanted = wanted(files, |entry| &entry.path, also);
        let ids = Vec::from_iter(wanted.iter().map(|entry| entry.id.clone()));
        let sizes = repository.sizes(&ids).await?;
        let mut texts = BTreeMap::new();
        for entry in within_limits(wanted.into_iter().zip(sizes)) {
            if let Some(content) = repository.read(tree, &entry.path).await? {
                texts.insert(entry.path.clone(), decode(&content));
            }
        }
        Ok(Self { paths: entries.iter().map(|entry| entry.path.clone()).collect(), texts })
    }

    /// The same for the files on disk, of which `paths` is the list.
    pub fn read_folder(folder: &Path, paths: Vec<String>, also: fn(&str) -> bool) -> Self {
        let sized = wanted(paths.iter(), |path| path, also).into_iter().filter_map(|path| {
            let file = fs::symlink_metadata(folder.join(path)).ok()?;
            file.is_file().then_some((path, file.len()))
        });
        let read = |path: &String| Some((path.clone(), decode(&fs::read(folder.join(path)).ok()?)));
        let texts = within_limits(sized).into_iter().filter_map(read).collect();
        Self { paths, texts }
    }

    /// A project of `files`, each of which is a path or `path=text`.
    #[cfg(test)]
    pub fn of(files: &[&str]) -> Self {
        let files = files.iter().map(|file| file.split_once('=').unwrap_or((file, "")));
        let mut texts: BTreeMap<_, _> =
            files.map(|(path, text)| (path.to_owned(), text.to_owned())).collect();
        let paths = texts.keys().cloned().collect();
        texts.retain(|path, _| detect::reads(path));
        Self { paths, texts }
    }
}

/// The files to read. The shallowest come first, since they say the most about the project.
fn wanted<'a, T>(
    files: impl Iterator<Item = &'a T>,
    path: fn(&T) -> &String,
    also: fn(&str) -> bool,
) -> Vec<&'a T> {
    let mut wanted = Vec::from_iter(files.filter(|it| detect::reads(path(it)) || also(path(it))));
    wanted.sort_by_key(|file| path(file).matches('/').count());
    wanted.truncate(MAX_FILES);
    wanted
}

fn within_limits<T>(sized: impl Iterator<Item = (T, u64)>) -> Vec<T> {
    let mut room = MAX_TOTAL_BYTES;
    let mut taken = Vec::new();
    for (file, size) in sized {
        if size <= MAX_FILE_BYTES.min(room) {
            room -= size;
            taken.push(file);
        }
    }
    taken
}

fn decode(content: &[u8]) -> String {
    text::decode(content).unwrap_or_else(|| String::from_utf8_lossy(content).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_manifests_within_the_limits_are_read_and_the_root_comes_first() {
        let folder = tempfile::tempdir().unwrap();
        let mut paths = Vec::from_iter((0..MAX_FILES).map(|n| format!("a/{n}/package.json")));
        paths.extend(["package.json", ".nvmrc", "main.js", "Makefile"].map(String::from));
        for path in &paths {
            let file = folder.path().join(path);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, "{}").unwrap();
        }
        fs::write(folder.path().join("Makefile"), "#".repeat(2 << 20)).unwrap();
        std::os::unix::fs::symlink("main.js", folder.path().join("Cargo.toml")).unwrap();
        paths.push("Cargo.toml".into());

        let texts = ProjectFiles::read_folder(folder.path(), paths, |path| path == ".nvmrc").texts;
        let in_root = Vec::from_iter(texts.keys().filter(|path| !path.contains('/')));
        assert_eq!(in_root, [".nvmrc", "package.json"]);
        assert!(texts.contains_key("a/0/package.json") && texts.len() <= MAX_FILES);
    }
}
