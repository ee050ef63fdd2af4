//! Finds the added files that are deleted ones under a new name.

use std::collections::{HashMap, VecDeque};

use git2::{Delta, DiffFindOptions, DiffOptions, Repository};

use super::{ChangeKind, FileChange, Result, libgit2};

/// libgit2 compares two files in the bot's memory, so larger ones count only if they are equal.
/// Preflight lets no larger file be edited.
const LARGEST_COMPARED: usize = 256 << 20;

/// The positions of a deletion and of the addition that it became.
type Rename = (usize, usize);

/// Makes one change of each deletion and addition that are a rename between the two trees.
pub(super) fn join(
    repository: &Repository,
    trees: [git2::Oid; 2],
    changes: Vec<FileChange>,
) -> Result<Vec<FileChange>> {
    let mut changes: Vec<_> = changes.into_iter().map(Some).collect();
    // A folder that moved may hold many equal files, and each should keep its own name.
    for same_name in [true, false] {
        apply(unchanged(&changes, same_name), &mut changes);
    }
    apply(similar(repository, trees, &changes)?, &mut changes);
    Ok(changes.into_iter().flatten().collect())
}

fn apply(renames: Vec<Rename>, changes: &mut [Option<FileChange>]) {
    for (deletion, addition) in renames {
        if let (Some(deleted), Some(added)) = (changes[deletion].take(), &mut changes[addition]) {
            (added.kind, added.old) = (ChangeKind::Renamed { from: deleted.path }, deleted.old);
        }
    }
}

fn of_kind(
    changes: &[Option<FileChange>],
    kind: ChangeKind,
) -> impl Iterator<Item = (usize, &FileChange)> {
    let present = changes.iter().enumerate().filter_map(|(at, it)| Some((at, it.as_ref()?)));
    present.filter(move |(_, change)| change.kind == kind)
}

/// Renames that kept the content. libgit2 gives up on these after 1,000 files, and git does not.
fn unchanged(changes: &[Option<FileChange>], same_name: bool) -> Vec<Rename> {
    let key = |change: &FileChange| {
        let version = change.old.as_ref().or(change.new.as_ref());
        let name = change.path.rsplit('/').next().filter(|_| same_name).map(str::to_owned);
        (version.map(|it| (it.id.clone(), it.mode.is_file())), name)
    };
    let mut deleted = HashMap::<_, VecDeque<_>>::new();
    for (at, change) in of_kind(changes, ChangeKind::Deleted) {
        deleted.entry(key(change)).or_default().push_back(at);
    }
    of_kind(changes, ChangeKind::Added)
        .filter_map(|(at, change)| Some((deleted.get_mut(&key(change))?.pop_front()?, at)))
        .collect()
}

/// Renames that kept at least half of the content.
fn similar(
    repository: &Repository,
    [from, to]: [git2::Oid; 2],
    changes: &[Option<FileChange>],
) -> Result<Vec<Rename>> {
    let kinds = [ChangeKind::Deleted, ChangeKind::Added];
    if kinds.iter().any(|kind| of_kind(changes, kind.clone()).next().is_none()) {
        return Ok(Vec::new());
    }
    let objects = repository.odb()?;
    let mut options = DiffOptions::new();
    let mut positions = HashMap::new();
    for (at, change) in kinds.into_iter().flat_map(|kind| of_kind(changes, kind)) {
        let file = change.old.iter().chain(&change.new).find(|it| it.mode.is_file());
        if let Some(file) = file
            && objects.read_header(file.id.raw())?.0 <= LARGEST_COMPARED
        {
            options.pathspec(&change.raw_path[..]);
            positions.insert(&change.raw_path[..], at);
        }
    }
    // With no path given, libgit2 would compare them all.
    if positions.is_empty() {
        return Ok(Vec::new());
    }
    let (from, to) = (libgit2::tree(repository, from)?, libgit2::tree(repository, to)?);
    options.disable_pathspec_match(true);
    let mut diff = repository.diff_tree_to_tree(Some(&from), Some(&to), Some(&mut options))?;
    diff.find_similar(Some(DiffFindOptions::new().renames(true)))?;
    let position = |file: git2::DiffFile| positions.get(file.path_bytes()?).copied();
    Ok((diff.deltas().filter(|delta| delta.status() == Delta::Renamed))
        .filter_map(|delta| position(delta.old_file()).zip(position(delta.new_file())))
        .collect())
}
