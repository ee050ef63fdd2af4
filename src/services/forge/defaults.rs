//! The server's `[[defaults]]`: repository settings for many repositories at once.

use super::Repos;
use crate::{
    services::repo_settings::{
        RepoSettings,
        layers::{self, Layer},
    },
    support::settings::{Problem, document::Document},
};

/// The entries in their order, each with the repositories that it is for.
#[derive(Clone, Default)]
pub struct Defaults(pub Vec<(Repos, toml::Table)>);

impl Defaults {
    /// What a repository's settings are made of, the weakest first. `file` is its own, with its name.
    pub fn layers<'a>(
        &'a self,
        full_name: &str,
        file: Option<(&str, &'a toml::Table)>,
    ) -> Vec<Layer<'a>> {
        let entries = self.0.iter().enumerate().filter(|(_, (repos, _))| repos.admit(full_name));
        let entries = entries
            .map(|(index, (_, table))| Layer { origin: format!("defaults[{index}]"), table });
        entries.chain(file.map(|(name, table)| Layer { origin: name.into(), table })).collect()
    }

    /// The settings in force. `file` is the name and the content of the repository's own.
    pub fn settings(
        &self,
        full_name: &str,
        file: Option<(&str, &[u8])>,
        agents: Option<&[&str]>,
    ) -> Result<RepoSettings, Problem> {
        let own = file.map(|(name, bytes)| Document::parse(name, bytes)).transpose()?;
        let name = file.map(|(name, _)| name);
        let layers = self.layers(full_name, name.zip(own.as_ref().map(|own| &own.table)));
        let origins = Vec::from_iter(layers.iter().rev().map(|layer| layer.origin.as_str()));
        let merged = Document::of(&origins.join(" over "), layers::merge(&layers));
        RepoSettings::read(&merged, agents).map_err(|of_merged| {
            // A mistake that the file has by itself is told as the file's.
            let of_own = own.as_ref().and_then(|own| RepoSettings::read(own, agents).err());
            of_own.filter(|it| it.what == of_merged.what).unwrap_or(of_merged)
        })
    }

    /// The settings that say who may command while the repository's own file is broken.
    pub fn alone(&self, full_name: &str) -> RepoSettings {
        self.settings(full_name, None, None).unwrap_or_else(|_| {
            // Entries that are sound by themselves can clash, and that must not let everybody in.
            let mut merged = layers::merge(&self.layers(full_name, None));
            merged.retain(|key, _| key == "approvers");
            RepoSettings::read(&Document::of("defaults", merged), None).unwrap_or_default()
        })
    }
}
