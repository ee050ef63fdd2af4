//! What a confined program sees of the file system, whichever method enforces it.

use std::{
    collections::BTreeMap,
    fs,
    os::unix::fs::PermissionsExt,
    path::{Component, Path, PathBuf},
};

use serde::{Deserialize, Serialize};

use super::toolchains::Host;

/// Readable in every run. The single files may be links into folders that are not.
pub const SYSTEM: &[&str] = &[
    "/bin",
    "/etc",
    "/etc/hosts",
    "/etc/localtime",
    "/etc/resolv.conf",
    "/gnu/store",
    "/lib",
    "/lib32",
    "/lib64",
    "/libx32",
    "/nix/store",
    "/opt",
    "/run/current-system/sw",
    "/sbin",
    "/snap",
    "/sys",
    "/usr",
    "/var/cache/fontconfig",
    "/var/lib/ca-certificates",
];

/// Where a forge on the same machine keeps its secrets.
const FORGES: &[&str] = &["/etc/forgejo", "/etc/gitea", "/opt/forgejo", "/opt/gitea"];

/// System folders in which, to this depth, whatever is not readable by everyone is hidden.
/// A bot that runs as root would otherwise pass on `/etc/shadow` and the host's keys.
const SEARCHED_FOR_PRIVATE_FILES: &[(&str, u8)] =
    &[("/etc", 4), ("/usr/local/etc", 3), ("/opt", 2)];

/// The most links to follow in one path, as in Linux.
const MAX_LINKS: u8 = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Access {
    Hidden,
    Read,
    Write,
}

/// The access to each path. The rule for the longest path wins, and of two for one path the later.
#[derive(Debug, Default)]
pub struct View {
    /// The rules, keyed by real path, so that parents come before their children.
    pub rules: BTreeMap<PathBuf, Access>,
    /// The symbolic links on the way to what was granted, each with its target.
    pub links: BTreeMap<PathBuf, PathBuf>,
}

impl View {
    /// The system and the toolchains, without the operator's home.
    pub fn of_system(host: &Host) -> Self {
        let mut view = Self::default();
        view.grant(SYSTEM, Access::Read);
        view.grant(FORGES, Access::Hidden);
        for &(folder, depth) in SEARCHED_FOR_PRIVATE_FILES {
            view.hide_private_files(Path::new(folder), depth);
        }
        view.grant(&host.home, Access::Hidden);
        for tool in host.toolchains() {
            // Most links among programs lead into the system, and need no rule of their own.
            if view.follow(&tool).is_some_and(|real| view.access(&real) == Access::Hidden) {
                view.grant([tool], Access::Read);
            }
        }
        view
    }

    /// Sets the access to `paths`. Those that do not exist are skipped.
    pub fn grant(&mut self, paths: impl IntoIterator<Item: AsRef<Path>>, access: Access) {
        for path in paths {
            if let Some(real) = self.follow(path.as_ref()) {
                self.rules.insert(real, access);
            }
        }
    }

    pub fn access(&self, real: &Path) -> Access {
        real.ancestors().find_map(|path| self.rules.get(path).copied()).unwrap_or(Access::Hidden)
    }

    /// The access that `real` would have without a rule of its own.
    pub fn inherited(&self, real: &Path) -> Access {
        real.parent().map_or(Access::Hidden, |parent| self.access(parent))
    }

    fn hide_private_files(&mut self, folder: &Path, depth: u8) {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let Ok(metadata) = entry.metadata() else { continue };
            // Lock files come and go, and bubblewrap cannot cover what has gone.
            let empty = metadata.is_file() && metadata.len() == 0;
            if metadata.permissions().mode() & 0o005 == 0 && !empty {
                self.grant([entry.path()], Access::Hidden);
            } else if metadata.is_dir() && depth > 1 {
                self.hide_private_files(&entry.path(), depth - 1);
            }
        }
    }

    /// The real path, noting the links on the way there.
    fn follow(&mut self, path: &Path) -> Option<PathBuf> {
        let real = path.canonicalize().ok()?;
        self.note_links(&std::path::absolute(path).ok()?, MAX_LINKS);
        Some(real)
    }

    fn note_links(&mut self, path: &Path, links_left: u8) {
        let mut walked = PathBuf::new();
        let mut rest = path.components();
        while let Some(component) = rest.next() {
            if component == Component::ParentDir {
                walked.pop();
                continue;
            }
            let next = walked.join(component);
            if let (Ok(target), 1..) = (fs::read_link(&next), links_left) {
                self.note_links(&walked.join(&target).join(rest.as_path()), links_left - 1);
                self.links.insert(next, target);
                return;
            }
            walked = next;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_not_everyone_may_read_is_hidden_in_a_system_folder() {
        let etc = tempfile::tempdir().unwrap();
        let etc = etc.path().canonicalize().unwrap();
        let files =
            [("passwd", 0o644), ("shadow", 0o640), ("ssh/key", 0o600), ("private/a", 0o644)];
        for (folder, mode) in [("ssh", 0o755), ("private", 0o700)] {
            fs::create_dir(etc.join(folder)).unwrap();
            fs::set_permissions(etc.join(folder), fs::Permissions::from_mode(mode)).unwrap();
        }
        for (name, mode) in files {
            fs::write(etc.join(name), "decoy").unwrap();
            fs::set_permissions(etc.join(name), fs::Permissions::from_mode(mode)).unwrap();
        }
        let mut view = View::default();
        view.grant([&etc], Access::Read);
        view.hide_private_files(&etc, 2);
        let seen = files.map(|(name, _)| view.access(&etc.join(name)) == Access::Read);
        assert_eq!(seen, [true, false, false, false]);
    }
}
