//! Makes the commit and its patches, whatever the agent committed in its own copy.

use super::{Candidate, report};
use crate::{
    adapters::git::{Oid, Signer},
    engine::Halt,
    model::{File, Stop},
    support::text::{self, inert},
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
        head = commit_on(candidate, &[base], &first_message(candidate), None).await?;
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

pub fn message(candidate: &Candidate<'_>) -> String {
    let assignment = candidate.assignment;
    let Some(pull) = &assignment.starting_point.pull else {
        return match assignment.starting_point.is_merge()
            && *candidate.tree() == assignment.start_tree
        {
            true => compose(candidate, &format!("Merge {}", assignment.starting_point.base), ""),
            false => first_message(candidate),
        };
    };
    let subject = match (&pull.asked.merge, pull.asked.red.first()) {
        (Some((base, _)), _) => format!("Merge {base} into {}", assignment.starting_point.branch()),
        (_, Some(red)) if pull.asked.points.is_empty() => {
            format!("Mend the failing check {}", red.context)
        }
        _ if assignment.job.task.side_job.is_some() => {
            inert::one_line(&assignment.document.plan.summary)
        }
        _ => "Address the review".into(),
    };
    compose(candidate, &subject, &text::clip(&report::account(candidate), 2000))
}

fn first_message(candidate: &Candidate<'_>) -> String {
    let assignment = candidate.assignment;
    compose(candidate, &assignment.brief.title, &assignment.document.plan.summary)
}

/// Builds a commit message. It has no closing keyword, so the issue cannot close before the merge.
fn compose(candidate: &Candidate<'_>, subject: &str, body: &str) -> String {
    let assignment = candidate.assignment;
    let subject = text::clip(&inert::plain(subject), 72).into_owned();
    let parts = [subject, inert::plain(body.trim()), format!("Refs #{}", assignment.job.id.issue)];
    Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join("\n\n")
}
