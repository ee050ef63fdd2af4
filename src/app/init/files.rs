//! The settings file, and the folder of secrets beside it. Only their owner can read them.

use std::{
    fs,
    io::Write,
    os::unix::fs::{DirBuilderExt, MetadataExt},
    path::{Path, PathBuf},
};

use anyhow::Context;
use secrecy::{ExposeSecret, SecretString};

use crate::support::{files::write_atomically, text};

pub const TOKEN: &str = "gitea-token";
pub const WEBHOOK_SECRET: &str = "webhook-secret";
pub const CLIENT_ID: &str = "client-id";
pub const CLIENT_SECRET: &str = "client-secret";

pub struct Files {
    pub settings: PathBuf,
    secrets: PathBuf,
}

impl Files {
    pub fn beside(settings: &Path) -> anyhow::Result<Self> {
        let settings = std::path::absolute(settings)?;
        let stem = settings.file_stem().context("`--config` must name a file")?;
        let secrets = settings.with_file_name(format!("{}-secrets", stem.display()));
        Ok(Self { settings, secrets })
    }

    /// Makes sure of a place for the secrets, before Gitea gives out any that it shows only once.
    pub fn prepare(&self) -> anyhow::Result<()> {
        let parent = self.secrets.parent().unwrap_or(Path::new("/"));
        fs::create_dir_all(parent)
            .and_then(|()| fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.secrets))
            .and_then(|()| tempfile::tempfile_in(&self.secrets).map(drop))
            .with_context(|| format!("cannot write to {}", self.secrets.display()))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.secrets.join(name)
    }

    /// `None` if the file is missing or empty.
    pub fn secret(&self, name: &str) -> Option<SecretString> {
        let secret = text::decode(&fs::read(self.path(name)).ok()?)?;
        (!secret.trim().is_empty()).then(|| secret.trim().into())
    }

    pub fn keep(&self, name: &str, secret: &SecretString) -> anyhow::Result<()> {
        write_atomically(&self.path(name), secret.expose_secret().as_bytes())
            .with_context(|| format!("cannot write {}", self.path(name).display()))
    }

    /// The secrets that people have put there for anyone to read.
    pub fn open_to_all(&self) -> impl Iterator<Item = PathBuf> {
        let allows = |path: &Path, bit| fs::metadata(path).is_ok_and(|it| it.mode() & bit != 0);
        let files = [TOKEN, WEBHOOK_SECRET, CLIENT_SECRET].map(|name| self.path(name));
        files.into_iter().filter(move |file| allows(&self.secrets, 0o001) && allows(file, 0o004))
    }

    /// Fails if the file exists.
    pub fn write_settings(&self, content: &str) -> anyhow::Result<()> {
        let write = || {
            let mut file = tempfile::NamedTempFile::new_in(&self.secrets)?;
            writeln!(file, "{content}")?;
            file.as_file().sync_all()?;
            anyhow::Ok(file.persist_noclobber(&self.settings).map(drop)?)
        };
        write().with_context(|| format!("cannot write {}", self.settings.display()))
    }
}
