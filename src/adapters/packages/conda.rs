//! conda-forge, through the `micromamba` program. No other channel is ever used.

use std::{fs, path::Path, process::Command};

use serde::Deserialize;

use super::{Error, INSTALL_TIMEOUT, LIST_TIMEOUT, Variables, clean_command, output};

const PROGRAM: &str = "micromamba";
const CHANNEL: [&str; 4] = ["--no-rc", "--override-channels", "-c", "conda-forge"];

/// Variables of an active conda environment, which must not redirect an install.
const LOCATIONS: &[&str] = &["CONDA_DEFAULT_ENV", "CONDA_PREFIX", "MAMBA_TARGET_PREFIX"];

pub struct Conda<'a> {
    /// micromamba's own folder, which holds the channel's index and what it downloads.
    pub root: &'a Path,
    pub variables: &'a Variables,
}

/// How much of an install is done.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extent {
    Whole,
    /// Without the dependencies, for a program whose runtime comes from elsewhere.
    Alone,
    /// With the dependencies, but none of their code runs, since an install is not sandboxed.
    Untrusted,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    version: String,
    #[serde(default)]
    files: Vec<String>,
}

impl Conda<'_> {
    pub async fn own_version(&self) -> Result<String, Error> {
        let mut command = self.command();
        command.arg("--version");
        Ok(output(PROGRAM, command, LIST_TIMEOUT).await?.trim().to_owned())
    }

    /// The versions of a package for this machine. An unknown package has none.
    pub async fn versions(&self, name: &str) -> Result<Vec<String>, Error> {
        #[derive(Deserialize)]
        struct Answer {
            result: Found,
        }
        #[derive(Deserialize)]
        struct Found {
            pkgs: Vec<Package>,
        }

        let mut command = self.command();
        command.args(["search", "--json"]).args(CHANNEL).arg(name);
        let answer: Answer = serde_json::from_str(&output(PROGRAM, command, LIST_TIMEOUT).await?)
            .map_err(|error| {
            Error::Failed(PROGRAM, format!("its answer is unreadable: {error}"))
        })?;
        Ok(answer
            .result
            .pkgs
            .into_iter()
            .filter(|it| it.name == name)
            .map(|it| it.version)
            .collect())
    }

    /// Installs into `prefix`, which must not exist and cannot be moved afterwards.
    /// Returns the package's own files, relative to it.
    pub async fn install(
        &self,
        name: &str,
        version: &str,
        extent: Extent,
        prefix: &Path,
    ) -> Result<Vec<String>, Error> {
        let mut command = self.command();
        command.args(["create", "--yes"]).args(CHANNEL).args(match extent {
            Extent::Whole => &[][..],
            Extent::Alone => &["--no-deps"],
            Extent::Untrusted => &["--skip-run-link-scripts", "--no-pyc"],
        });
        command.arg("--prefix").arg(prefix).arg(format!("{name}=={version}"));
        output(PROGRAM, command, INSTALL_TIMEOUT).await?;

        let records = fs::read_dir(prefix.join("conda-meta")).into_iter().flatten().flatten();
        let own = records
            .filter(|record| record.file_name().to_string_lossy().starts_with(name))
            .filter_map(|record| serde_json::from_slice(&fs::read(record.path()).ok()?).ok())
            .find(|package: &Package| package.name == name);
        own.map(|it| it.files).ok_or(Error::Failed(PROGRAM, format!("it did not install {name}")))
    }

    /// Removes downloaded packages, whole or not, and keeps the index. Installs do not need them.
    pub fn discard_downloads(&self) {
        for entry in fs::read_dir(self.root.join("pkgs")).into_iter().flatten().flatten() {
            if entry.file_name() != "cache" {
                _ = fs::remove_dir_all(entry.path()).or_else(|_| fs::remove_file(entry.path()));
            }
        }
    }

    fn command(&self) -> Command {
        let is_setting = |name: &str| {
            (name.starts_with("CONDA_") || name.starts_with("MAMBA_")) && !LOCATIONS.contains(&name)
        };
        let mut command = clean_command(Path::new(PROGRAM), self.root, self.variables, is_setting);
        command.env("MAMBA_ROOT_PREFIX", self.root).env("CONDA_PKGS_DIRS", self.root.join("pkgs"));
        // micromamba does not heed the usual variable.
        if let Some(bundle) = self.variables.get("SSL_CERT_FILE")
            && !self.variables.contains_key("MAMBA_SSL_VERIFY")
        {
            command.env("MAMBA_SSL_VERIFY", bundle);
        }
        command
    }
}
