//! Delivers the verified tree as its flow says: as a pull request, a patch or a direct push.

use serde::{Deserialize, Serialize};

use super::{Candidate, Findings, StartingPoint, commits, report, starting_point};
use crate::{
    adapters::git::{self, Oid, Signer},
    engine::Halt,
    model::{
        Answered, Delivery, Outcome, Replaced,
        options::Flow,
        report::{NotDirect, Report, SelfReview},
    },
};

/// A push that may have gone through before a crash, with what to report if it did.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Push {
    pub branch: String,
    pub commit: Oid,
    delivery: Delivery,
    answer: Option<Answered>,
}

impl Push {
    pub fn outcome(self) -> Outcome {
        match self.answer {
            Some(answer) => {
                Outcome::FollowedUp { answer: Some(answer), delivery: Some(self.delivery) }
            }
            None => Outcome::Delivered(self.delivery),
        }
    }
}

pub async fn run(
    candidate: &mut Candidate<'_>,
    findings: Findings,
    signer: Option<&Signer>,
) -> Result<Outcome, Halt> {
    let assignment = candidate.assignment;
    let commit = commits::to_push(candidate, signer).await?;
    let mut report = report::write_up(candidate, &commit, findings).await?;
    let start = assignment.starting_point.parents[0].clone();
    if let Some(pull) = &assignment.starting_point.pull {
        if pull.branch.is_none() {
            return as_patch(candidate, report, &commit).await;
        }
        let outcome = match push(candidate, &report, &commit, Some(&start)).await? {
            Err(git::Error::Rejected(_)) if pull.report.is_none() => {
                return as_patch(candidate, report, &commit).await;
            }
            pushed => pushed?,
        };
        // Check that the pull request is still open: a commit after its merge is not in the base.
        return starting_point::open_pull(assignment.job).await.map(|_| outcome);
    }
    let objection = report.self_review.as_ref().and_then(SelfReview::objection);
    match report.flow {
        Flow::Pr => {}
        Flow::Patch => return Ok(Outcome::Delivered(delivery(candidate, &report, &commit).await?)),
        Flow::Direct if !report.verified => report.not_direct = Some(NotDirect::NotVerified),
        Flow::Direct if report.unfinished => report.not_direct = Some(NotDirect::Unfinished),
        Flow::Direct if objection.is_some() => report.not_direct = objection,
        Flow::Direct => {
            report.branch.clone_from(&report.base);
            match push(candidate, &report, &commit, Some(&start)).await? {
                Err(git::Error::Rejected(_)) => report.not_direct = Some(NotDirect::Protected),
                pushed => return Ok(pushed?),
            }
        }
    }
    let lease;
    (report.branch, lease) = new_branch(candidate).await?;
    report.flow = Flow::Pr;
    match push(candidate, &report, &commit, lease.as_ref()).await? {
        // A branch that conflicts with this name may have appeared just now.
        Err(git::Error::Rejected(_)) if new_branch(candidate).await?.0 != report.branch => {
            Err(Halt::Interrupted)
        }
        pushed => Ok(pushed?),
    }
}

/// Delivers a fix for a branch that the bot may not push to.
async fn as_patch(
    candidate: &Candidate<'_>,
    report: Report,
    commit: &Oid,
) -> Result<Outcome, Halt> {
    let delivery = delivery(candidate, &Report { flow: Flow::Patch, ..report }, commit).await?;
    Ok(Outcome::FollowedUp { answer: report::answer(candidate).await?, delivery: Some(delivery) })
}

/// Pushes the commit. If somebody else has moved the branch, the job restarts on top of their work.
async fn push(
    candidate: &mut Candidate<'_>,
    report: &Report,
    commit: &Oid,
    lease: Option<&Oid>,
) -> Result<git::Result<Outcome>, Halt> {
    let assignment = candidate.assignment;
    let (branch, delivery) = (report.branch.clone(), delivery(candidate, report, commit).await?);
    let push =
        Push { branch, commit: commit.clone(), delivery, answer: report::answer(candidate).await? };
    candidate.plan_push(push.clone());
    // Saving is also the last moment at which a cancellation keeps the push from happening.
    candidate.save().await?;
    let may_push = || assignment.job.fence.holds();
    let pushed = assignment.workspace.checkout.push_if(may_push, commit, &push.branch, lease).await;
    if pushed.is_err() && !may_push() {
        return Err(Halt::Interrupted);
    }
    if matches!(pushed, Err(git::Error::Rejected(_)))
        && assignment.workspace.mirror.remote_branches(&push.branch).await?.get(&push.branch)
            != lease
    {
        tracing::info!("{} has moved; verifying again on top of it", push.branch);
        return Err(Halt::Interrupted);
    }
    Ok(pushed.map(|()| push.outcome()))
}

async fn delivery(
    candidate: &Candidate<'_>,
    report: &Report,
    commit: &Oid,
) -> Result<Delivery, Halt> {
    let assignment = candidate.assignment;
    let StartingPoint { start, old, .. } = &assignment.starting_point;
    // A fix goes on top of somebody's pull request.
    let from = if assignment.job.task.side_job.is_some() { start } else { old };
    Ok(Delivery {
        report: assignment.job.store.blobs.save(assignment.job.id, report).await?,
        verified: report.verified,
        known_failures: !report.known_failures.is_empty(),
        patches: commits::patches(candidate, from, commit).await?,
        flow: report.flow,
        replaces: (assignment.job.task.pull_to_take_up()).map(|(pull, _)| Replaced {
            pull,
            taken_up: assignment.starting_point.closed.is_some(),
        }),
    })
}

/// Picks an unused branch name. Also returns the commit that the push expects to find there.
///
/// git keeps branches as files, so `a` and `a/b` cannot both exist.
async fn new_branch(candidate: &Candidate<'_>) -> Result<(String, Option<Oid>), Halt> {
    let assignment = candidate.assignment;
    let existing = assignment.workspace.mirror.remote_branches("samovar").await?;
    let separator = if existing.contains_key("samovar") { '-' } else { '/' };
    let first = format!("samovar{separator}issue-{}", assignment.job.id.issue);
    let repo = assignment.job.forge.gitea.repo(&assignment.job.repository);
    let (mut name, mut number) = (first.clone(), 1);
    loop {
        let head = existing.get(&name);
        let is_ours = |head| {
            candidate
                .progress()
                .push
                .as_ref()
                .is_some_and(|push| (&push.branch, &push.commit) == (&name, head))
        };
        let folder = format!("{name}/");
        if head.is_none_or(is_ours)
            && !existing.keys().any(|other| other.starts_with(&folder))
            && repo.pull_between(&assignment.starting_point.base, &name).await?.is_none()
        {
            return Ok((name, head.cloned()));
        }
        number += 1;
        name = format!("{first}-{number}");
    }
}
