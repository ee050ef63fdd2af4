//! Turns a view of the file system into a command line for bubblewrap.

use std::{
    collections::BTreeSet,
    ffi::{OsStr, OsString},
    fs, io,
    path::{Path, PathBuf},
};

use super::{
    RunFolders,
    view::{Access, View},
};

/// Everything is private but the network.
const ISOLATION: &str = "--unshare-all --share-net --new-session --cap-drop ALL";

/// Root becomes `nobody`, a user that every system has a name for.
const LEAVE_ROOT: &str = "--unshare-user --uid 65534 --gid 65534";

const PRIVATE_FOLDERS: [(&str, &str); 3] =
    [("--proc", "/proc"), ("--dev", "/dev"), ("--tmpfs", "/var/tmp")];
const TMP: &str = "/tmp";

/// Builds the command line that goes before the program's own.
pub fn command(
    bwrap: PathBuf,
    view: &View,
    folders: &RunFolders,
    keeps_background: bool,
) -> io::Result<Vec<OsString>> {
    let mut words = vec![bwrap.into_os_string()];
    words.extend(ISOLATION.split(' ').map(OsString::from));
    // Otherwise it falls to the supervisor to end what the program has left running.
    if !keeps_background {
        words.push("--die-with-parent".into());
    }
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
    let (seen, tmp) = (folders.as_seen(), Path::new(TMP));
    let in_tmp =
        if seen.temp == tmp { mount_points_in_tmp(view, &folders.temp)? } else { [].into() };
    match seen.temp == tmp {
        true => add("--bind", &[&folders.temp, tmp]),
        false => add("--tmpfs", &[tmp]),
    }
    let mut covers = vec![root];
    for folder in
        in_tmp.iter().filter(|it| !view.rules.contains_key(*it) && !view.links.contains_key(*it))
    {
        add("--tmpfs", &[folder]);
        covers.push(folder);
    }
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
    if let Some(alias) = &folders.cache_alias {
        add("--bind", &[&folders.cache, alias]);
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
    add("--chdir", &[&folders.checkout]);
    add("--", &[]);
    Ok(words)
}

/// Finds the entries of `/tmp` below which the view mounts something. Their places in `temp` are
/// cleared of links, which an earlier run may have left there for bubblewrap to follow.
fn mount_points_in_tmp(view: &View, temp: &Path) -> io::Result<BTreeSet<PathBuf>> {
    let paths = view.rules.keys().chain(view.links.keys());
    let names =
        BTreeSet::from_iter(paths.filter_map(|it| it.strip_prefix(TMP).ok()?.iter().next()));
    for place in names.iter().map(|name| temp.join(name)).filter(|place| place.is_symlink()) {
        fs::remove_file(place)?;
    }
    Ok(names.into_iter().map(|name| Path::new(TMP).join(name)).collect())
}
