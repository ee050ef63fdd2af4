//! Copies a person's working folder as a fresh clone would have it once all of it were committed.

use std::{
    ffi::OsStr,
    fs,
    os::unix::{ffi::OsStrExt, fs::symlink},
    path::{Path, PathBuf},
};

use super::{
    Result,
    command::{Git, records},
    error::At,
    lossy,
};

pub struct WorkingCopy {
    pub paths: Vec<String>,
    /// The objects that the copy borrows, which a sandbox must let its git read.
    pub borrowed: Vec<PathBuf>,
    /// The `owner/name` in the address of the folder's `origin`.
    pub full_name: Option<String>,
}

/// Fills the empty folder `to` from `from`, which need not be a repository and is left as it is.
pub async fn copy_working_folder(from: &Path, to: &Path) -> Result<WorkingCopy> {
    let git = |action| Git::in_folder(to, action).env("GIT_ALLOW_PROTOCOL", "file");
    let (mut borrowed, mut full_name) = (Vec::new(), None);
    if from.join(".git").exists() {
        git("clone").args(["-q", "--shared", "--no-checkout"]).args([from, to]).run().await?;
        git("fetch")
            .args(["-q", "origin", "+refs/remotes/origin/*:refs/remotes/origin/*"])
            .run()
            .await?;
        let alternates = git("count-objects").arg("-v").run().await?;
        let alternates = lossy(&alternates);
        borrowed.extend(
            alternates.lines().filter_map(|it| it.strip_prefix("alternate: ")).map(PathBuf::from),
        );
        let origin =
            Git::in_folder(from, "config").args(["--default=", "remote.origin.url"]).run().await?;
        full_name = full_name_in(lossy(&origin).trim());
    } else {
        git("init").arg("-q").run().await?;
    }
    let mut paths = Vec::new();
    for path in copy_files(from, to, &to.join(".git")).await? {
        paths.push(path.to_string_lossy().into_owned());
    }
    git("add").args(["--all", "--force"]).run().await?;
    let commit = git("commit")
        .config("user.name", "samovar")
        .config("user.email", "samovar@samovar.invalid");
    commit.args(["-q", "--allow-empty", "-m", "The working folder"]).run().await?;
    Ok(WorkingCopy { paths, borrowed, full_name })
}

/// Copies the files that are tracked or not ignored, those of submodules too, and returns their
/// paths. `spare_git_dir` has an empty index, and serves a folder that is no repository.
async fn copy_files(from: &Path, to: &Path, spare_git_dir: &Path) -> Result<Vec<PathBuf>> {
    let mut list = Git::in_folder(from, "ls-files");
    if !from.join(".git").exists() {
        list = Git::new(spare_git_dir, "ls-files").work_tree(from);
    }
    let listing = list
        .args(["--cached", "--others", "--exclude-standard", "--deduplicate", "-z"])
        .run()
        .await?;
    let mut paths = Vec::new();
    for path in records(&listing).map(|path| Path::new(OsStr::from_bytes(path))) {
        let (source, target) = (from.join(path), to.join(path));
        let Ok(facts) = source.symlink_metadata() else { continue };
        fs::create_dir_all(target.parent().unwrap_or(to)).at(&target)?;
        if facts.is_symlink() {
            fs::read_link(&source).and_then(|link| symlink(link, &target)).at(&source)?;
        } else if facts.is_file() {
            fs::copy(&source, &target).at(&source)?;
        } else if source.join(".git").exists() {
            Box::pin(copy_files(&source, &target, spare_git_dir)).await?;
        }
        paths.push(path.into());
    }
    Ok(paths)
}

fn full_name_in(address: &str) -> Option<String> {
    let mut names = address.trim_end_matches('/').trim_end_matches(".git").rsplit(['/', ':']);
    let (name, owner) = names.next().zip(names.next()).filter(|_| address.contains(':'))?;
    Some(format!("{owner}/{name}"))
}
