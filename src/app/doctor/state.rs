//! The data folder and the store.

use std::{fs, io, os::unix::fs::MetadataExt, path::Path};

use super::{Report, Server, machine::nearest_folder};
use crate::{
    app::config::Config,
    services::store::{self, FolderLock, Store},
};

pub async fn check(config: &Config, server: &Server, report: &mut Report) {
    if !folder(&config.data_dir, report) {
        return report.skipped("store", "the data folder");
    }
    match &config.database_url {
        Some(url) => match Store::rehearse_shared(url, &config.data_dir).await {
            Ok(()) => report.ok("store", "PostgreSQL answers, and the role may set up its tables"),
            Err(error) => fault(
                report,
                &error,
                "Start PostgreSQL, or correct `database_url`. Its role must be able to create tables.",
            ),
        },
        None if server.is_running => report.ok("store", "sled, open in the running server"),
        None if !Store::is_embedded_in(&config.data_dir) => {
            report.ok("store", "none yet; `samovar serve` creates it")
        }
        None => match open_a_copy(&config.data_dir).await {
            Ok(counts) => {
                report.ok("store", &format!("sled opens; tasks in it: {}", counts.tasks));
                left_to_do(counts.dead_letters, counts.is_paused, report);
            }
            Err(error) => fault(
                report,
                &error,
                "If it is damaged, move `data_dir` away and restore a backup with `samovar import`. If not, see that this user can read it, and that the temporary folder has room for a copy.",
            ),
        },
    }
    if server.is_running {
        let dead = server.metric("samovar_dead_letters").await.unwrap_or(0);
        left_to_do(dead, server.metric("samovar_paused").await == Some(1), report);
    }
}

fn folder(data_dir: &Path, report: &mut Report) -> bool {
    let (name, user) = (data_dir.display(), rustix::process::geteuid().as_raw());
    if let Err(error) = tempfile::tempfile_in(nearest_folder(data_dir)) {
        report.fault(
            "data folder",
            &format!("cannot write {name}: {}", error.kind()),
            &format!("Create it for this user (`install -d -m 700 -o {user} {name}`), or set `data_dir` to another."),
        );
        return false;
    }
    match fs::metadata(data_dir.join("lock")).map(|lock| lock.uid()) {
        Ok(owner) if owner != user => report.warning(
            "data folder",
            &format!("the server runs as user {owner}, who may find other things than user {user}"),
            &format!("Run the doctor as that user: `sudo -u '#{owner}' samovar doctor`."),
        ),
        _ => report.ok("data folder", &format!("{name} can be written")),
    }
    true
}

/// Opens a copy of the embedded store, since sled writes to a folder just by opening it.
async fn open_a_copy(data_dir: &Path) -> store::Result<store::Counts> {
    let scratch = tempfile::tempdir()?;
    for part in ["format", "sled"].into_iter().filter(|part| data_dir.join(part).exists()) {
        copy(&data_dir.join(part), &scratch.path().join(part))?;
    }
    let store = Store::embedded(FolderLock::take(scratch.path())?)?;
    store.require_usable(data_dir).await?;
    store.counts().await
}

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    fs::create_dir(to)?;
    fs::read_dir(from)?.try_for_each(|entry| {
        let name = entry?.file_name();
        copy(&from.join(&name), &to.join(&name))
    })
}

fn left_to_do(dead_letters: u64, is_paused: bool, report: &mut Report) {
    if dead_letters > 0 {
        let found = format!("messages that could not be delivered: {dead_letters}");
        report.warning("outbox", &found, "With the server running, see `samovar dead-letters`.");
    }
    if is_paused {
        let fix = "With the server running, run `samovar resume`.";
        report.warning("queue", "it is paused, so no job starts", fix);
    }
}

/// Reports a store error, with its own advice if it has any.
fn fault(report: &mut Report, error: &store::Error, fix: &str) {
    match error {
        store::Error::Newer(_) | store::Error::Refused(_) => {
            report.mistake("store", &error.to_string(), fix)
        }
        _ => report.fault("store", &error.to_string(), fix),
    }
}
