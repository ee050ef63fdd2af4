//! Chooses a version of a tool to download, and installs it.

use std::{fs, io, path::Path, sync::Arc};

use super::{
    Log, Need, Tools, Toolset, catalog,
    installed::{self, Lock},
    layout,
    machine::{self, Survey},
    probe,
    toolset::{Found, Origin},
};
use crate::{
    adapters::{
        packages::{self, Conda, Npm},
        sandbox::Sandbox,
    },
    support::text,
};

/// Why a need cannot be met. Each message continues "…, since".
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("conda-forge has no package of that name")]
    NoPackage,
    #[error("no such version can be downloaded")]
    NoVersion,
    #[error("the downloaded version does not run: {0}")]
    DoesNotRun(String),
    #[error(transparent)]
    Download(#[from] packages::Error),
    #[error("the bot's tools folder cannot be written: {0}")]
    Folder(#[from] io::Error),
}

/// One attempt to meet a need.
pub struct Install<'a> {
    pub tools: &'a Tools,
    pub sandbox: &'a Sandbox,
    pub need: &'a Need,
    /// The runtime that the tool runs on.
    pub base: &'a Toolset,
    pub log: Log<'a>,
    /// The lock of the tools folder.
    pub lock: Arc<Lock>,
}

/// A version that can be downloaded.
struct Offer {
    version: String,
    /// `None` for conda-forge.
    npm_package: Option<&'static str>,
}

impl Install<'_> {
    /// Installs a version that meets the need. If there is none, it fails, after installing one of
    /// the same series that comes nearer than those at hand.
    pub async fn run(&self, at_hand: &Survey) -> Result<Found, Error> {
        let (need, downloads) = (self.need, self.tools.installed.downloads());
        let (offers, trouble) = self.offers(&downloads).await;
        let versions = || offers.iter().map(|offer| offer.version.as_str());
        let offer = |version| offers.iter().find(|offer| offer.version == version);
        if let Some(best) = need.best(versions()).and_then(offer) {
            return self.install(best, &downloads).await;
        }
        let nearest = need.nearest(at_hand.versions().chain(versions())).filter(|version| {
            !at_hand.versions().any(|it| it == *version)
                && (need.is_in_series(version) || at_hand.found.is_empty())
        });
        if let Some(nearest) = nearest.and_then(offer) {
            self.install(nearest, &downloads).await?;
        }
        Err(match trouble {
            Some(error) => error.into(),
            None if offers.is_empty() => Error::NoPackage,
            None => Error::NoVersion,
        })
    }

    /// Asks one source after the other until one has a fitting version. Also returns the first error.
    async fn offers(&self, downloads: &Path) -> (Vec<Offer>, Option<packages::Error>) {
        let name = self.need.name.as_str();
        let from_npm = catalog::npm_packages(name).iter().copied().map(Some);
        let sources = Vec::from_iter((name != "npm").then_some(None).into_iter().chain(from_npm));
        let (mut offers, mut trouble) = (Vec::new(), None);
        for npm_package in sources {
            let listed = match npm_package {
                Some(package) => self.npm(downloads).versions(package).await,
                None => self.conda(downloads).versions(name).await,
            };
            match listed {
                Ok(versions) => offers.extend(
                    (versions.into_iter().filter(|version| is_plain(version)))
                        .map(|version| Offer { version, npm_package }),
                ),
                Err(error) => trouble = trouble.or(Some(error)),
            }
            if self.need.best(offers.iter().map(|offer| offer.version.as_str())).is_some() {
                break;
            }
        }
        (offers, trouble)
    }

    async fn install(&self, offer: &Offer, downloads: &Path) -> Result<Found, Error> {
        let (installed, name, version) = (&self.tools.installed, &self.need.name, &offer.version);
        if let Some(found) = installed.get(name, version) {
            return Ok(found);
        }
        let from = offer.npm_package.map_or("conda-forge", |_| "the npm registry");
        (self.log)(&format!("Installing {name} {version} from {from}"));
        let folder = installed.folder(name, version);
        // What a killed install left.
        self.tidy(downloads, Some(&folder)).await?;
        let unpacked = self.unpack(offer, &folder, downloads).await;
        self.tidy(downloads, unpacked.is_err().then_some(&folder)).await?;
        unpacked?;
        installed.complete(name, version).await?;
        Ok(installed.get(name, version).ok_or_else(|| io::Error::other("it cannot be locked"))?)
    }

    async fn unpack(&self, offer: &Offer, folder: &Path, downloads: &Path) -> Result<(), Error> {
        let (tool, prefix) = (self.need.tool(), folder.join("prefix"));
        fs::create_dir_all(folder)?;
        let programs = match offer.npm_package {
            Some(package) => layout::programs(
                &self.npm(downloads).install(package, &offer.version, &prefix).await?,
            ),
            None => {
                let conda = self.conda(downloads);
                let own = conda.install(tool.name, &offer.version, tool.extent, &prefix).await?;
                layout::share_trust(&prefix)?;
                layout::conda_programs(tool, &prefix, &own)
            }
        };
        let links = installed::programs_in(folder);
        layout::link(&programs, &links)?;

        // Nothing says which program another package has, or how to ask it.
        if catalog::known(tool.name).is_some() {
            if !links.join(tool.probe.0).exists() {
                return Err(Error::DoesNotRun(format!("it has no {}", tool.probe.0)));
            }
            let mut trial = self.base.clone();
            trial.add(
                tool,
                &Found { version: offer.version.clone(), origin: Origin::Folder(links) },
            );
            trial.read.push(folder.to_owned());
            let asked = probe::ask(self.sandbox, tool, &trial).await;
            asked.map_err(|said| Error::DoesNotRun(text::clip(&said, 200).into()))?;
        }
        Ok(())
    }

    /// Removes what was downloaded, and `unfinished` if it is there.
    async fn tidy(&self, downloads: &Path, unfinished: Option<&Path>) -> io::Result<()> {
        let (root, variables) = (downloads.to_owned(), self.tools.variables.clone());
        let unfinished = unfinished.filter(|it| it.exists()).map(Path::to_owned);
        let remove = move || {
            Conda { root: &root, variables: &variables }.discard_downloads();
            _ = fs::remove_dir_all(root.join(".npm"));
            unfinished.map_or(Ok(()), fs::remove_dir_all)
        };
        self.lock.during(remove).await
    }

    fn conda<'a>(&'a self, root: &'a Path) -> Conda<'a> {
        Conda { root, variables: &self.tools.variables }
    }

    fn npm<'a>(&'a self, home: &'a Path) -> Npm<'a> {
        // A run's PATH also has the version managers that the bot's own lacks.
        let of_runs = machine::find(self.sandbox, "npm").and_then(|npm| Some(npm.parent()?.into()));
        let path = self.base.path.iter().cloned().chain(of_runs).collect();
        Npm { path, home, variables: &self.tools.variables }
    }
}

/// Whether a version is safe as an argument and as the name of a folder.
fn is_plain(version: &str) -> bool {
    version.starts_with(|it: char| it.is_ascii_digit())
        && version.chars().all(|it| it.is_ascii_alphanumeric() || "._+!-".contains(it))
}
