//! Makes the commit and its patches, whatever the agent committed in its own copy.

use super::{
    Candidate,
    wording::{message, whole_message},
};
use crate::{
    adapters::git::{Oid, Signer},
    engine::Halt,
    model::{File, Stop},
};

/// Commits the work on top of what the agent started from, for preflight to scan.
pub async fn for_scanning(candidate: &Candidate<'_>) -> Result<Oid, Halt> {
    let assignment = candidate.assignment;
    commit_on(candidate, &[assignment.starting_point.guarded_from()], &message(candidate), None)
        .await
}

/// Makes the commit that is to be pushed.
pub async fn to_push(candidate: &Candidate<'_>, signer: Option<&Signer>) -> Result<Oid, Halt> {
    let assignment = candidate.assignment;
    // The commits of a closed pull request may need nothing added.
    if *candidate.tree() == assignment.start_tree
        && assignment.starting_point.parents == [assignment.starting_point.start.clone()]
    {
        return Ok(assignment.starting_point.start.clone());
    }
    let parents: Vec<_> = assignment.starting_point.parents.iter().collect();
    commit_on(candidate, &parents, &message(candidate), signer).await
}

/// Stores the patches from `base` to `commit`. The last is `combined.patch`.
pub async fn patches(
    candidate: &Candidate<'_>,
    base: &Oid,
    commit: &Oid,
) -> Result<Vec<File>, Halt> {
    let assignment = candidate.assignment;
    let checkout = &assignment.workspace.checkout;
    let mut head = commit.clone();
    // Mail cannot carry a merge, so the whole change goes as one, under its own title.
    if checkout.repository().commits(base, commit).await?.iter().any(|it| it.parents.len() > 1) {
        head = commit_on(candidate, &[base], &whole_message(candidate), None).await?;
    }
    let mut files = Vec::new();
    for patch in checkout.patches(base, &head).await? {
        let content = assignment.job.store.blobs.put(assignment.job.id, patch.content).await?;
        files.push(File { name: patch.name, content });
    }
    Ok(files)
}

async fn commit_on(
    candidate: &Candidate<'_>,
    parents: &[&Oid],
    message: &str,
    signer: Option<&Signer>,
) -> Result<Oid, Halt> {
    let assignment = candidate.assignment;
    let (git, author) = (assignment.git(), assignment.job.forge.identity());
    git.commit(candidate.tree(), parents, &author, message, signer).await.map_err(|error| {
        match signer {
            Some(_) => Stop::CannotSign { detail: error.to_string() }.into(),
            None => error.into(),
        }
    })
}
