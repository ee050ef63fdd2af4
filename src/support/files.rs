//! Writes a file safely, and measures and removes folders that others' programs have filled.

use std::{
    fs,
    io::{self, Write},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
    time::SystemTime,
};

/// Writes a file atomically: after a crash it is whole or absent. Only its owner can read it.
pub fn write_atomically(path: &Path, content: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    fs::File::open(folder)?.sync_all()
}

/// The space that a folder takes, and when anything in it was last written. Links are not followed.
pub fn survey(top: &Path) -> (u64, SystemTime) {
    let (mut bytes, mut written, mut paths) = (0, SystemTime::UNIX_EPOCH, vec![top.to_owned()]);
    while let Some(path) = paths.pop() {
        let Ok(facts) = path.symlink_metadata() else { continue };
        bytes += facts.blocks() * 512;
        // A build may date a file as it likes, so a time in the future is ignored.
        written = facts
            .modified()
            .ok()
            .filter(|at| *at <= SystemTime::now())
            .map_or(written, |at| at.max(written));
        if facts.is_dir() {
            paths.extend(fs::read_dir(path).into_iter().flatten().flatten().map(|it| it.path()));
        }
    }
    (bytes, written)
}

pub async fn remove_folder(folder: PathBuf) -> io::Result<()> {
    let remove = move || match fs::remove_dir_all(&folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        // Go, for one, makes its folders read-only.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            unlock(&folder)?;
            fs::remove_dir_all(&folder)
        }
        removed => removed,
    };
    tokio::task::spawn_blocking(remove).await?
}

fn unlock(top: &Path) -> io::Result<()> {
    let mut folders = vec![top.to_owned()];
    while let Some(folder) = folders.pop() {
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o700))?;
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            folders.extend(entry.file_type()?.is_dir().then(|| entry.path()));
        }
    }
    Ok(())
}
