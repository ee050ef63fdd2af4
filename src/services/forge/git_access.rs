//! How git finds Gitea and a repository on it.

use std::sync::Arc;

use futures::FutureExt;

use crate::adapters::{
    git,
    gitea::{self, Gitea, Repository},
};

/// How git reaches the Gitea of these settings.
pub fn git_remote(settings: &gitea::Settings) -> git::Remote {
    let gitea::Settings { url, token, ca_file, timeout } = settings;
    git::Remote {
        url: url.clone(),
        token: token.clone(),
        ca_file: ca_file.clone(),
        longest_stall: *timeout * 2,
    }
}

/// The repository for git, with a way to ask `gitea` for its name before and after each transfer.
pub fn git_source(gitea: &Gitea, repository: &Repository) -> git::Source {
    let html_url = gitea.public_link(&repository.html_url);
    let (gitea, id) = (gitea.clone(), repository.id);
    let present_name = move || {
        let gitea = gitea.clone();
        let as_git_error = |error: gitea::Error| match error.refusal() {
            Some(_) => git::Error::Rejected(error.to_string()),
            None => git::Error::Unreachable(error.to_string()),
        };
        async move { gitea.present_name(id).await.map_err(as_git_error) }.boxed()
    };
    git::Source {
        id,
        full_name: repository.full_name.clone(),
        html_url,
        sha256: repository.object_format_name == "sha256",
        present_name: Arc::new(present_name),
    }
}
