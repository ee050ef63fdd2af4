//! The folders that a run works in, and what else it is given there.

use std::{
    io,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{Network, RunGroup};

/// Where runs take place. The folders exist.
#[derive(Clone, Default)]
pub struct RunFolders {
    pub checkout: PathBuf,
    /// Whether the checkout may be changed.
    pub writable: bool,
    pub home: PathBuf,
    /// Under bubblewrap this is the run's `/tmp`, since a Unix socket's path must be short.
    pub temp: PathBuf,
    pub cache: PathBuf,
    /// Under bubblewrap, the path that the run sees its cache at. What was built with one cache
    /// then works with a copy of it.
    pub cache_alias: Option<PathBuf>,
    pub read: Vec<PathBuf>,
    /// Folders that go before the machine's `PATH`.
    pub programs: Vec<PathBuf>,
    /// Variables for every run here. A run's own override them.
    pub variables: Vec<(String, String)>,
    /// Whether runs yield the processor to other runs.
    pub low_priority: bool,
    pub network: Network,
    /// Further options for every JVM.
    pub java_options: String,
    /// What the runs count against, for the limits on memory and disk.
    pub group: Option<Arc<RunGroup>>,
}

impl RunFolders {
    /// Uses one folder for everything, which is enough for a trial run.
    pub fn all_in(folder: &Path) -> Self {
        let [checkout, home, temp, cache] = [folder; 4].map(PathBuf::from);
        Self { checkout, writable: true, home, temp, cache, ..Self::default() }
    }

    pub fn all(&self) -> [&PathBuf; 4] {
        [&self.checkout, &self.home, &self.temp, &self.cache]
    }

    /// The folders under the paths that bubblewrap shows them at.
    pub(super) fn as_seen(&self) -> Self {
        let temp = if self.temp == self.checkout { &self.temp } else { Path::new("/tmp") };
        let cache = self.cache_alias.as_ref().unwrap_or(&self.cache);
        Self { temp: temp.into(), cache: cache.clone(), ..self.clone() }
    }

    /// The same folders with absolute paths, which also work from inside the checkout.
    pub(super) fn absolute(&self) -> io::Result<Self> {
        let mut folders = self.clone();
        for folder in
            [&mut folders.checkout, &mut folders.home, &mut folders.temp, &mut folders.cache]
        {
            if !folder.is_dir() {
                let message = format!("the run's folder {} is missing", folder.display());
                return Err(io::Error::other(message));
            }
            *folder = std::path::absolute(&folder)?;
        }
        Ok(folders)
    }
}
