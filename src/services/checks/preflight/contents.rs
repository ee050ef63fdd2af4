//! What one commit brings into the repository: secrets, forbidden names and large files.
//!
//! It reads whole blobs instead of a diff, so no attribute or encoding hides anything.

use std::collections::HashSet;

use encoding_rs::Encoding;

use super::{Check, Violation, is_lock_file, label, names, secrets::Scanner};
use crate::adapters::git::{
    ChangeKind, Commit, Error, FileChange, Mode, Oid, Repository, Result, Version,
};

const MEGABYTE: u64 = 1 << 20;
const LARGEST_FILE: u64 = MEGABYTE;
const LARGEST_LOCK_FILE: u64 = 32 * MEGABYTE;
const LARGEST_SCAN: u64 = 256 * MEGABYTE;

pub(super) async fn check(
    repo: &Repository,
    commit: &Commit,
    scanner: &Scanner,
) -> Result<Vec<Violation>> {
    let (changes, before) = own_changes(repo, commit).await?;
    let mut violations = Vec::new();
    for secret in scanner.find(&commit.message, "") {
        let detail = format!("{} in the message", secret.kind);
        violations.push(secret_at(&label(commit), secret.line(&commit.message), detail));
    }
    violations.extend(changes.iter().filter_map(|change| name(change, scanner)));

    let fresh: Vec<_> = (changes.iter())
        .filter_map(|change| Some((change, blob(&change.new)?)))
        .filter(|(_, id)| !before.contains(id))
        .collect();
    let sizes = repo.sizes(fresh.iter().map(|(_, id)| *id)).await?;
    let mut to_scan = Vec::new();
    for ((change, id), size) in fresh.into_iter().zip(sizes) {
        violations.extend(too_large(repo, change, size).await?);
        to_scan.extend((size <= LARGEST_SCAN).then_some((change.path.as_str(), id)));
    }
    violations.extend(new_secrets(repo, &to_scan, &before, scanner).await?);
    Ok(violations)
}

/// The files that are too large in the change from one tree to another.
pub async fn large_files(repo: &Repository, from: &Oid, to: &Oid) -> Result<Vec<Violation>> {
    let changes = repo.changes(from, to).await?;
    let files = Vec::from_iter(changes.iter().filter_map(|it| Some((it, blob(&it.new)?))));
    let sizes = repo.sizes(files.iter().map(|(_, id)| *id)).await?;
    let mut violations = Vec::new();
    for ((change, _), size) in files.into_iter().zip(sizes) {
        violations.extend(too_large(repo, change, size).await?);
    }
    Ok(violations)
}

/// The commit's changes and the blobs that they replace. A merge answers only for the files in
/// which it differs from every parent.
async fn own_changes(
    repo: &Repository,
    commit: &Commit,
) -> Result<(Vec<FileChange>, HashSet<Oid>)> {
    let old_blobs = |changes: &[FileChange]| -> HashSet<Oid> {
        changes.iter().filter_map(|change| blob(&change.old).cloned()).collect()
    };
    let mut changes = match commit.parents.first() {
        Some(parent) => repo.changes(parent, &commit.id).await?,
        None => repo.first_changes(&commit.id).await?,
    };
    let mut before = old_blobs(&changes);
    for parent in commit.parents.iter().skip(1) {
        let others = repo.changes(parent, &commit.id).await?;
        let paths: HashSet<_> = others.iter().map(|change| &change.path).collect();
        changes.retain(|change| paths.contains(&change.path));
        before.extend(old_blobs(&others));
    }
    Ok((changes, before))
}

fn blob(version: &Option<Version>) -> Option<&Oid> {
    version.as_ref().filter(|version| version.mode != Mode::Submodule).map(|version| &version.id)
}

/// Checks a file's name when it first appears. A file that the project already has may be edited.
fn name(change: &FileChange, scanner: &Scanner) -> Option<Violation> {
    let was_forbidden = match &change.kind {
        ChangeKind::Added => false,
        ChangeKind::Renamed { from } => names::forbidden(from).is_some(),
        ChangeKind::Modified | ChangeKind::Deleted => return None,
    };
    if let Some(secret) = scanner.find(&change.path, "").first() {
        let detail = format!("{} in the name", secret.kind);
        return Some(Violation::new(Check::Secret, &change.path, detail));
    }
    let kind = names::forbidden(&change.path).filter(|_| !was_forbidden)?;
    Some(Violation::new(Check::ForbiddenName, &change.path, format!("by its name, {kind}")))
}

/// Checks a file's size. One that was too large already may be edited, and may grow by a megabyte.
async fn too_large(repo: &Repository, change: &FileChange, size: u64) -> Result<Option<Violation>> {
    let (limit, scope) = match is_lock_file(&change.path) {
        true => (LARGEST_LOCK_FILE, "for a lock file"),
        false => (LARGEST_FILE, "outside LFS"),
    };
    if size <= limit {
        return Ok(None);
    }
    let old: u64 = repo.sizes(blob(&change.old)).await?.iter().sum();
    let excused = old > limit && size <= (old + LARGEST_FILE).min(LARGEST_SCAN);
    let megabytes = (size * 10).div_ceil(MEGABYTE) as f64 / 10.0;
    let detail = format!("{megabytes:.1} MB, and the limit {scope} is {} MB", limit / MEGABYTE);
    Ok((!excused).then(|| Violation::new(Check::Size, &change.path, detail)))
}

/// The secrets in `files` that none of the blobs `before` had. One that only moved is not new.
async fn new_secrets(
    repo: &Repository,
    files: &[(&str, &Oid)],
    before: &HashSet<Oid>,
    scanner: &Scanner,
) -> Result<Vec<Violation>> {
    let mut found = Vec::new();
    let mut blobs = repo.blobs(files.iter().map(|(_, id)| *id));
    let mut paths = files.iter().map(|(path, _)| *path);
    while let (Some(path), Some(content)) = (paths.next(), blobs.next().await?) {
        let Some(texts) = readings(repo, content).await? else {
            let violation = Violation::new(Check::Size, path, "too large to scan for secrets");
            found.push((violation, None));
            continue;
        };
        for text in texts {
            for secret in scanner.find(&text, path) {
                let violation = secret_at(path, secret.line(&text), secret.kind);
                found.push((violation, Some(text[secret.range].to_owned())));
            }
        }
    }
    if !found.is_empty() {
        let mut blobs = repo.blobs(before);
        while let Some(content) = blobs.next().await? {
            for text in readings(repo, content).await?.unwrap_or_default() {
                let known = |value: &String| value.lines().all(|line| text.contains(line.trim()));
                found.retain(|(_, value)| !value.as_ref().is_some_and(known));
            }
        }
    }
    Ok(found.into_iter().map(|(violation, _)| violation).collect())
}

/// The texts that a blob, or the LFS file that it points to, can be read as. `None` if too large.
async fn readings(repo: &Repository, mut content: Vec<u8>) -> Result<Option<Vec<String>>> {
    if let Some(file) = repo.lfs_file(&content) {
        let unreadable = |error| Error::Failed(format!("cannot read an LFS file: {error}"));
        if tokio::fs::metadata(&file).await.map_err(unreadable)?.len() > LARGEST_SCAN {
            return Ok(None);
        }
        content = tokio::fs::read(&file).await.map_err(unreadable)?;
    }
    let plain = String::from_utf8_lossy(&content).into_owned();
    // Without its zero bytes, ASCII in UTF-16 or UTF-32 of either byte order reads as itself.
    let wide = plain.contains('\0').then(|| match Encoding::for_bom(&content) {
        Some((encoding, _)) => encoding.decode(&content).0.replace('\0', ""),
        None => plain.replace('\0', ""),
    });
    Ok(Some(wide.into_iter().chain([plain]).collect()))
}

fn secret_at(path: &str, line: u32, detail: impl Into<String>) -> Violation {
    Violation { line: Some(line), ..Violation::new(Check::Secret, path, detail) }
}
