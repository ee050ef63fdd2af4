//! Turns a view of the file system into a command line for bubblewrap.

use std::{
    ffi::{OsStr, OsString},
    path::{Path, PathBuf},
};

use super::view::{Access, View};

/// Everything is private but the network.
const ISOLATION: &str = "--unshare-all --share-net --die-with-parent --new-session --cap-drop ALL";

/// Root becomes `nobody`, a user that every system has a name for.
const LEAVE_ROOT: &str = "--unshare-user --uid 65534 --gid 65534";

const PRIVATE_FOLDERS: [(&str, &str); 4] =
    [("--proc", "/proc"), ("--dev", "/dev"), ("--tmpfs", "/tmp"), ("--tmpfs", "/var/tmp")];

/// Builds the command line that goes before the program's own.
pub fn command(bwrap: PathBuf, view: &View, folder: &Path) -> Vec<OsString> {
    let mut words = vec![bwrap.into_os_string()];
    words.extend(ISOLATION.split(' ').map(OsString::from));
    if rustix::process::geteuid().is_root() {
        words.extend(LEAVE_ROOT.split(' ').map(OsString::from));
    }
    let mut add = |option: &str, paths: &[&Path]| {
        words.push(option.into());
        words.extend(paths.iter().map(|path| OsStr::new(path).into()));
    };

    // The root itself, if the operator made it readable, lies under the private folders.
    let root = Path::new("/");
    if view.access(root) != Access::Hidden {
        add("--ro-bind", &[root, root]);
    }
    for (option, path) in PRIVATE_FOLDERS {
        add(option, &[Path::new(path)]);
    }
    let mut covers = vec![root];
    for (path, &access) in view.rules.iter().filter(|(path, _)| *path != root) {
        match access {
            Access::Read => add("--ro-bind", &[path, path]),
            Access::Write => add("--bind", &[path, path]),
            Access::Hidden if path.is_dir() => {
                add("--tmpfs", &[path]);
                covers.push(path);
            }
            Access::Hidden if view.inherited(path) == Access::Hidden => {}
            Access::Hidden => add("--ro-bind", &[Path::new("/dev/null"), path]),
        }
    }
    for (link, target) in &view.links {
        let provided = link.starts_with("/proc") || link.starts_with("/dev");
        if view.inherited(link) == Access::Hidden && !provided {
            add("--symlink", &[target, link]);
        }
    }
    // Make the covering folders read-only: a write there should fail, not seem to work and vanish.
    for cover in covers {
        add("--remount-ro", &[cover]);
    }
    add("--chdir", &[folder]);
    add("--", &[]);
    words
}
