//! The bot's conventions in Gitea: its labels, its markers, who may command it, and where a
//! repository keeps its settings.

mod blockers;
pub mod labels;
pub mod marker;
mod own_comments;
mod repos;
mod rights;

use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};

pub use self::{
    blockers::blockers, labels::Labels, own_comments::OwnComments, repos::Repos, rights::Rights,
};
use crate::{
    adapters::gitea::{self, Gitea, Issue, Repository},
    model::TextDigest,
    services::repo_settings::{FILES, RepoSettings},
    support::{settings::Problem, text},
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

/// Saving an issue again from a web form changes its line ends, which is no edit.
pub fn text_digest(issue: &Issue) -> TextDigest {
    let parts =
        [&issue.title, &issue.body, &issue.reference].map(|part| text::unix_lines(part.trim()));
    TextDigest(hex::encode(&Sha256::digest(parts.join("\0"))[..16]))
}

/// Where to read on in a thread that was read until `time`. Gitea stamps an entry a moment before
/// others can see it.
pub fn resume_from(time: Timestamp) -> Timestamp {
    time - SignedDuration::from_secs(5)
}
