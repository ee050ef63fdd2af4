//! Whether a plan covers a path.

use globset::{GlobBuilder, GlobMatcher};

use super::lock_files::{is_lock_file_of, manifests_beside};

pub struct PlannedFiles(Vec<Item>);

struct Item {
    path: String,
    glob: Option<GlobMatcher>,
}

impl PlannedFiles {
    pub fn new(files_to_touch: &[String]) -> Self {
        let items = files_to_touch.iter().map(|item| item.trim().trim_matches('`'));
        Self(items.filter(|item| !item.is_empty()).map(Item::new).collect())
    }

    /// Whether the plan spells out this very path.
    pub fn names(&self, path: &str) -> bool {
        self.0.iter().any(|item| item.path == path)
    }

    /// Whether the plan covers `path`, or `path` is the lock file of a manifest that it covers.
    /// `changed` helps to find manifests that only a folder or a glob covers.
    pub fn allows(&self, path: &str, changed: &[&str]) -> bool {
        self.covers(path) || self.covers_manifest_of(path, changed)
    }

    pub fn covers(&self, path: &str) -> bool {
        self.0.iter().any(|item| item.covers(path))
    }

    /// Whether the plan covers a manifest beside the lock file or, in a workspace, below it.
    fn covers_manifest_of(&self, lock: &str, changed: &[&str]) -> bool {
        let mut known = self.0.iter().map(|item| item.path.as_str()).chain(changed.iter().copied());
        manifests_beside(lock).any(|manifest| self.covers(&manifest))
            || known.any(|path| is_lock_file_of(lock, path) && self.covers(path))
    }
}

impl Item {
    fn new(written: &str) -> Self {
        let parts = written.split(['/', '\\']).filter(|part| !matches!(*part, "" | "."));
        let path = parts.collect::<Vec<_>>().join("/");
        // Brackets are folder names in several web frameworks, so they stand for themselves.
        let glob = path.contains(['*', '?', '{']).then(|| {
            let pattern = path.replace('[', "[[]");
            GlobBuilder::new(&pattern).literal_separator(true).build().ok()
        });
        Self { path, glob: glob.flatten().map(|glob| glob.compile_matcher()) }
    }

    fn covers(&self, path: &str) -> bool {
        let folders = path.match_indices('/').map(|(slash, _)| &path[..slash]);
        self.path.is_empty()
            || folders.chain([path]).any(|part| {
                part == self.path || self.glob.as_ref().is_some_and(|glob| glob.is_match(part))
            })
    }
}
