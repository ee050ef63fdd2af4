//! Reads a repository's settings file through Gitea's API.

use crate::{
    adapters::gitea::{self, Gitea, Repository},
    services::repo_settings::FILES,
};

#[derive(Clone)]
pub struct SettingsFile {
    pub name: &'static str,
    pub content: Vec<u8>,
}

impl SettingsFile {
    /// The file on the default branch, if there is one.
    pub async fn of(gitea: &Gitea, repository: &Repository) -> gitea::Result<Option<Self>> {
        for name in FILES {
            if !repository.empty
                && let Some(content) = gitea.repo(repository).file(name).await?
            {
                return Ok(Some(Self { name, content }));
            }
        }
        Ok(None)
    }

    pub fn parts(&self) -> (&str, &[u8]) {
        (self.name, &self.content)
    }
}
