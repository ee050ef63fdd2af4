//! Temporary folders with short paths, for sandboxes that cannot show a run's own as `/tmp`.
//!
//! The path of a Unix socket holds 107 bytes, and the data folder's may take most of them.

use std::{
    fs,
    os::unix::fs::{DirBuilderExt, MetadataExt},
    path::{Path, PathBuf},
};

use super::digest;
use crate::support::files::remove_folder;

const TMP: &str = "/tmp";

#[derive(Clone)]
pub struct ShortTemps {
    /// Tells this bot's folders from those of another on the machine.
    prefix: String,
}

/// Removes its folder when it is dropped.
pub struct ShortTemp(pub PathBuf);

impl ShortTemps {
    pub fn of(data: &Path) -> Self {
        Self { prefix: format!("samovar-{}", &digest(data)[..6]) }
    }

    /// Makes the folder for the runs in `checkout`, unless `/tmp` is closed or the name is taken.
    /// The name is the same each time, since what a set-up installs may refer to it.
    pub fn create(&self, checkout: &Path) -> Option<ShortTemp> {
        let folder = Path::new(TMP).join(format!("{}{}", self.prefix, &digest(checkout)[..6]));
        fs::DirBuilder::new().mode(0o700).create(&folder).ok().map(|()| ShortTemp(folder))
    }

    pub async fn remove_all(&self) {
        let user = rustix::process::geteuid().as_raw();
        for entry in fs::read_dir(TMP).into_iter().flatten().flatten() {
            if entry.file_name().to_string_lossy().starts_with(&self.prefix)
                && entry.metadata().is_ok_and(|it| it.is_dir() && it.uid() == user)
            {
                remove_folder(entry.path()).await.ok();
            }
        }
    }
}

impl Drop for ShortTemp {
    fn drop(&mut self) {
        // Moved first, so that the name is free at once.
        let doomed = self.0.with_extension(uuid::Uuid::new_v4().simple().to_string());
        if fs::rename(&self.0, &doomed).is_ok() {
            tokio::spawn(remove_folder(doomed));
        }
    }
}
