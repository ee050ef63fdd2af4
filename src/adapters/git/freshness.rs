//! Knows which files may differ from the index, more exactly than git does.
//!
//! git compares times by the second, so after a checkout each command reads every file again. The
//! time of a file's last change is far finer, and no program can set it.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Mutex,
    time::{Duration, SystemTime},
};

use super::survey::below;

type Changed = (i64, i64);

#[derive(Debug)]
pub(super) struct Freshness {
    index: PathBuf,
    /// The index's change time when it last matched all files.
    agreed: Mutex<Option<Changed>>,
}

impl Freshness {
    pub fn of(index: PathBuf) -> Self {
        Self { index, agreed: Mutex::default() }
    }

    /// Notes that a command has just brought the index and the files into step.
    pub fn agree(&self) {
        *self.agreed.lock().unwrap() = changed(&self.index);
    }

    /// Returns a test for whether a file below `folder` may have changed since [`Self::agree`].
    pub fn doubt(&self, folder: &Path) -> impl Fn(&[u8]) -> bool + use<> {
        let (agreed, folder) = (*self.agreed.lock().unwrap(), folder.to_owned());
        move |path| changed(&below(&folder, path)).is_none_or(|at| Some(at) >= agreed)
    }

    /// Dates the index ahead, so that the next git command does not read every file again. If that
    /// fails, the command only takes longer.
    pub fn reassure_git(&self) {
        let ahead = SystemTime::now() + Duration::from_secs(2);
        fs::File::open(&self.index).and_then(|index| index.set_modified(ahead)).ok();
    }
}

fn changed(file: &Path) -> Option<Changed> {
    file.symlink_metadata().ok().map(|it| (it.ctime(), it.ctime_nsec()))
}
