//! Finds paths in a text, and what in the tree they stand for.

use std::sync::LazyLock;

use regex::Regex;
use rustc_hash::FxHashSet;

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
    /// Sorted from the end, by name and then folder by folder, so that like endings lie together.
    all: Vec<String>,
    /// Each folder's path and all its tails.
    folders: FxHashSet<String>,
}

impl Paths {
    pub fn new(mut all: Vec<String>) -> Self {
        all.sort_unstable_by(|a, b| a.rsplit('/').cmp(b.rsplit('/')));
        let mut folders = FxHashSet::default();
        for mut folder in FxHashSet::from_iter(all.iter().map(|path| split(path).0)) {
            while !folder.is_empty() {
                folders.extend(tails(folder).chain([folder]).map(str::to_owned));
                folder = split(folder).0;
            }
        }
        Self { all, folders }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(String::as_str)
    }

    /// The files that `written` may mean. It may lack their first folders, or start somewhere on
    /// its writer's machine.
    pub fn resolve(&self, written: &str) -> &[String] {
        for tail in [written].into_iter().chain(tails(written)) {
            let has_folder = tail.contains('/');
            // An installed copy of this project shares a folder with it; a mere namesake does not.
            if !has_folder && is_foreign(written) {
                break;
            }
            let may_lack_folders = tail == written || (has_folder && is_absolute(written));
            match self.ending_with(tail) {
                // A bare name means a file in any folder as much as the one at the top.
                found @ [first, ..] if first == tail && (has_folder || !may_lack_folders) => {
                    return &found[..1];
                }
                found @ [_, ..] if may_lack_folders => return found,
                _ => {}
            }
        }
        &[]
    }

    /// The files whose last parts are `tail`. One that has no further parts comes first.
    fn ending_with(&self, tail: &str) -> &[String] {
        let order = |path: &String| {
            let ours = path.rsplit('/').zip(tail.rsplit('/')).map(|(ours, _)| ours);
            ours.cmp(tail.rsplit('/'))
        };
        let from = &self.all[self.all.partition_point(|path| order(path).is_lt())..];
        &from[..from.partition_point(|path| order(path).is_eq())]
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_written_path_means_the_files_that_share_most_of_its_end() {
        let all = ["lib/web/app.py", "app.py", "web/app.py", "lib/db/app.py", "lib/db/my_app.py"];
        let paths = Paths::new(all.map(String::from).into());
        for (written, meant) in [
            ("app.py", "app.py lib/db/app.py web/app.py lib/web/app.py"),
            ("web/app.py", "web/app.py"),
            ("db/app.py", "lib/db/app.py"),
            ("shop/lib/web/app.py", "lib/web/app.py"),
            ("shop/db/app.py", "app.py"),
            ("/home/me/db/app.py", "lib/db/app.py"),
            ("/usr/lib/python3/site-packages/web/app.py", "web/app.py"),
            ("/usr/lib/python3/site-packages/flask/app.py", ""),
            ("/home/me/my_app.py", ""),
            ("web/", ""),
        ] {
            assert_eq!(paths.resolve(written).join(" "), meant, "{written}");
        }
    }
}
