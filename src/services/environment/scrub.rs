//! Finds and removes the files into which a run has written a secret.
//!
//! Servers of that run may still be at work in the folders, so no path is ever followed: each step
//! goes from one open folder to the next.

use std::{
    ffi::CStr,
    fs::File,
    io::{self, Read},
    os::fd::OwnedFd,
    path::{Path, PathBuf},
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use regex::bytes::Regex;
use rustix::{
    fs::{self, AtFlags, Dir, FileType, Mode, OFlags},
    io::Errno,
};

use crate::{services::checks::preflight, support::text::secrets::Secrets};

const CHUNK: usize = 1 << 20;
const FLAGS: OFlags =
    OFlags::RDONLY.union(OFlags::NOFOLLOW).union(OFlags::NONBLOCK).union(OFlags::CLOEXEC);
/// No tool nests folders this deep, and the search could run out of stack.
const DEEPEST: usize = 200;

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Find,
    Remove,
}

struct Search {
    pattern: Regex,
    /// The length of the longest secret, by which two chunks of a file overlap.
    longest: usize,
    /// Since 1970. No program can set a file's change time back.
    since: Duration,
    action: Action,
    found: Vec<PathBuf>,
}

/// Returns the files in `folders` that were changed since then and hold one of `secrets`, as it
/// is or in Base64. A file that cannot be read counts as one.
pub async fn search(
    folders: Vec<PathBuf>,
    secrets: &Secrets,
    since: SystemTime,
    action: Action,
) -> io::Result<Vec<PathBuf>> {
    let forms = preflight::forms_of(secrets.values());
    let Some(longest) = forms.iter().map(String::len).max() else { return Ok(Vec::new()) };
    let pattern = Vec::from_iter(forms.iter().map(|form| regex::escape(form))).join("|");
    let pattern = Regex::new(&pattern).map_err(|_| io::Error::other("a secret is too long"))?;
    let since = since.duration_since(UNIX_EPOCH).unwrap_or_default();
    let mut search = Search { pattern, longest, since, action, found: Vec::new() };
    tokio::task::spawn_blocking(move || {
        for folder in folders {
            search.folder(&File::open(&folder)?.into(), &folder, 0)?;
        }
        Ok(search.found)
    })
    .await?
}

impl Search {
    fn folder(&mut self, folder: &OwnedFd, path: &Path, depth: usize) -> io::Result<()> {
        if depth > DEEPEST {
            return Err(io::Error::other("the folders are nested too deep to search for secrets"));
        }
        for entry in Vec::from_iter(Dir::read_from(folder)?) {
            let entry = entry?;
            let name = entry.file_name();
            if [c".", c".."].contains(&name) {
                continue;
            }
            match self.entry(folder, name, &path.join(&*name.to_string_lossy()), depth) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                searched => searched?,
            }
        }
        Ok(())
    }

    fn entry(
        &mut self,
        folder: &OwnedFd,
        name: &CStr,
        path: &Path,
        depth: usize,
    ) -> io::Result<()> {
        let facts = fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)?;
        let holds_secret = match FileType::from_raw_mode(facts.st_mode) {
            FileType::Directory => {
                let inner = fs::openat(folder, name, FLAGS | OFlags::DIRECTORY, Mode::empty())?;
                return self.folder(&inner, path, depth + 1);
            }
            _ if is_older(&facts, self.since) => false,
            _ if self.pattern.is_match(name.to_bytes()) => true,
            FileType::Symlink => {
                self.pattern.is_match(fs::readlinkat(folder, name, [])?.as_bytes())
            }
            FileType::RegularFile => match fs::openat(folder, name, FLAGS, Mode::empty()) {
                Err(Errno::ACCESS) => true,
                file => self.is_in(file?.into())?,
            },
            _ => false,
        };
        if holds_secret {
            if self.action == Action::Remove {
                fs::fchmod(folder, Mode::from_raw_mode(fs::fstat(folder)?.st_mode) | Mode::RWXU)?;
                fs::unlinkat(folder, name, AtFlags::empty())?;
            }
            self.found.push(path.into());
        }
        Ok(())
    }

    fn is_in(&self, file: File) -> io::Result<bool> {
        let mut window = Vec::new();
        while (&file).take(CHUNK as u64).read_to_end(&mut window)? > 0 {
            if self.pattern.is_match(&window) {
                return Ok(true);
            }
            window.drain(..window.len().saturating_sub(self.longest));
        }
        Ok(false)
    }
}

/// File times come from a coarser clock, and on some file systems in whole seconds.
fn is_older(facts: &fs::Stat, than: Duration) -> bool {
    let slack = Duration::from_millis(if facts.st_ctime_nsec == 0 { 2000 } else { 10 });
    Duration::new(facts.st_ctime as u64, facts.st_ctime_nsec as u32) + slack < than
}

#[cfg(test)]
mod tests {
    use std::{fs, os::unix::fs::symlink};

    use base64::{Engine, prelude::BASE64_STANDARD};

    use super::*;

    #[tokio::test]
    async fn each_copy_of_a_secret_goes_and_no_link_is_followed() {
        const SECRET: &str = "a-registry-login-1234";
        let (top, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let since = SystemTime::now();
        let at = |name| top.path().join(name);
        fs::create_dir(at("deep")).unwrap();
        fs::write(at("deep/across-chunks"), "x".repeat(CHUNK - 5) + SECRET).unwrap();
        fs::write(at("header"), BASE64_STANDARD.encode(format!("ci:{SECRET}"))).unwrap();
        fs::write(at("clean"), "a-registry").unwrap();
        fs::write(outside.path().join("settings"), SECRET).unwrap();
        symlink(outside.path(), at("way-out")).unwrap();
        symlink(SECRET, at("link")).unwrap();

        let secrets = Secrets::new([SECRET.into()]);
        let search = |action| search(vec![top.path().into()], &secrets, since, action);
        for action in [Action::Find, Action::Remove] {
            let mut found = search(action).await.unwrap();
            found.sort();
            assert_eq!(found, ["deep/across-chunks", "header", "link"].map(at));
        }
        assert!(search(Action::Find).await.unwrap().is_empty());
        assert!(at("clean").exists() && at("way-out/settings").exists());
    }
}
