//! Walks trees.
//!
//! libgit2's own comparison visits every file of both trees. This one skips each folder whose id
//! is the same on both sides, so its cost follows the size of the change.

use std::cmp::Ordering;

use git2::{Repository, Tree, TreeEntry};

use super::{Mode, Result, Version, libgit2};

const FOLDER: i32 = 0o040000;

/// A path whose file, link or submodule is not the same in two trees.
pub(super) struct Difference {
    pub path: Vec<u8>,
    pub old: Option<Version>,
    pub new: Option<Version>,
}

/// What differs between two commits or trees, sorted by path. Without `old`, that is all of `new`.
pub(super) fn differences(
    repository: &Repository,
    old: Option<git2::Oid>,
    new: git2::Oid,
) -> Result<Vec<Difference>> {
    let root = |id| libgit2::tree(repository, id).map(|tree| tree.id());
    let mut folders = vec![(Vec::new(), [old.map(root).transpose()?, Some(root(new)?)])];
    let mut found = Vec::new();
    // A list and not recursion, because a repository may nest folders without limit.
    while let Some((prefix, ids)) = folders.pop() {
        let [old, new] = ids.map(|id| id.map(|id| repository.find_tree(id)).transpose());
        let (old, new) = (old?, new?);
        for sides in unequal_entries(old.as_ref(), new.as_ref()) {
            let Some(entry) = sides.iter().flatten().next() else { continue };
            let mut path = [&prefix, entry.name_bytes()].concat();
            if entry.filemode() == FOLDER {
                path.push(b'/');
                folders.push((path, sides.map(|side| side.map(|entry| entry.id()))));
            } else {
                let [old, new] = sides.map(|side| side.as_ref().and_then(version));
                found.push(Difference { path, old, new });
            }
        }
    }
    found.sort_by(|one, other| one.path.cmp(&other.path));
    Ok(found)
}

/// The file, link or submodule at `path`.
pub(super) fn find<'r>(
    repository: &'r Repository,
    mut tree: Tree<'r>,
    path: &str,
) -> Result<Option<Version>> {
    let mut names = path.split('/');
    let file = names.next_back().unwrap_or_default();
    // `Tree::get_path` gives the same error for an absent path and for a folder that is damaged.
    for name in names {
        let folder = tree.get_name(name).filter(|it| it.filemode() == FOLDER).map(|it| it.id());
        let Some(folder) = folder else { return Ok(None) };
        tree = repository.find_tree(folder)?;
    }
    Ok(tree.get_name(file).as_ref().and_then(version))
}

/// Pairs the entries of two folders by name, and leaves out those that are the same in both.
/// A file never pairs with a folder.
fn unequal_entries<'t>(
    old: Option<&'t Tree>,
    new: Option<&'t Tree>,
) -> impl Iterator<Item = [Option<TreeEntry<'t>>; 2]> {
    let mut old = old.into_iter().flat_map(Tree::iter).peekable();
    let mut new = new.into_iter().flat_map(Tree::iter).peekable();
    let pairs = std::iter::from_fn(move || {
        let order = match (old.peek(), new.peek()) {
            (None, None) => return None,
            (Some(old), Some(new)) => old.cmp(new),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
        };
        Some([old.next_if(|_| order.is_le()), new.next_if(|_| order.is_ge())])
    });
    pairs.filter(|pair| match pair {
        [Some(old), Some(new)] => old.id() != new.id() || old.filemode() != new.filemode(),
        _ => true,
    })
}

/// The entry's mode and id, or `None` for a folder.
fn version(entry: &TreeEntry) -> Option<Version> {
    let mode = match entry.filemode() {
        FOLDER => return None,
        0o100755 => Mode::Executable,
        0o120000 => Mode::Symlink,
        0o160000 => Mode::Submodule,
        _ => Mode::File,
    };
    Some(Version { mode, id: entry.id().into() })
}
