//! Finds paths in a text, and what in the tree they stand for.

use std::sync::LazyLock;

use regex::Regex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    kind::{is_source_extension, split},
    languages::is_listed,
};

const TEXT_EXTENSIONS: &str = "md rst txt json toml yaml yml xml ini cfg conf gradle csproj lock";

/// Where other people's code is installed.
const FOREIGN_PLACES: &[&str] = &[
    "site-packages/",
    "dist-packages/",
    "node_modules/",
    "node:",
    "/lib/python",
    "/Lib/",
    "/lib/ruby/",
    "/gems/",
    "/rustc/",
    "/rustlib/",
    ".cargo/",
    "/pkg/mod/",
    "/go/src/runtime/",
    "/usr/local/go/",
    "/usr/lib",
    "/usr/include/",
    "/sysdeps/",
    "/vendor/",
];

pub struct Paths {
    all: Vec<String>,
    by_name: FxHashMap<String, Vec<usize>>,
    /// Each folder's path and all its tails.
    folders: FxHashSet<String>,
}

impl Paths {
    pub fn new(all: Vec<String>) -> Self {
        let mut by_name: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for (index, path) in all.iter().enumerate() {
            by_name.entry(split(path).1.to_owned()).or_default().push(index);
        }
        let mut folders = FxHashSet::default();
        for mut folder in FxHashSet::from_iter(all.iter().map(|path| split(path).0)) {
            while !folder.is_empty() {
                folders.extend(tails(folder).chain([folder]).map(str::to_owned));
                folder = split(folder).0;
            }
        }
        Self { all, by_name, folders }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(String::as_str)
    }

    /// The files that `written` may mean. It may lack their first folders, or start somewhere on
    /// its writer's machine.
    pub fn resolve(&self, written: &str) -> Vec<&str> {
        let namesakes = self.by_name.get(split(written).1).into_iter().flatten();
        let parts = |path: &str| path.split('/').count();
        // An installed copy of this project shares a folder with it; a mere namesake does not.
        let least = if is_foreign(written) { 2 } else { 1 };
        let mut found: Vec<_> = namesakes
            .map(|&index| self.all[index].as_str())
            .map(|path| {
                let pairs = path.rsplit('/').zip(written.rsplit('/'));
                (pairs.take_while(|(ours, theirs)| ours == theirs).count(), path)
            })
            .filter(|&(shared, path)| {
                let is_whole = shared == parts(written) || shared == parts(path);
                shared >= least && (is_whole || (shared > 1 && is_absolute(written)))
            })
            .map(|(shared, path)| ((shared, shared == parts(path) && shared > 1), path))
            .collect();
        let best = found.iter().map(|&(fit, _)| fit).max();
        found.retain(|&(fit, _)| Some(fit) == best);
        found.into_iter().map(|(_, path)| path).collect()
    }

    /// Whether some folder's path is `folder` or ends with it.
    pub fn has_folder(&self, folder: &str) -> bool {
        self.folders.contains(folder)
    }

    /// Whether `name` is a folder, or a file without its extension, as an import writes it.
    pub fn has_folder_or_module(&self, name: &str) -> bool {
        let inner = format!("/{name}");
        let mut modules = self.iter().filter_map(|path| Some(path.rsplit_once('.')?.0));
        self.has_folder(name) || modules.any(|module| module == name || module.ends_with(&inner))
    }
}

/// What follows each slash, the longest first.
pub fn tails(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').map(|(slash, _)| &path[slash + 1..])
}

pub fn is_foreign(path: &str) -> bool {
    FOREIGN_PLACES.iter().any(|place| path.contains(place))
}

pub fn is_absolute(path: &str) -> bool {
    path.starts_with(['/', '~'])
}

/// All in `text` that has the form of a path or a file's name, with forward slashes.
pub fn candidates(text: &str) -> impl Iterator<Item = String> {
    static RUN: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(node:)?[\w@~+./\\-]+").expect("the pattern is valid"));
    RUN.find_iter(text).filter_map(|run| {
        let run = run.as_str().trim_end_matches(['.', '-']);
        (run.len() < 500 && run.contains(['.', '/', '\\'])).then(|| tidy(run))
    })
}

/// Normalises a path: forward slashes, and no drive or leading dots.
pub fn tidy(written: &str) -> String {
    let path = written.replace("\\\\", "/").replace('\\', "/");
    let path = if path.get(1..3) == Some(":/") { &path[2..] } else { &path };
    path.trim_start_matches("../").trim_start_matches("./").to_owned()
}

/// Whether a candidate is more like a path than like `object.member`.
pub fn has_path_form(candidate: &str) -> bool {
    candidate.contains('/') || has_file_extension(candidate)
}

pub fn has_file_extension(path: &str) -> bool {
    let extension = split(path).1.rsplit_once('.').map_or("", |(_, extension)| extension);
    is_source_extension(extension) || is_listed(TEXT_EXTENSIONS, extension)
}
