//! The files of the data folder.

use std::{
    fs,
    io::{self, Read, Seek},
    path::Path,
};

use jiff::Timestamp;

use crate::services::store::backend::Stored;

pub fn with_folder(path: &Path) -> io::Result<&Path> {
    path.parent().map_or(Ok(()), fs::create_dir_all).map(|()| path)
}

pub fn read(path: &Path) -> io::Result<Option<Vec<u8>>> {
    unless_absent(fs::read(path))
}

pub fn read_from(path: &Path, offset: u64) -> io::Result<Option<Vec<u8>>> {
    let Some(mut file) = unless_absent(fs::File::open(path))? else { return Ok(None) };
    let mut rest = Vec::new();
    file.seek(io::SeekFrom::Start(offset))?;
    file.read_to_end(&mut rest).map(|_| Some(rest))
}

/// Removes a file, and its folder if that is then empty.
pub fn remove(path: &Path) -> io::Result<()> {
    unless_absent(fs::remove_file(path))?;
    path.parent().map(fs::remove_dir);
    Ok(())
}

pub fn remove_if_written_at(path: &Path, written: Timestamp) -> io::Result<bool> {
    match unless_absent(fs::metadata(path))? {
        Some(facts) if written_at(&facts)? == written => remove(path).map(|()| true),
        _ => Ok(false),
    }
}

/// Lists the files below `folder`, with `name` put before each path. Files that are still being
/// written are left out.
pub fn list(folder: &Path, name: &str) -> io::Result<Vec<Stored>> {
    let mut files = Vec::new();
    for entry in unless_absent(fs::read_dir(folder))?.into_iter().flatten() {
        let entry = entry?;
        let path = format!("{name}{}", entry.file_name().display());
        match unless_absent(entry.metadata())? {
            Some(facts) if facts.is_dir() => files.extend(list(&entry.path(), &(path + "/"))?),
            Some(facts) if !path[name.len()..].starts_with('.') => {
                files.push(Stored { path, bytes: facts.len(), written: written_at(&facts)? });
            }
            _ => {}
        }
    }
    Ok(files)
}

fn written_at(facts: &fs::Metadata) -> io::Result<Timestamp> {
    Ok(facts.modified()?.try_into().unwrap_or_default())
}

fn unless_absent<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
