//! The open issues that an issue depends on.

use crate::adapters::gitea::{self, Gitea, OptionalResponse, Repository, State};

/// The issue's open blockers, as references such as `#3` or `acme/lib#3`. A private repository is
/// not named, so that its name stays out of another's comments.
pub async fn blockers(
    gitea: &Gitea,
    repository: &Repository,
    issue: u64,
) -> gitea::Result<Vec<String>> {
    let all = gitea
        .repo(repository)
        .issue(issue)
        .dependencies()
        .await
        .none_if_denied()?
        .unwrap_or_default();
    let mut names = Vec::new();
    for blocker in all.into_iter().filter(|blocker| blocker.state == State::Open) {
        let home = blocker.repository.map_or(0, |home| home.id);
        let name = if home == repository.id {
            format!("#{}", blocker.number)
        } else {
            match gitea
                .repository(home)
                .await
                .none_if_denied()?
                .filter(|other| !other.private && !other.internal)
            {
                Some(other) => format!("{}#{}", other.full_name, blocker.number),
                None => "an issue of another repository".into(),
            }
        };
        names.push(name);
    }
    Ok(names)
}
