//! Reads a repository's settings file through Gitea's API.

use crate::{
    adapters::gitea::{self, Gitea, Repository},
    services::repo_settings::{FILES, RepoSettings},
    support::settings::Problem,
};

/// The repository's settings, from its default branch. `agents` are those that the server offers.
pub async fn settings(
    gitea: &Gitea,
    agents: &[&str],
    repository: &Repository,
) -> gitea::Result<Result<RepoSettings, Problem>> {
    let files = FILES.into_iter().filter(|_| !repository.empty);
    let read = |file| async move { (file, gitea.repo(repository).file(file).await) };
    for (file, found) in futures::future::join_all(files.map(read)).await {
        if let Some(bytes) = found? {
            return Ok(RepoSettings::parse(file, &bytes, agents));
        }
    }
    Ok(Ok(RepoSettings::default()))
}
