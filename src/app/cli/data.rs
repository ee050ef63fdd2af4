//! Opens the store that the settings name, and `samovar export` and `import`.

use std::{
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    process::ExitCode,
};

use anyhow::Context;
use reqwest::Method;
use tokio::io::AsyncWriteExt;

use super::control::Server;
use crate::{
    app::config::Config,
    services::store::{self, FolderLock, Store, VerifiedExport},
};

#[derive(clap::Args)]
pub struct Args {
    /// The export, in JSON lines
    file: PathBuf,
    #[command(flatten)]
    server: Server,
}

/// Creates and locks the data folder, and puts its real path into `config`.
pub fn lock_folder(config: &mut Config) -> anyhow::Result<FolderLock> {
    let named = config.data_dir.clone();
    let mut lock = || {
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&named)?;
        config.data_dir = named.canonicalize()?;
        FolderLock::take(&config.data_dir)
    };
    lock().with_context(|| in_folder(&named))
}

pub async fn open(config: &Config, folder: &FolderLock) -> anyhow::Result<Store> {
    match &config.database_url {
        Some(url) => Ok(Store::shared(url, config.lease).await?),
        None => Store::embedded(folder.clone()).with_context(|| in_folder(&config.data_dir)),
    }
}

fn in_folder(data_dir: &Path) -> String {
    format!("cannot use {} as `data_dir`", data_dir.display())
}

async fn open_directly(mut config: Config) -> anyhow::Result<Store> {
    if let Some(url) = &config.database_url {
        return Ok(Store::shared(url, config.lease).await?);
    }
    let folder = lock_folder(&mut config)?;
    open(&config, &folder).await
}

/// Writes the export. An earlier file of that name is replaced only by a complete one.
pub async fn export(Args { file, server }: Args) -> anyhow::Result<ExitCode> {
    let (config, cannot_write) = (server.config()?, || format!("cannot write {}", file.display()));
    anyhow::ensure!(
        config.database_url.is_some() || Store::is_embedded_in(&config.data_dir),
        "{} holds no store. Run this as the server's user, with its settings",
        config.data_dir.display()
    );
    anyhow::ensure!(
        file.metadata().ok().is_none_or(|there| there.is_file()),
        "{} is not a plain file. Give the name of one",
        file.display()
    );
    let folder = std::path::absolute(&file)?.with_file_name("");
    let draft = tempfile::NamedTempFile::new_in(folder).with_context(cannot_write)?;
    let mut out = tokio::io::BufWriter::new(tokio::fs::File::from_std(draft.reopen()?));
    match open_directly(config).await {
        Ok(store) => store.export(&mut out).await?,
        // The running server has locked the embedded store, so ask it for the export.
        Err(error) if matches!(error.downcast_ref(), Some(store::Error::InUse)) => {
            let mut answer = server.send(Method::GET, &["export"], &[]).await?;
            while let Some(part) = answer.chunk().await.context("the server broke off")? {
                out.write_all(&part).await.with_context(cannot_write)?;
            }
        }
        Err(error) => return Err(error),
    }
    out.flush().await.with_context(cannot_write)?;
    out.get_ref().sync_all().await.with_context(cannot_write)?;
    let checked = VerifiedExport::read(draft.path()).await.context("the export is not whole")?;
    draft.persist(&file).with_context(cannot_write)?;
    println!("Exported {} to {}.", checked.summary, file.display());
    Ok(ExitCode::SUCCESS)
}

pub async fn import(Args { file, server }: Args) -> anyhow::Result<ExitCode> {
    let (config, checked) = (server.config()?, VerifiedExport::read(&file).await?);
    open_directly(config).await?.import(&checked).await?;
    println!("Imported {}.", checked.summary);
    Ok(ExitCode::SUCCESS)
}
