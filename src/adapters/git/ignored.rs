//! Files that `.gitignore` covers: keeping chosen ones, and listing those that are left out.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
    time::{Duration, SystemTime},
};

use super::{
    Checkout, Result, lossy,
    survey::{self, RawPath, Survey, Tracked, below},
};

/// How many ignored files and folders one search looks at, and how many files it names.
const MOST_VISITED: usize = 100_000;
const MOST_NAMED: usize = 200;
/// File times come from a coarser clock than the bot's.
const CLOCK_SLACK: Duration = Duration::from_millis(20);

impl Checkout {
    /// From now on the files and links at exactly these paths count as if no `.gitignore` covered
    /// them. A later call replaces the list.
    pub fn keep_despite_ignore(&self, paths: Vec<String>) {
        let is_name =
            |part: &str| !matches!(part, "" | "." | "..") && !part.eq_ignore_ascii_case(".git");
        let inside = paths.into_iter().filter(|path| path.split('/').all(is_name));
        *self.top().kept.lock().unwrap() = inside.map(String::into_bytes).collect();
    }

    /// The files that a snapshot leaves out as ignored, that `covers` accepts and that were written
    /// `since` then, sorted. It enters no folder whose path `skip_folder` accepts, and in a huge
    /// folder it finds only the files nearest to the top.
    pub async fn ignored_files(
        &self,
        covers: impl Fn(&str) -> bool + Send,
        skip_folder: impl Fn(&str) -> bool + Send,
        since: SystemTime,
    ) -> Result<Vec<String>> {
        let top = self.top();
        let survey = top.surveyor(&top.tracked)?.walk(true).await?;
        let mut level = survey.ignored;
        level.retain(|(path, _)| !folders_of(path).any(|folder| skip_folder(&lossy(folder))));
        let (mut found, mut visited) = (Vec::new(), 0);
        while !level.is_empty() && found.len() < MOST_NAMED {
            visited += level.len();
            let mut folders = Vec::new();
            for (raw, kind) in level {
                let path = lossy(&raw);
                if kind.is_dir() && !path.ends_with("/.git") && !skip_folder(&path) {
                    folders.push(raw);
                } else if (kind.is_file() || kind.is_symlink())
                    && covers(&path)
                    && !top.kept.lock().unwrap().contains(&raw)
                    && written_since(&below(&top.folder, &raw), since)
                {
                    found.push(path);
                }
            }
            let (folder, room) = (top.folder.clone(), MOST_VISITED.saturating_sub(visited));
            level = super::blocking(move || {
                let readable = folders.chunks(1).flat_map(|one| survey::list(&folder, one));
                Ok(readable.flatten().take(room).collect())
            })
            .await?;
        }
        found.truncate(MOST_NAMED);
        found.sort();
        Ok(found)
    }
}

/// Adds to the survey those of `kept` that it passed over as ignored.
pub(super) fn add_kept(survey: &mut Survey, top: &Path, kept: &[RawPath], tracked: &Tracked) {
    let kind = |path: &[u8]| fs::symlink_metadata(below(top, path)).map(|it| it.file_type()).ok();
    let is_own_folder = |folder: &[u8]| {
        !tracked.submodules.contains(folder) && kind(folder).is_some_and(|kind| kind.is_dir())
    };
    for path in kept {
        if !folders_of(path).all(is_own_folder)
            || !kind(path).is_some_and(|kind| kind.is_file() || kind.is_symlink())
            || survey.tracked.contains(path)
            || survey.new_files.contains(path)
        {
            continue;
        }
        survey.new_files.push(path.clone());
        // git reads these to add the file, and would wait for ever on a pipe.
        for rules in folders_of(path).map(|folder| [folder, b"/.gitattributes"].concat()) {
            if kind(&rules).is_some_and(|it| !(it.is_file() || it.is_symlink() || it.is_dir())) {
                survey.special.push(rules);
            }
        }
    }
}

/// The folders that lead to `path`, the outermost first.
fn folders_of(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    (0..path.len()).filter(|&at| path[at] == b'/').map(|slash| &path[..slash])
}

/// Goes by the time of the last change, since a copy or an unpacked file may keep an old date.
fn written_since(file: &Path, since: SystemTime) -> bool {
    file.symlink_metadata().is_ok_and(|it| {
        let changed = Duration::new(it.ctime().max(0) as u64, it.ctime_nsec() as u32);
        SystemTime::UNIX_EPOCH + changed + CLOCK_SLACK >= since
    })
}
